package recovery

import (
	"example.com/rudp/catalog"
	"example.com/rudp/congestion"
	"example.com/rudp/internal/spec"
	"example.com/rudp/trace"
	"example.com/rudp/units"
	"example.com/rudp/wire"
)

// dupThresh is how many duplicate ACKs signal a loss (RFC 5681 §3.2).
const dupThresh = 3

const (
	ruleFastRetransmit trace.Rule = "fast retransmit (RFC 5681 §3.2)"
	ruleTimeout        trace.Rule = "retransmission timeout (RFC 6298 §5.4, RFC 5681 §3.1)"
	ruleGoBack         trace.Rule = "slow start from the oldest unacknowledged segment (RFC 5681 §3.1)"
)

func tahoeMaker() spec.Maker[Factory] {
	return spec.Maker[Factory]{
		Entry: catalog.Entry{Name: "tahoe", Summary: "fast retransmit, then slow start (RFC 5681 without fast recovery)"},
		Make: func(spec.Values) Factory {
			return Factory{New: func(s Sender) Algorithm { return newTahoe(s) }}
		},
	}
}

// tahoe treats three duplicate ACKs as it treats a timeout: it goes back to the
// oldest unacknowledged byte with a window of one segment.
type tahoe struct {
	sender     Sender
	next       wire.Seq   // SND.NXT
	recover    wire.Seq   // Max at the latest loss
	duplicates int        // in a row
	resend     trace.Rule // unless empty, why the segment at Una goes next
}

func newTahoe(s Sender) *tahoe { return &tahoe{sender: s, next: s.Una(), recover: s.Una() - 1} }

func (t *tahoe) flightSize() units.Bytes { return t.sender.Max().Sub(t.sender.Una()) }

func (t *tahoe) Pipe() units.Bytes { return t.next.Sub(t.sender.Una()) }

func (t *tahoe) Next() Choice {
	if t.resend != "" {
		return Choice{Resend: wire.Range{Start: t.sender.Una(), End: t.sender.Max()}, Force: true, Rule: t.resend}
	}
	if t.next < t.sender.Max() {
		return Choice{Resend: wire.Range{Start: t.next, End: t.sender.Max()}, Rule: ruleGoBack}
	}
	return Choice{}
}

func (t *tahoe) OnSent(sent Transmission) { t.next, t.resend = max(t.next, sent.Range.End), "" }

func (t *tahoe) OnAck(a Ack) Reaction {
	t.count(a)
	if a.Duplicate && t.duplicates == dupThresh && t.sender.Una() > t.recover {
		t.goBack(congestion.Collapse, ruleFastRetransmit)
		t.sender.RestartTimer()
	}
	return Reaction{Credit: min(a.Advanced, t.sender.MSS())} // RFC 5681 equation 2
}

func (t *tahoe) count(a Ack) {
	if a.Advanced > 0 {
		t.next, t.duplicates, t.resend = max(t.next, t.sender.Una()), 0, ""
	} else if a.Duplicate {
		t.duplicates++
	}
}

func (t *tahoe) OnTimeout(timeout Timeout) {
	t.duplicates = 0
	t.goBack(timeoutResponse(timeout), ruleTimeout)
}

func (t *tahoe) goBack(response congestion.Response, rule trace.Rule) {
	t.sender.Signal(response, t.flightSize(), rule)
	t.next, t.recover, t.resend = t.sender.Una(), t.sender.Max(), rule
}

// timeoutResponse holds the threshold when one segment times out again (RFC 5681 §3.1).
func timeoutResponse(t Timeout) congestion.Response {
	if t.Count > 1 {
		return congestion.Restart
	}
	return congestion.Collapse
}
