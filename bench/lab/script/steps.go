package script

import (
	"fmt"
	"strings"

	"example.com/rudp/recovery"
	"example.com/rudp/units"
	"example.com/rudp/wire"
)

// write is the application writing so many bytes.
type write units.Bytes

func (w write) perform(r *run) error {
	if room := r.data.Room(); units.Bytes(w) > room {
		return fmt.Errorf("the sender has room for only %d bytes", room)
	}
	r.data.Write(r.now, make([]byte, w))
	return nil
}

type closeWrite struct{}

func (closeWrite) perform(r *run) error {
	r.data.CloseWrite()
	return nil
}

// A send is a ">" line: data that must leave now, cut into segments.
type send struct {
	data                        wire.Range // with the FIN's position
	resent, fin, timeout, probe bool
	rule                        string
}

func (s send) String() string {
	text := "> " + s.data.String()
	for _, flag := range []struct {
		set  bool
		word string
	}{{s.resent, "rexmit"}, {s.fin, "fin"}, {s.timeout, "rto"}, {s.probe, "probe"}, {s.rule != "", "because " + s.rule}} {
		if flag.set {
			text += " " + flag.word
		}
	}
	return text
}

func (s send) perform(r *run) error {
	for rest := s.data; !rest.Empty(); r.matched++ {
		segment := s
		segment.data = rest
		if end := rest.Start.Add(r.sender.MSS()); end < rest.End && !(s.fin && end+1 == rest.End) {
			segment.data.End, segment.fin = end, false
		}
		if r.matched == len(r.sent) {
			return fmt.Errorf("nothing was sent; want %v", segment)
		}
		got := r.sent[r.matched]
		if got.at != r.now || !segment.describes(got.send) {
			return fmt.Errorf("sent at %v: %v; want at %v: %v", got.at, got.send, r.now, segment)
		}
		rest.Start = segment.data.End
	}
	return nil
}

// describes reports whether a transmission is as expected. The rule need only be a part of its own.
func (s send) describes(got send) bool {
	cited := strings.Contains(got.rule, s.rule)
	got.rule = s.rule
	return cited && got == s
}

// want is a line of expectations on the sender's variables.
type want []expectation

type expectation struct {
	variable
	value string
}

func (w want) perform(r *run) error {
	for _, e := range w {
		if got := e.read(r); got != e.value {
			return fmt.Errorf("%s is %s; want %q", e.name, got, e.value)
		}
	}
	return nil
}

type variable struct {
	name string
	read func(*run) string
}

var variables = []variable{
	{"state", func(r *run) string {
		if phased, ok := r.algorithm.(recovery.Phased); ok {
			return string(phased.Phase())
		}
		return string(recovery.Open)
	}},
	{"cwnd", func(r *run) string { return fmt.Sprint(r.view.Limits().Window) }},
	{"ssthresh", func(r *run) string {
		if threshold := r.view.Limits().Threshold; threshold > 0 {
			return fmt.Sprint(threshold)
		}
		return "none"
	}},
	{"pace", func(r *run) string { return fmt.Sprintf("%.0f", r.controller.Limits().Pace) }},
	{"pipe", func(r *run) string { return fmt.Sprint(r.algorithm.Pipe()) }},
	{"timer", func(r *run) string {
		if at := r.sender.Timer(); at != units.Never {
			return at.Sub(r.now).String()
		}
		return "none"
	}},
	{"srtt", func(r *run) string { return r.view.RTT().Smoothed.String() }},
	{"rto", func(r *run) string { return r.view.RTT().Timeout.String() }},
	{"timeouts", func(r *run) string { return fmt.Sprint(r.sender.Stats().Timeouts) }},
}

func variableNames() string {
	names := make([]string, len(variables))
	for i, v := range variables {
		names[i] = v.name
	}
	return strings.Join(names, ", ")
}
