package recovery

import (
	"example.com/rudp/catalog"
	"example.com/rudp/internal/spec"
	"example.com/rudp/trace"
)

const ruleEPLR trace.Rule = "new data, for the flight is too small for three duplicate ACKs (EPLR §III.C)"

func eplrMaker() spec.Maker[Factory] {
	return spec.Maker[Factory]{
		Entry: catalog.Entry{Name: "eplr", Summary: "Reno that sends new data on duplicate ACKs when the flight is small (Jayanathan and Sirisena)"},
		Make: func(spec.Values) Factory {
			return Factory{New: func(s Sender) Algorithm { return &eplr{reno: reno{classic: newClassic(s)}} }}
		},
	}
}

// eplr is "TCP End-to-End Performance Improvement over Wireless Networks via
// Early Packet Loss Recovery". It has no guard, so that its rule applies again
// to a second loss in the window.
type eplr struct {
	reno
	small bool // the flight, at the first duplicate
}

func (e *eplr) OnAck(a Ack) Reaction {
	reaction := e.reno.OnAck(a)
	if a.Duplicate && e.duplicates == 1 {
		e.small = e.ends.Len() <= dupThresh
	}
	if a.Duplicate && e.small && e.awaitsDuplicates() {
		e.extra = ruleEPLR
	}
	return reaction
}
