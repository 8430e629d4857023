package recovery

import (
	"example.com/rudp/catalog"
	"example.com/rudp/congestion"
	"example.com/rudp/internal/spec"
	"example.com/rudp/trace"
	"example.com/rudp/units"
	"example.com/rudp/wire"
)

const (
	ruleOvertaken trace.Rule = "three later transmissions were acknowledged (LE §2.2.1)"
	ruleOneCut    trace.Rule = "loss, at most one cut per round trip (LE §2.2.3)"
)

func leMaker() spec.Maker[Factory] {
	return spec.Maker[Factory]{
		Entry: catalog.Entry{Name: "le", Summary: "loss detection by transmission order, which finds lost retransmissions too (Kang)"},
		Make: func(spec.Values) Factory {
			return Factory{New: newLE, NeedsSACK: true, SampleEveryAck: true} // §2.2.4
		},
	}
}

// le is Kang, Park and Mo, "Implementation and evaluation of a new TCP loss
// recovery architecture". It ages each transmission by the ACKs that later
// transmissions cause, and has no recovery phase.
type le struct {
	sender Sender
	lost   rtxList
	// newest holds the highest orders echoed, highest first. A transmission's
	// dupCnt is how many of them lie above it, so that none needs a counter.
	newest  [dupThresh]wire.Order
	nextCut units.Time
	force   bool // the first retransmission after a cut ignores the window
}

func newLE(s Sender) Algorithm {
	return &le{sender: s, nextCut: -1, newest: [dupThresh]wire.Order{wire.NoOrder, wire.NoOrder, wire.NoOrder}}
}

func (l *le) Pipe() units.Bytes { return l.sender.InFlight() }

// Next puts retransmissions first (§2.2.2).
func (l *le) Next() Choice {
	choice, ok := l.lost.next(l.sender)
	choice.Force = ok && l.force
	return choice
}

func (l *le) OnSent(t Transmission) {
	l.lost.onSent(t)
	l.force = false
}

func (l *le) OnAck(a Ack) Reaction {
	for i, echo := 0, a.Echo.Order; i < dupThresh; i++ {
		if echo > l.newest[i] {
			echo, l.newest[i] = l.newest[i], echo
		}
	}
	found := false
	for t, ok := l.sender.Waiting(0); ok && t.Order < l.newest[dupThresh-1]; t, ok = l.sender.Waiting(t.Order) {
		l.lost.condemn(l.sender, t, ruleOvertaken)
		found = true
	}
	if found && a.Now > l.nextCut {
		l.nextCut, l.force = a.Now.Add(l.sender.RTT().Smoothed), true
		l.sender.Signal(congestion.Cut, flightAtLoss(l.sender), ruleOneCut)
		return Reaction{}
	}
	return Reaction{Credit: min(coveredBytes(a), l.sender.MSS())}
}

// OnTimeout fills a gap in the paper: everything goes again, in sequence order.
func (l *le) OnTimeout(timeout Timeout) {
	l.sender.Signal(timeoutResponse(timeout), flightAtLoss(l.sender), ruleTimeout)
	for t, ok := l.sender.Waiting(0); ok; t, ok = l.sender.Waiting(t.Order) {
		l.sender.Condemn(t.Order, ruleTimeout)
	}
	l.lost = rtxList{}
	l.lost.entries.Push(rtxEntry{wire.Range{Start: l.sender.Una(), End: l.sender.Max()}, ruleTimeout})
	l.nextCut, l.force = timeout.Now.Add(l.sender.RTT().Smoothed), true
}

func coveredBytes(a Ack) (total units.Bytes) {
	for _, r := range a.Covered {
		total += r.Len()
	}
	return total
}
