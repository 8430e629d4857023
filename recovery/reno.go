package recovery

import (
	"example.com/rudp/catalog"
	"example.com/rudp/internal/spec"
	"example.com/rudp/trace"
	"example.com/rudp/units"
)

func renoMaker() spec.Maker[Factory] {
	return spec.Maker[Factory]{
		Entry: catalog.Entry{
			Name:    "reno",
			Summary: "fast retransmit and fast recovery (RFC 5681)",
			Options: []catalog.Option{guardOption("off")},
		},
		Make: func(v spec.Values) Factory {
			return Factory{New: func(s Sender) Algorithm { return &reno{classic: newClassic(s), guard: guardOf(v)} }}
		},
	}
}

// reno is RFC 5681 §3.2. Its fast recovery ends with the first ACK that advances.
type reno struct {
	classic
	guard guard
	// inflation is taken off the pipe where the RFC adds it to cwnd, so that the
	// window stays the controller's alone.
	inflation units.Bytes
	// extra, unless empty, is why one new segment may go beyond the window.
	extra trace.Rule
}

func (r *reno) Pipe() units.Bytes { return r.classic.Pipe() - r.inflation }

func (r *reno) Next() Choice {
	choice := r.classic.Next()
	if r.extra != "" && choice.Resend.Empty() && r.Pipe()+r.sender.MSS() > r.sender.Limits().Window {
		return Choice{Force: true, Rule: r.extra}
	}
	return choice
}

func (r *reno) OnSent(t Transmission) {
	r.classic.OnSent(t)
	r.extra = ""
}

func (r *reno) OnAck(a Ack) Reaction {
	r.count(a)
	r.extra = ""
	switch {
	case r.phase != Recovery:
		if a.Duplicate && r.duplicates == dupThresh && r.passes(r.guard) {
			r.fastRetransmit(ruleFastRetransmit)
		}
		return r.grow(a)
	case a.Duplicate: // step 4
		r.inflation += r.sender.MSS()
	case a.Advanced > 0: // step 6
		r.deflate()
	}
	return Reaction{}
}

// fastRetransmit is steps 2 and 3.
func (r *reno) fastRetransmit(rule trace.Rule) {
	r.beginRecovery(rule)
	r.inflation = units.Bytes(r.duplicates) * r.sender.MSS()
}

func (r *reno) deflate() { r.phase, r.inflation = Open, 0 }

func (r *reno) OnTimeout(t Timeout) {
	r.inflation, r.extra = 0, ""
	r.classic.OnTimeout(t)
}
