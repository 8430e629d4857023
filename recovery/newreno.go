package recovery

import (
	"example.com/rudp/catalog"
	"example.com/rudp/congestion"
	"example.com/rudp/internal/spec"
	"example.com/rudp/trace"
	"example.com/rudp/units"
)

const (
	rulePartialAck trace.Rule = "partial ACK (RFC 6582 §3.2 step 3)"
	ruleFullAck    trace.Rule = "full ACK (RFC 6582 §3.2 step 3)"
)

func newRenoMaker() spec.Maker[Factory] {
	return spec.Maker[Factory]{
		Entry: catalog.Entry{Name: "newreno", Summary: "fast recovery that repairs one hole per round trip (RFC 6582)"},
		Make: func(spec.Values) Factory {
			return Factory{New: func(s Sender) Algorithm { return &newReno{tahoe: newTahoe(s)} }}
		},
	}
}

// newReno stays in fast recovery until all that was outstanding is acknowledged.
type newReno struct {
	*tahoe
	recovering bool
	partials   int
	inflation  units.Bytes // taken off the pipe, where the RFC adds it to the window
}

func (n *newReno) Pipe() units.Bytes { return n.tahoe.Pipe() - n.inflation }

func (n *newReno) OnAck(a Ack) Reaction {
	n.count(a)
	s := n.sender
	switch {
	case !n.recovering && a.Duplicate && n.duplicates == dupThresh && s.Una() > n.recover:
		s.Signal(congestion.Cut, n.flightSize(), ruleFastRetransmit)
		n.recovering, n.partials, n.recover = true, 0, s.Max()
		n.inflation, n.resend = dupThresh*s.MSS(), ruleFastRetransmit
	case !n.recovering:
		return Reaction{Credit: min(a.Advanced, s.MSS())}
	case a.Duplicate:
		n.inflation += s.MSS()
	case s.Una() >= n.recover:
		n.recovering, n.inflation = false, 0
		s.Signal(congestion.Cap, n.flightSize(), ruleFullAck)
	case a.Advanced > 0:
		n.inflation -= a.Advanced
		if a.Advanced >= s.MSS() {
			n.inflation += s.MSS()
		}
		n.resend = rulePartialAck
		n.partials++
		return Reaction{KeepTimer: n.partials > 1}
	}
	return Reaction{}
}

func (n *newReno) OnTimeout(t Timeout) {
	n.recovering, n.inflation = false, 0
	n.tahoe.OnTimeout(t)
}
