package recovery

import (
	"example.com/rudp/catalog"
	"example.com/rudp/internal/spec"
	"example.com/rudp/trace"
)

const ruleDAC trace.Rule = "lost retransmission, by duplicate ACK counting (LRD §2)"

func dacMaker() spec.Maker[Factory] {
	return spec.Maker[Factory]{
		Entry: catalog.Entry{Name: "dac", Summary: "duplicate ACK counting, with the over-sending that newreno-lrd corrects (Kim and Lee)"},
		Make: func(spec.Values) Factory {
			return Factory{New: func(s Sender) Algorithm { return dac{newNewRenoLRD(s)} }}
		},
	}
}

// dac counts as newRenoLRD does, but fast recovery sees the deciding duplicate
// too. One ACK then releases both the retransmission and a new segment.
type dac struct{ *newRenoLRD }

func (d dac) OnAck(a Ack) Reaction {
	if d.phase == Recovery && a.Duplicate && d.round.overtaken() {
		d.retransmit(ruleDAC)
	}
	return d.follow(a)
}
