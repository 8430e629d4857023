package congestion

import (
	"cmp"

	"example.com/rudp/catalog"
	"example.com/rudp/internal/spec"
	"example.com/rudp/units"
)

func aimdMaker() spec.Maker[constructor] {
	return spec.Maker[constructor]{
		Entry: catalog.Entry{
			Name:    "aimd",
			Summary: "slow start and congestion avoidance (RFC 5681)",
			Options: []catalog.Option{paceOption("off")},
		},
		Make: func(v spec.Values) constructor {
			return func(s Sender, start Start) Controller { return newAIMD(s, start, v.On("pace")) }
		},
	}
}

func paceOption(byDefault string) catalog.Option {
	return spec.Switch("pace", byDefault, "spread each window over the round trip")
}

// aimd is TCP's standard controller, RFC 5681 §3.1.
type aimd struct {
	sender    Sender
	paced     bool
	window    units.Bytes
	threshold units.Bytes // 0 until the first loss
	acked     units.Bytes // towards the next segment of growth
	before    Limits      // the latest Cut or Collapse
}

func newAIMD(s Sender, start Start, paced bool) *aimd {
	const initialSegments = 10 // RFC 6928
	return &aimd{sender: s, paced: paced, window: cmp.Or(start.Window, initialSegments*s.MSS()), threshold: start.Threshold}
}

func (c *aimd) slowStart() bool { return c.threshold == 0 || c.window < c.threshold }

func (c *aimd) OnAck(a Ack) {
	if a.Limited { // RFC 7661
		return
	}
	if c.slowStart() {
		growth := a.Credit
		if c.threshold > 0 {
			growth = min(growth, c.threshold-c.window)
		}
		c.window += growth
		return
	}
	if c.acked += a.Credit; c.acked >= c.window {
		c.acked -= c.window
		c.window += c.sender.MSS()
	}
}

func (*aimd) OnFate(Fate) {}

func (c *aimd) OnSignal(s Signal) {
	mss := c.sender.MSS()
	half := func(b units.Bytes) units.Bytes { return max(b/2, 2*mss) } // equation 4
	if s.Response == Cut || s.Response == Collapse {
		c.before = Limits{Window: c.window, Threshold: c.threshold}
	}
	switch s.Response {
	case Cut:
		c.threshold = half(s.FlightSize)
		c.window = c.threshold
	case CutAgain:
		c.threshold = half(c.threshold)
		c.window = c.threshold
	case Collapse:
		c.threshold, c.window = half(s.FlightSize), mss
	case Restart:
		c.window = mss
	case Cap:
		c.window = min(c.window, max(s.FlightSize, mss)+mss)
	case RestoreHalf:
		c.threshold = half(min(c.before.Window, s.FlightSize))
		c.window = c.threshold
	case Undo:
		c.window, c.threshold = max(c.window, c.before.Window), c.before.Threshold
	}
	c.acked = 0
}

func (c *aimd) Limits() Limits {
	limits := Limits{Window: c.window, Threshold: c.threshold}
	if c.paced {
		gain := units.Rate(1.25) // RFC 9002 §7.7
		if c.slowStart() {
			gain = 2
		}
		limits.Pace = gain * c.window.Per(c.sender.SRTT())
	}
	return limits
}
