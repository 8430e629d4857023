package recovery

import (
	"cmp"
	"slices"

	"example.com/rudp/catalog"
	"example.com/rudp/congestion"
	"example.com/rudp/internal/spec"
	"example.com/rudp/trace"
	"example.com/rudp/units"
	"example.com/rudp/wire"
)

const (
	ruleOvertaken trace.Rule = "three later transmissions were acknowledged (LE §2.2.1)"
	ruleOneCut    trace.Rule = "loss, at most one cut per round trip (LE §2.2)"
)

func leMaker() spec.Maker[Factory] {
	return spec.Maker[Factory]{
		Entry: catalog.Entry{Name: "le", Summary: "loss detection by transmission order, which finds lost retransmissions too (Kang)"},
		Make: func(spec.Values) Factory {
			return Factory{New: newLE, SampleEveryAck: true}
		},
	}
}

// le ages each transmission by the ACKs that later transmissions cause.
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
	return &le{sender: s, newest: [dupThresh]wire.Order{wire.NoOrder, wire.NoOrder, wire.NoOrder}}
}

func (l *le) Pipe() units.Bytes { return l.sender.InFlight() }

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
	if len(a.Covered) > 0 {
		l.sender.RestartTimer()
	}
	flightSize, found := l.sender.InFlight(), false
	for t, ok := l.sender.Waiting(0); ok && t.Order < l.newest[dupThresh-1]; t, ok = l.sender.Waiting(t.Order) {
		l.lost.condemn(l.sender, t, ruleOvertaken)
		found = true
	}
	if found && a.Now >= l.nextCut {
		l.nextCut, l.force = a.Now.Add(l.sender.RTT().Smoothed), true
		l.sender.Signal(congestion.Cut, max(flightSize, l.sender.Limits().Window), ruleOneCut)
		return Reaction{}
	}
	return Reaction{Credit: min(coveredBytes(a), l.sender.MSS())}
}

// OnTimeout fills a gap in the paper: everything goes again, in sequence order.
func (l *le) OnTimeout(timeout Timeout) {
	l.sender.Signal(timeoutResponse(timeout), l.sender.InFlight(), ruleTimeout)
	for t, ok := l.sender.Waiting(0); ok; t, ok = l.sender.Waiting(t.Order) {
		l.lost.condemn(l.sender, t, ruleTimeout)
	}
	var entries []rtxEntry
	for l.lost.entries.Len() > 0 {
		entries = append(entries, l.lost.entries.Pop())
	}
	slices.SortFunc(entries, func(a, b rtxEntry) int { return cmp.Compare(a.data.Start, b.data.Start) })
	for _, entry := range entries {
		l.lost.entries.Push(entry)
	}
	l.nextCut, l.force = timeout.Now.Add(l.sender.RTT().Smoothed), true
}

func coveredBytes(a Ack) (total units.Bytes) {
	for _, r := range a.Covered {
		total += r.Len()
	}
	return total
}
