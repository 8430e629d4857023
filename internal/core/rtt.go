package core

import (
	"time"

	"example.com/rudp/units"
)

const (
	granularity = time.Millisecond // of Go's timers
	maxRTO      = 60 * time.Second // RFC 6298 §2.5
)

// rttEstimator is RFC 6298 §2.
type rttEstimator struct{ latest, min, smoothed, variation time.Duration }

// observe notes a sample without moving the averages.
func (e *rttEstimator) observe(rtt time.Duration) {
	e.latest = rtt
	if e.min == 0 || rtt < e.min {
		e.min = rtt
	}
}

func (e *rttEstimator) average(rtt time.Duration) {
	if e.smoothed == 0 {
		e.smoothed, e.variation = rtt, rtt/2
		return
	}
	e.variation += ((e.smoothed - rtt).Abs() - e.variation) / 4
	e.smoothed += (rtt - e.smoothed) / 8
}

// retransmitTimer is RFC 6298 §5.
type retransmitTimer struct {
	at       units.Time // units.Never while it is off
	expiries int        // since the last progress; each doubles the timeout
}

// thinAckDelay is the longest that a thinned ACK waits on a path with this RTT.
func thinAckDelay(rtt time.Duration) time.Duration {
	return min(max(rtt/8, granularity), 25*time.Millisecond)
}
