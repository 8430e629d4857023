package path

import (
	"time"

	"example.com/rudp/units"
)

// RetryAt returns when to repeat a question that was first asked at one time, and last at another.
// The gap is about half of the wait so far, within two bounds of which the lower prevails.
//
// Each gap is cut by up to a third, so that the peers of one server fall out of step after an
// outage. The time itself seeds that: it differs between connections, and lets a simulation be repeated.
func RetryAt(first, last units.Time, least, most time.Duration) units.Time {
	const golden = 0x9e3779b97f4a7c15 // 2^64 over the golden ratio, for Fibonacci hashing
	gap := min(last.Sub(first)*3/5, most)
	jitter := float64(uint64(last)*golden>>32) / (1 << 32)
	return last.Add(max(gap-time.Duration(float64(gap/3)*jitter), least))
}
