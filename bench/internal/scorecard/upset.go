package scorecard

import (
	"fmt"
	"strings"
	"time"

	"example.com/rudp/netsim"
	"example.com/rudp/units"
)

// upset has two faults pass over a path, and counts from four seconds after the second.
// It finds the states that a sender cannot leave.
func upset(t *trial) (string, []float64) {
	p := path{mbps: t.between(1, 40), rtt: t.millis(10, 200), bdps: t.between(0.5, 16), loss: t.sometimes(0.5, 0.005, 0.05)}
	config := p.config(t.draw)
	var faults []string
	var over time.Duration
	for range 2 {
		when := netsim.Period{Start: over + t.millis(200, 2000), Length: t.millis(50, 3000)}
		over = when.Start + when.Length
		faults = append(faults, fmt.Sprintf("%s at %v for %v", addFault(t, &config, when), when.Start, when.Length))
	}
	o := t.play(config, []flow{{sender: t.ours}}, over+4*second, over+8*second)
	return fmt.Sprintf("%s, on %v", strings.Join(faults, " and "), p),
		[]float64{o.got[0] / o.forward.capacity, float64(o.forward.p95+p.rtt) / float64(p.rtt)}
}

// addFault draws a fault for one of the links, and describes it.
func addFault(t *trial, config *netsim.Config, when netsim.Period) string {
	l, way := &config.Forward, "there"
	if t.IntN(3) == 0 {
		l, way = &config.Reverse, "back"
	}
	end, factor := when.Start+when.Length, t.between(2, 50)
	switch t.IntN(4) {
	case 0:
		l.Outages = append(l.Outages, when)
		return "an outage " + way
	case 1:
		l.Spikes = append(l.Spikes, when)
		return "a stall " + way
	case 2:
		l.RateSteps = append(l.RateSteps, netsim.RateStep{At: when.Start, Rate: l.Rate / units.Rate(factor)}, netsim.RateStep{At: end, Rate: l.Rate})
		return fmt.Sprintf("1/%.0f of the rate %s", factor, way)
	default:
		longer := time.Duration(factor*10) * time.Millisecond
		l.Reroutes = append(l.Reroutes, netsim.Reroute{At: when.Start, Delay: l.Delay + longer}, netsim.Reroute{At: end, Delay: l.Delay})
		return fmt.Sprintf("%v more delay %s", longer, way)
	}
}
