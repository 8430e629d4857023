package recovery

import (
	"example.com/rudp/catalog"
	"example.com/rudp/internal/spec"
	"example.com/rudp/trace"
	"example.com/rudp/units"
)

// FACK is Mathis and Mahdavi, "Forward Acknowledgment: Refining TCP Congestion Control".
const (
	ruleFACKEntry trace.Rule = "snd.fack is over three segments ahead, or three duplicate ACKs came (FACK, SIGCOMM 1996)"
	ruleFACKHole  trace.Rule = "a hole below snd.fack (FACK, SIGCOMM 1996)"
)

func fackMaker() spec.Maker[Factory] {
	return spec.Maker[Factory]{
		Entry: catalog.Entry{Name: "fack", Summary: "takes every hole below the highest SACK as lost (Mathis and Mahdavi)"},
		Make: func(spec.Values) Factory {
			return Factory{NeedsSACK: true, New: func(s Sender) Algorithm { return fack{newSACK(s)} }}
		},
	}
}

// fack is sack's scoreboard with snd.fack as the edge of loss.
type fack struct{ *sack }

// Pipe is awnd: snd.nxt - snd.fack + retran_data. It applies outside recovery too.
func (f fack) Pipe() units.Bytes { return f.setPipe() }

func (f fack) Next() Choice {
	if choice, ok := f.nextLost(ruleFACKHole); ok {
		return choice
	}
	return Choice{}
}

func (f fack) OnAck(a Ack) Reaction {
	s := f.sender
	forward := forwardAck(s)
	reaction := f.update(a, forward)
	if f.phase != Open || !newlySacked(s, a) || forward.Sub(s.Una()) <= dupThresh*s.MSS() && f.duplicates < dupThresh {
		return reaction
	}
	reaction = f.enter(ruleFACKEntry)
	if f.resent.at > s.Una() { // the last recovery has already resent the hole
		f.repair = repair{}
	}
	return reaction
}
