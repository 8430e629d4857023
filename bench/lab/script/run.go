package script

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"example.com/rudp/congestion"
	"example.com/rudp/internal/proto/conn"
	"example.com/rudp/internal/proto/packet"
	"example.com/rudp/internal/proto/path"
	"example.com/rudp/internal/proto/sequence"
	"example.com/rudp/internal/proto/stream"
	"example.com/rudp/internal/rangeset"
	"example.com/rudp/recovery"
	"example.com/rudp/units"
	"example.com/rudp/wire"
)

// maxEvents stops an algorithm that sends or wakes without end.
const maxEvents = 1 << 20

var errRunaway = errors.New("the sender never comes to rest")

// A run is one playing of a script. Its ranges are relative to first.
type run struct {
	script     *Script
	config     *sequence.Config
	sender     *sequence.Sender
	data       *stream.Stream
	view       recovery.Sender
	algorithm  recovery.Algorithm
	controller congestion.Controller
	first      wire.Seq
	now        units.Time
	events     int

	sent    []transmission
	matched int // how many of sent the script has listed
	peer    peer
	log     []string // what happened, in script syntax
}

type transmission struct {
	send
	order   wire.Order
	at      units.Time
	arrived bool
}

// peer is what the script's ACKs have said so far.
type peer struct {
	cumulative wire.Seq
	window     units.Bytes
	holds      rangeset.Set
	echo       wire.Order
}

func newRun(s *Script, algorithm recovery.Factory, controller congestion.Factory, first wire.Seq, firstOrder wire.Order) *run {
	u, config := s.setup, conn.NewConfig(algorithm, controller)
	c := &config.Sequence
	r := &run{script: s, config: c, first: first, peer: peer{window: u.window, echo: wire.NoOrder}}
	newAlgorithm := c.Recovery.New
	c.Recovery.New = func(s recovery.Sender) recovery.Algorithm {
		r.view, r.algorithm = s, newAlgorithm(s)
		return r.algorithm
	}
	c.Congestion.New = func(s congestion.Sender, start congestion.Start) congestion.Controller {
		r.controller = controller.New(s, start)
		return unpaced{congestion.Wrapper{Controller: r.controller}}
	}
	c.FirstSeq = first
	c.FirstOrder = firstOrder
	config.SegmentSize = u.mss
	c.Start = congestion.Start{Window: u.initialSegments * u.mss, Threshold: u.threshold}
	c.Acks.Delay = u.ackDelay
	c.InitialRTO, c.MinRTO = cmp.Or(u.initialRTO, c.InitialRTO), cmp.Or(u.minRTO, c.MinRTO)
	p := config.NewPath(path.Route{MaxPacket: func() units.Bytes { return packet.MaxSize }}, u.rtt)
	source := stream.NewSingle(&config.Stream, first)
	r.sender = sequence.NewSender(0, c, source, &p, packet.Parameters{Window: u.window, MaxPacket: packet.MaxSize})
	source.Attach(r.sender)
	r.data = source.First()
	return r
}

func (r *run) play() error {
	for i, st := range r.script.steps {
		err := r.take(st)
		if err == nil && i == len(r.script.steps)-1 {
			err = r.checkSilent()
		}
		if err != nil {
			const shown = 60
			return fmt.Errorf("%s:%d: %s with %s: %w\nwhat happened:\n%s", r.script.name, st.line,
				r.config.Recovery.Name, r.config.Congestion.Name, err, strings.Join(r.log[max(len(r.log)-shown, 0):], "\n"))
		}
	}
	return nil
}

func (r *run) take(st step) error {
	if err := r.waitUntil(st.at); err != nil {
		return err
	}
	switch st.action.(type) {
	case send, want:
		return st.action.perform(r)
	}
	if err := r.checkSilent(); err != nil {
		return err
	}
	r.note(st.text)
	if err := st.action.perform(r); err != nil {
		return err
	}
	return cmp.Or(r.transmit(false), r.checkScoreboard())
}

// waitUntil runs the timers that expire up to and at an instant.
func (r *run) waitUntil(at units.Time) error {
	for r.sender.Timer() <= at {
		timeouts := r.sender.Stats().Timeouts
		r.now = max(r.now, r.sender.Timer())
		r.sender.Expire(r.now)
		if err := r.transmit(r.sender.Stats().Timeouts > timeouts); err != nil {
			return err
		}
	}
	r.now = at
	return nil
}

// transmit collects all that the sender will send now.
func (r *run) transmit(timeout bool) error {
	var out sequence.Outgoing
	for r.events++; r.events < maxEvents; r.events++ {
		if !r.sender.Next(r.now, &out) {
			return nil
		}
		s := send{
			data: shift(out.Range, -r.first), resent: out.Resent, fin: out.FIN,
			timeout: timeout, probe: out.Ping, rule: string(out.Rule),
		}
		r.sent = append(r.sent, transmission{send: s, order: out.Order, at: r.now})
		r.note(s.String())
	}
	return errRunaway
}

func (r *run) note(text string) { r.log = append(r.log, fmt.Sprintf("%-8v %s", r.now, text)) }

func (r *run) checkSilent() error {
	if r.matched < len(r.sent) {
		t := r.sent[r.matched]
		return fmt.Errorf("unlisted transmission at %v: %v", t.at, t.send)
	}
	return nil
}

// checkScoreboard compares the sender's records with what the script has told it.
func (r *run) checkScoreboard() error {
	s := r.view
	if una := s.Una() - r.first; una != r.peer.cumulative {
		return fmt.Errorf("the sender's SND.UNA is %d, not %d", una, r.peer.cumulative)
	}
	if sacked := r.peer.holds.Bytes() - r.peer.cumulative.Sub(0); s.Sacked() != sacked {
		return fmt.Errorf("the sender counts %d bytes SACKed, not %d", s.Sacked(), sacked)
	}
	for rest := (wire.Range{End: s.Max() - r.first}); !rest.Empty(); {
		hole, got := r.peer.holds.Gap(rest), shift(s.Hole(shift(rest, r.first)), -r.first)
		if hole.Empty() && got.Empty() {
			break
		}
		if got != hole {
			return fmt.Errorf("the sender sees a hole at %v, not at %v", got, hole)
		}
		rest.Start = hole.End
	}
	var waiting units.Bytes
	for t, ok := s.Waiting(0); ok; t, ok = s.Waiting(t.Order + 1) {
		waiting += s.MSS()
	}
	if s.InFlight() != waiting {
		return fmt.Errorf("the sender counts %d bytes in flight, but %d are waiting", s.InFlight(), waiting)
	}
	return nil
}

func shift(r wire.Range, by wire.Seq) wire.Range {
	return wire.Range{Start: r.Start + by, End: r.End + by}
}
