package congestion

import (
	"math"
	"time"

	"example.com/rudp/trace"
	"example.com/rudp/units"
	"example.com/rudp/wire"
)

const (
	ruleLongQueue  trace.Rule = "standing queue (docs/design/controller.md)"
	ruleExcessLoss trace.Rule = "loss above the path's random loss (docs/design/controller.md)"
)

const (
	// The gain is startGain in slow start, and restartGain after an outage or on a new route.
	// From firstGain on, it rises by gainRamp in each round trip that finds the queue empty.
	startGain   = 2.0
	restartGain = 0.5
	firstGain   = 0.013
	gainRamp    = 0.9
	// blindMargin is how far the window may run ahead of what arrives, where pairs cannot time the link.
	blindMargin = 1.6
	// rootGain, times the root of the window, is the increase in segments that evens flows out.
	rootGain = 0.43
	// referenceRTT is the shortest round of growth. A policer's bucket would hide the
	// overshoot of many shorter ones.
	referenceRTT = 65 * time.Millisecond

	// drainLevel aims just below an empty queue, so that flows which share it all see the base delay.
	drainLevel = 0.98
	// deepestVaryingDrain spares a varying link, whose rate will be back before the window could be.
	deepestVaryingDrain = 0.8
	// mildCut serves where no other flow's queue can be seen.
	mildCut = 0.93
	// Each cut leaves trustKept of the trust, down to leastTrust. Two drains without loss undo that.
	trustKept  = 0.65
	leastTrust = 0.3
)

// A reduction answers all the congestion that one flight meets.
type reduction struct {
	rule trace.Rule
	end  wire.Order // the first packet that left under the smaller window
	from float64    // the window before
	keep float64    // the most that is left of it
}

// adjust sets both windows, after an ACK.
func (c *resilient) adjust(a *Ack) {
	d, r := &c.delay, &c.reduction
	target := d.target()
	if c.slowStart() && !c.own() { // jitter has not been measured yet, and others' queue swings by itself
		target += probeQueue
	}
	// The average lags, so the latest packet must have met the queue too.
	long := !c.limited && min(d.queue, d.previous.delay-d.base) > target
	if long {
		c.beginReduction(c.latest)
		if d.queue > target+targetQueue {
			c.deepUntil = a.Now.Add(scale(c.srtt, deepRounds))
		}
	}
	// ACKs that wait put more than a window in flight, and make the round longer.
	rounds := min(1.1*ratio(d.rtt(), d.rtt()+d.ackWait), 1) / c.window
	slowed := rounds
	if !c.slowStart() {
		slowed *= min(ratio(c.srtt, referenceRTT), 1)
	}
	if d.queue < d.noise {
		rounds = slowed
	}
	c.growFriendly(a, rounds)
	if long || c.excess || c.latest < r.end && c.window > r.keep*r.from {
		c.reduce(a.Now)
	} else if d.queue <= target {
		c.grow(c.credit * slowed)
	}
	if c.probe.emptied(a.Now, d) {
		c.friendly.limit(max(c.window, cubicBeta*c.friendly.window)) // the others' own cut may have emptied it
	}
	least := ratio(c.srtt, maxPacketGap)
	c.friendly.window = max(c.friendly.window, least)
	c.window = max(c.window, least)
	if !c.probe.active {
		c.window = max(c.window, c.friendly.window)
	}
}

// grow raises the window for a part of a round trip, but not far past the link's rate.
func (c *resilient) grow(rounds float64) {
	d := &c.delay
	if d.empty() || c.slowStart() {
		c.gain = min(max(c.gain*(1+c.trust*gainRamp*min(rounds, 1)), firstGain), startGain)
	} else {
		c.gain = 0
	}
	refill := c.trust * min(ratio(d.headroom-d.queue, d.rtt())/2, 1)
	gain := max(c.gain+c.trust*rootGain/math.Sqrt(max(c.window, 1)), refill)
	link := d.linkWindow()
	if math.IsInf(link, 1) && c.rate.packets > 0 {
		link = blindMargin*c.rate.over(d.baseRTT+d.headroom) + smallWindow
	}
	c.window = max(c.window, min(c.window*(1+gain*rounds), link))
}

// beginReduction does nothing for a packet that left before the latest one began.
func (c *resilient) beginReduction(order wire.Order) {
	r := &c.reduction
	if order < r.end {
		return
	}
	if r.rule == ruleLongQueue {
		c.trust = min(c.trust/math.Sqrt(trustKept), 1)
	}
	c.gain /= 4 // loss at an empty queue may be chance after all
	if !c.delay.empty() {
		c.gain = 0
	}
	*r = reduction{rule: ruleLongQueue, end: c.sender.NextOrder(), from: c.window, keep: 1}
}

// cut answers excess loss or a mark: as CUBIC would where others are queueing, and else mildly.
func (c *resilient) cut(order wire.Order, rule trace.Rule) {
	c.beginReduction(order)
	r := &c.reduction
	if r.rule != ruleLongQueue {
		return
	}
	r.rule, r.keep = rule, mildCut
	if !c.delay.empty() && !c.own() {
		r.keep = cubicBeta
	}
	// The lossier the path, the likelier that this was chance after all.
	c.trust = max(c.trust*trustKept, min(leastTrust+4*c.loss.random(), 1))
}

// reduce sets the window to what the rate of arrival needs with no queue. The friendly window
// overrules that, unless the queue is the flow's own, a probe is under way, or much is lost.
func (c *resilient) reduce(now units.Time) {
	d, r := &c.delay, &c.reduction
	drained := c.rate.over(scale(d.baseRTT, drainLevel) + d.headroom)
	switch {
	case c.rate.packets == 0 && c.excess:
		drained = minFirstWindow
	case c.rate.packets == 0:
		drained = r.from
	case r.rule == ruleLongQueue:
		drained += min(drained/4, 0.75) // this favours the smaller of the flows that share a queue
		varying := d.headroom + d.pairs.jitter
		drained = max(drained, deepestVaryingDrain*r.from*ratio(varying, varying+targetQueue))
	}
	if probed := c.probe.until > 0 && now < c.probe.until.Add(2*c.srtt); c.excess && !probed { // a probe lowers the rate by itself
		c.friendly.limit(1.2 * max(drained, c.rate.over(d.rtt())))
	}
	if c.resume.unvalidated(c.latest) && r.rule != ruleLongQueue { // RFC 9959's Safe Retreat
		drained /= 2
		c.friendly.limit(drained)
	}
	c.window = min(drained, r.keep*r.from)
	if c.own() {
		c.friendly.limit(c.window)
	} else if c.window > 1 {
		c.probe.consider(now, d, c.srtt)
	}
}

// endOutage follows a round trip in which everything was lost. That says nothing of the
// path's rate or of its random loss.
func (c *resilient) endOutage() {
	c.rate.open = false
	c.loss.run, c.loss.allowance = 0, c.loss.depth
	c.excess = false
	c.reduction.keep = 0.5
	c.gain = restartGain
}
