// Package units names the quantities that the other packages exchange, so that
// the compiler keeps byte counts, rates and instants apart.
package units

import (
	"fmt"
	"math"
	"time"
)

// Bytes is a count of bytes.
type Bytes int64

// Binary multiples of a byte.
const (
	KiB Bytes = 1 << 10
	MiB Bytes = 1 << 20
	GiB Bytes = 1 << 30
)

// Per returns the rate of b bytes in d, or 0 if d is not positive.
func (b Bytes) Per(d time.Duration) Rate {
	if d <= 0 {
		return 0
	}
	return Rate(float64(b) / d.Seconds())
}

// Rate is a speed in bytes per second.
type Rate float64

// Decimal bit rates, as links are sold: 100 * Mbps is 100 Mbit/s.
const (
	Kbps Rate = 1e3 / 8
	Mbps Rate = 1e6 / 8
	Gbps Rate = 1e9 / 8
)

// Over returns the bytes that pass in d at this rate.
func (r Rate) Over(d time.Duration) Bytes { return Bytes(float64(r) * d.Seconds()) }

// TimeFor returns how long b bytes take at this rate, which must be positive.
func (r Rate) TimeFor(b Bytes) time.Duration {
	return time.Duration(math.Ceil(float64(b) * float64(time.Second) / float64(r)))
}

// String gives the rate in bits per second, such as "94.2 Mbit/s".
func (r Rate) String() string {
	switch {
	case r >= Gbps:
		return fmt.Sprintf("%.2f Gbit/s", float64(r/Gbps))
	case r >= Mbps:
		return fmt.Sprintf("%.1f Mbit/s", float64(r/Mbps))
	}
	return fmt.Sprintf("%.1f kbit/s", float64(r/Kbps))
}

// Time is an instant on a connection's own clock: nanoseconds since the
// connection began.
type Time int64

// Never is later than every other Time. A timer that is off is set to it.
const Never Time = math.MaxInt64

// Add returns the instant d after t.
func (t Time) Add(d time.Duration) Time { return t + Time(d) }

// Sub returns the time from u to t.
func (t Time) Sub(u Time) time.Duration { return time.Duration(t - u) }

// Seconds returns the seconds since the connection began.
func (t Time) Seconds() float64 { return time.Duration(t).Seconds() }

// String gives the time since the connection began, or "never".
func (t Time) String() string {
	if t == Never {
		return "never"
	}
	return time.Duration(t).String()
}
