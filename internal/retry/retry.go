// Package retry is the one schedule by which an unanswered question is repeated: a probe, a
// ping, a join at a relay, a search for the peer, or a new connection.
package retry

import (
	"time"

	"example.com/rudp/units"
)

const (
	// UsualGap is the least between attempts that cost more than a packet.
	UsualGap = 250 * time.Millisecond
	// maxGap lets work resume within a second or two of the network's return.
	maxGap = 2 * time.Second
)

// At returns when to repeat a question that was first asked at one time, and last at another.
// The gap is about half of the wait so far, within two bounds of which the lower prevails.
//
// Each gap is cut by up to a third, so that the peers of one server fall out of step after an
// outage. The time itself seeds that: it differs between connections, and lets a simulation be repeated.
func At(first, last units.Time, least, most time.Duration) units.Time {
	const golden = 0x9e3779b97f4a7c15 // 2^64 over the golden ratio, for Fibonacci hashing
	gap := min(last.Sub(first)*3/5, most)
	jitter := float64(uint64(last)*golden>>32) / (1 << 32)
	return last.Add(max(gap-time.Duration(float64(gap/3)*jitter), least))
}

// Gap is At for a caller with a clock. It returns the time from an attempt that starts now to the next.
// The gaps start to grow at once, and stop at two seconds.
func Gap(first, now time.Time, least time.Duration) time.Duration {
	last := units.Time(now.UnixNano())
	return At(last.Add(-now.Sub(first)-2*least), last, least, maxGap).Sub(last)
}
