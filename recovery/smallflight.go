package recovery

import (
	"example.com/rudp/internal/spec"
	"example.com/rudp/trace"
)

// This file holds the RFCs' two remedies for a flight that is too small to
// yield three duplicate ACKs.

const (
	ruleLimitedTransmit trace.Rule = "new data on the first two duplicate ACKs (RFC 3042 §2)"
	ruleEarlyRetransmit trace.Rule = "early retransmit (RFC 5827 §3.2)"
)

var (
	limitedTransmitOption = spec.Switch("limited-transmit", "off", "send new data on the first two duplicate ACKs (RFC 3042)")
	earlyRetransmitOption = spec.Switch("early-retransmit", "off", "need fewer duplicate ACKs when no more can come (RFC 5827)")
)

// awaitsDuplicates reports whether one or two duplicates have come, and a new
// segment could prompt another.
func (c *classic) awaitsDuplicates() bool {
	return c.phase != Recovery && 0 < c.duplicates && c.duplicates < dupThresh && c.next == c.sender.Max()
}

// mayLimitedTransmit reports whether a further segment keeps the flight within
// the window plus two.
func (c *classic) mayLimitedTransmit() bool {
	return c.awaitsDuplicates() && flightSize(c.sender) <= c.sender.Limits().Window+c.sender.MSS()
}

// earlyThreshold returns how many segments must have arrived for an early
// retransmit, and whether RFC 5827's conditions (3.a) and (3.b) hold.
func (c *classic) earlyThreshold() (segments int, applies bool) {
	outstanding := c.ends.Len()
	return outstanding - 1, 1 < outstanding && outstanding <= dupThresh && !c.sender.HasNewData()
}
