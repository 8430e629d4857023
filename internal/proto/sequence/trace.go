package sequence

import (
	"maps"

	"example.com/rudp/recovery"
	"example.com/rudp/trace"
	"example.com/rudp/wire"
)

func (s *Sender) trace(e trace.Event) {
	if s.config.Tracer != nil {
		e.Time, e.Path = s.now, int(s.path.ID)
		s.config.Tracer(e)
	}
}

func (s *Sender) traceSend(out *Outgoing) {
	attempt := 1
	if out.Resent {
		if s.attempts == nil {
			s.attempts = make(map[wire.Seq]int)
		}
		if s.counts.Retransmissions%4096 == 0 {
			maps.DeleteFunc(s.attempts, func(start wire.Seq, _ int) bool { return start < s.una })
		}
		s.attempts[out.Range.Start]++
		attempt += s.attempts[out.Range.Start]
	}
	s.trace(trace.Event{
		Kind: trace.Send, Order: out.Order, Range: out.Range, Attempt: attempt, Rule: out.Rule,
		Probe: out.Ping, Copy: out.Copy, FIN: out.FIN, ECT: out.ECT,
	})
}

func (s *Sender) traceAck(ack *recovery.Ack, echo wire.Order, marks int) {
	if !ack.DSACK.Empty() {
		s.trace(trace.Event{Kind: trace.DSACK, Range: ack.DSACK})
	}
	for _, covered := range ack.Covered {
		if covered.End > s.una {
			s.trace(trace.Event{Kind: trace.SACK, Range: covered})
		}
	}
	s.trace(trace.Event{Kind: trace.Ack, Cumulative: s.una, Duplicate: ack.Duplicate, Order: echo, RTT: ack.RTT, Marks: marks})
}
