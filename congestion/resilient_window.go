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
	// The gain is startGain in slow start. Later it begins at firstGain, and rises
	// by gainRamp in each round trip that finds the queue empty.
	startGain = 1.8
	firstGain = 0.008
	gainRamp  = 0.52
	// lossyGain, times the square of the random loss, is added to firstGain until a long queue has been seen.
	lossyGain = 10.0
	// rootGain, times the root of the window, is the increase in segments that evens flows out.
	rootGain = 0.22
	// referenceRTT is the shortest round of growth at an empty queue. A policer's bucket
	// would hide the overshoot of many shorter ones.
	referenceRTT = 62 * time.Millisecond
	// A step is stepSegments, but no more than stepShare of the window.
	stepSegments = 0.48
	stepShare    = 0.3
	// A reduction leaves drainHeadroom times the headroom, for a varying link's rate will be back before the window could be.
	drainHeadroom = 2.5
	// A mild cut leaves cutKept of the window and trustKept of the trust. Any cut leaves gainKept of the gain.
	cutKept   = 0.92
	gainKept  = 0.15
	trustKept = 0.7
	// Each round gives back a part of the lost trust: trustSegments over the window, as TCP is quick to
	// regain a small window too, and trustVariance times the variance of the loss, which makes cuts by chance.
	trustSegments = 0.12
	trustVariance = 1.2
)

// A reduction answers all the congestion that one flight meets.
type reduction struct {
	rule trace.Rule
	end  wire.Order // the first packet that left under the smaller window
	from float64    // the window before, less the steps and the cut
}

func step(window float64) float64 { return min(stepSegments, stepShare*window) }

// referenceRounds is how many round trips referenceRTT holds, and at least one.
func (c *resilient) referenceRounds() float64 { return max(ratio(referenceRTT, c.srtt), 1) }

// adjust sets both windows, after an ACK.
func (c *resilient) adjust(a *Ack) {
	d := &c.delay
	segments := c.window // in a round
	if d.empty() && !c.slowStart() {
		segments *= c.referenceRounds()
	}
	// Each packet of credit stands for this part of a round. ACKs that wait make the round longer.
	part := ratio(d.rtt(), d.rtt()+d.ackWait) / segments
	c.growFriendly(a, part)
	switch {
	case d.long() && !c.limited:
		c.beginReduction(c.latest)
		c.gain, c.queued = 0, true
		c.reduce(a.Now)
	case c.excess:
		c.reduce(a.Now)
	case !d.long():
		c.grow(c.credit*part, segments, float64(a.InFlight)/c.mss)
	}
	c.followProbe(a.Now)
	c.friendly.window = max(c.friendly.window, ratio(c.srtt, maxPacketGap))
	floor := c.friendly.window
	if c.probe.active {
		floor *= ratio(d.baseRTT, d.rtt())
	}
	c.window = max(c.window, floor)
}

// grow raises the window for a part of a round of so many segments, but not far past
// the link's rate, nor past what slow start could make of the flight (RFC 7661).
func (c *resilient) grow(rounds, segments, inFlight float64) {
	d := &c.delay
	least := firstGain
	if !c.queued { // heavy loss may have ended slow start before it was known to be random
		least += lossyGain * c.loss.random() * c.loss.random()
	}
	c.trust += (1 - c.trust) * min(rounds*(trustSegments/max(segments, 1)+trustVariance*c.loss.variance), 1)
	if d.empty() || c.slowStart() {
		c.gain = min(max(c.gain*(1+c.trust*gainRamp*min(rounds, 1)), c.trust*least), startGain)
	} else {
		c.gain = 0
	}
	refill := min(ratio(d.headroom-d.queue, d.rtt()), 1)
	gain := max(c.gain+c.trust*rootGain/math.Sqrt(max(segments, fewSegments)), c.trust*refill)
	link := d.linkWindow(c.mss)
	if math.IsInf(link, 1) && c.rate.packets > 0 { // pairs cannot time the link, so go by what arrives
		link = 2*c.rate.over(d.baseRTT+d.target()) + fewSegments
	}
	c.window = max(c.window, min(c.window*(1+gain*rounds), link, (1+startGain)*inFlight+initialSegments))
}

// beginReduction does nothing for a packet that left before the latest one began.
func (c *resilient) beginReduction(order wire.Order) {
	r := &c.reduction
	if order < r.end {
		return
	}
	*r = reduction{rule: ruleLongQueue, end: c.sender.NextOrder(), from: c.window}
}

// onLoss takes a step down for any loss at a shared queue. The link is then busy, so that idles
// nothing, and all flows answer alike however their measures of random loss differ.
func (c *resilient) onLoss(order wire.Order, excess bool) {
	c.friendly.onLoss(order, c.window, c.sender.NextOrder())
	if c.shared() {
		c.reduction.from -= step(c.reduction.from)
		c.window -= step(c.window)
	}
	if excess && c.timeouts == 0 { // a timeout has answered the losses of an outage
		c.excess = true
		c.cut(order, ruleExcessLoss)
	}
}

// cut answers excess loss or a mark, once a flight: as CUBIC would at a shared queue, and else mildly.
func (c *resilient) cut(order wire.Order, rule trace.Rule) {
	c.beginReduction(order)
	r := &c.reduction
	if r.rule != ruleLongQueue {
		return
	}
	r.rule = rule
	if c.shared() {
		r.from *= cubicBeta
	} else {
		r.from *= cutKept
		c.trust *= trustKept
	}
	c.window = min(c.window, r.from)
	c.gain *= gainKept // it may have been chance after all
}

// reduce drains the flow's part of the queue. The friendly window overrules that,
// unless the queue is the flow's own or a probe is under way.
func (c *resilient) reduce(now units.Time) {
	d, r := &c.delay, &c.reduction
	rtt := d.baseRTT + scale(d.headroom, drainHeadroom)
	// The rate lags a window that has just grown, and falls when the sender pauses. So take
	// away no more than the loss explains, and twice what the queue does.
	drained := max(c.rate.over(rtt), r.from*c.rate.counted()*ratio(rtt, rtt+2*d.queue))
	switch {
	case c.rate.packets == 0:
		drained = r.from
	case r.rule == ruleLongQueue:
		drained += step(drained) // this favours the smaller of the flows that share a queue
	case c.resume.unvalidated(c.latest): // RFC 9959's Safe Retreat
		drained /= 2
		c.friendly.limit(drained)
		r.from = min(r.from, drained)
	}
	c.window = min(drained, r.from)
	if c.own() {
		c.friendly.limit(c.window)
	} else if d.long() {
		c.probe.consider(now, d, c.srtt)
	}
}
