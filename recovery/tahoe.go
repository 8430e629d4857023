package recovery

import (
	"example.com/rudp/catalog"
	"example.com/rudp/congestion"
	"example.com/rudp/internal/spec"
)

func tahoeMaker() spec.Maker[Factory] {
	return spec.Maker[Factory]{
		Entry: catalog.Entry{
			Name:    "tahoe",
			Summary: "fast retransmit, then slow start (RFC 5681 without fast recovery)",
			Options: []catalog.Option{guardOption("on")},
		},
		Make: func(v spec.Values) Factory {
			return Factory{New: func(s Sender) Algorithm { return &tahoe{newClassic(s), guardOf(v)} }}
		},
	}
}

// tahoe treats three duplicate ACKs as it treats a timeout.
type tahoe struct {
	classic
	guard guard
}

func (t *tahoe) OnAck(a Ack) Reaction {
	t.count(a)
	if a.Duplicate && t.duplicates == dupThresh && t.passes(t.guard) {
		t.goBack(congestion.Collapse, ruleFastRetransmit)
	}
	return t.grow(a)
}
