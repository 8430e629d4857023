package congestion

import (
	"time"

	"example.com/rudp/catalog"
	"example.com/rudp/internal/spec"
	"example.com/rudp/units"
)

func westwoodMaker() spec.Maker[constructor] {
	return spec.Maker[constructor]{
		Entry: catalog.Entry{
			Name:    "westwood",
			Summary: "after a loss, falls to the measured rate and not to half (Westwood+)",
			Options: []catalog.Option{paceOption("off")},
		},
		Make: func(v spec.Values) constructor {
			return func(s Sender, start Start) Controller { return &westwood{aimd: newAIMD(s, start, v.On("pace"))} }
		},
	}
}

// minSampleTime keeps a short path's bursts of ACKs out of the estimate.
const minSampleTime = 50 * time.Millisecond

// westwood grows as aimd does. It samples the rate once per round trip, as
// Westwood+ does, for samples of single ACKs overrate a path that bunches them.
type westwood struct {
	*aimd
	estimate  units.Rate // BWE; 0 before the first sample
	sampling  bool
	since     units.Time
	delivered units.Bytes
}

func (c *westwood) OnAck(a Ack) {
	c.aimd.OnAck(a)
	if !c.sampling {
		c.sampling, c.since = true, a.Now
		return
	}
	c.delivered += a.Delivered
	elapsed := a.Now.Sub(c.since)
	if elapsed < max(c.sender.SRTT(), minSampleTime) {
		return
	}
	switch sample := c.delivered.Per(elapsed); {
	case c.estimate == 0:
		c.estimate = sample
	case !a.Limited || sample > c.estimate:
		c.estimate += (sample - c.estimate) / 8
	}
	c.since, c.delivered = a.Now, 0
}

func (c *westwood) OnSignal(s Signal) {
	before := c.window
	c.respond(s, func(flightSize units.Bytes) units.Bytes {
		if c.estimate == 0 {
			return flightSize / 2
		}
		return c.estimate.Over(c.sender.MinRTT())
	})
	if s.Response == Cut || s.Response == CutAgain {
		c.window = min(c.window, before) // a loss never raises it
	}
}
