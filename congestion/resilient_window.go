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
	startGain = 1.6
	firstGain = 0.006
	gainRamp  = 0.38
	// lossyGain, times the square of the random loss, is added to firstGain until a long queue has been seen.
	lossyGain = 14.0
	// rootGain, times the root of the window, is the increase in segments that evens flows out.
	rootGain = 0.147
	// referenceRTT is the shortest round of growth at an empty queue. A policer's bucket
	// would hide the overshoot of many shorter ones.
	referenceRTT = 37 * time.Millisecond
	// blindGain, times what arrives, is the most that is sent into a link whose rate is not known.
	blindGain = 1.1
	// A step is stepSegments, but no more than stepShare of the window.
	stepSegments = 0.53
	stepShare    = 0.23
	// A round takes the queue queueGain of the way to the headroom. The next round measures
	// the queue before this one has had its whole effect, so the whole way would be too far.
	queueGain = 0.45
	// A mild cut leaves cutKept of the window and trustKept of the trust.
	cutKept   = 0.969
	trustKept = 0.727
	// Each round gives back a part of the lost trust: trustReturn over the root of the window, as TCP is
	// quick to regain a small window too, plus the variance of the loss, which makes cuts by chance.
	trustReturn = 0.011
)

// A reduction answers all the congestion that one flight meets.
type reduction struct {
	rule    trace.Rule
	end     wire.Order // the first packet that left under the smaller window
	from    float64    // the window before, less what losses have taken
	limit   float64    // what CUBIC would leave of that window, if the queue is shared
	packets float64    // of the flight that may yet arrive, and a few more, so that some window is left
}

func step(window float64) float64 { return min(stepSegments, stepShare*window) }

// referenceRounds is how many round trips referenceRTT holds, and at least one.
func (c *resilient) referenceRounds() float64 { return max(ratio(referenceRTT, c.srtt), 1) }

// round returns the segments that leave in a round of growth.
func (c *resilient) round() float64 {
	if c.slowStart() || !c.delay.empty() {
		return c.window
	}
	return c.window * c.referenceRounds()
}

// adjust sets both windows, after an ACK.
func (c *resilient) adjust(a *Ack) {
	d := &c.delay
	worth := min(ratio(d.rtt(), c.srtt), 1) // of a packet of credit, as ACKs that wait make a round longer
	c.growFriendly(a, worth*c.friendly.credit/c.round())
	switch {
	case d.long() && !c.limited:
		c.queued = true
		c.beginReduction(c.latest)
		c.reduce(a.Now)
	case c.excess:
		c.reduce(a.Now)
	case !d.long():
		c.grow(worth*c.credit, a)
	}
	c.followProbe(a.Now)
	c.friendly.window = max(c.friendly.window, ratio(c.srtt, maxPacketGap))
	floor := c.friendly.window
	if c.probe.active {
		floor *= ratio(d.baseRTT, d.rtt())
	}
	c.window = max(c.window, floor)
}

// grow raises the window for so many packets, but not past the link's rate, nor past
// what slow start could make of the flight (RFC 7661).
func (c *resilient) grow(credit float64, a *Ack) {
	d, segments := &c.delay, c.round()
	rounds := credit / segments
	root := math.Sqrt(max(segments, fewSegments))
	least := firstGain
	if !c.queued { // heavy loss may have ended slow start before it was known to be random
		least += lossyGain * c.loss.random() * c.loss.random()
	}
	c.trust += (1 - c.trust) * min(rounds*(trustReturn/root+c.loss.variance), 1)
	if d.empty() || c.slowStart() {
		c.gain = min(max(c.gain*(1+c.trust*gainRamp*min(rounds, 1)), c.trust*least), startGain)
	} else {
		c.gain = 0
	}
	refill := min(queueGain*ratio(d.headroom-d.queue, d.rtt()), 1)
	gain := max(c.gain+c.trust*rootGain/root, c.trust*refill)
	link := d.linkWindow(c.mss)
	if d.pairs.reordered() { // pairs cannot time the link, so go by what arrives
		link = blindGain*float64(a.PerRTT)/c.mss*ratio(d.baseRTT, c.srtt) + fewSegments
	}
	c.window = max(c.window, min(c.window*(1+gain*rounds), link, (1+startGain)*float64(a.InFlight)/c.mss+initialSegments))
}

// beginReduction does nothing for a packet that left before the latest one began.
func (c *resilient) beginReduction(order wire.Order) {
	if order < c.reduction.end {
		return
	}
	end := c.sender.NextOrder()
	c.reduction = reduction{rule: ruleLongQueue, end: end, from: c.window, limit: c.window, packets: float64(end-order) + fewSegments}
	c.gain = 0
}

// onLoss lets an excess loss take its part of the window, which so falls to what the path has
// carried. Any other loss takes a step at a shared queue. The link is then busy, so that idles
// nothing, and all flows answer alike however their measures of random loss differ.
func (c *resilient) onLoss(order wire.Order, excess bool) {
	r := &c.reduction
	c.friendly.onLoss(order, c.window, c.sender.NextOrder())
	switch {
	case order < c.silenceEnd: // a timeout has answered the losses of an outage
	case excess:
		c.excess = true
		c.cut(order, ruleExcessLoss)
		r.from -= r.from / r.packets
		r.packets = max(r.packets-1, fewSegments)
	case c.shared():
		r.from -= step(r.from)
		c.window -= step(c.window)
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
	switch {
	case c.resume.unvalidated(order): // RFC 9959's Safe Retreat
		r.from /= 2
	case c.shared(): // on top of what the losses take, this would idle the link
		r.limit *= cubicBeta
		r.from -= step(r.from)
	default:
		r.from *= cutKept
		c.trust *= trustKept
	}
	c.window = min(c.window, r.from, r.limit)
}

// reduce drains the flow's part of the queue. The friendly window overrules that, unless
// the queue is the flow's own, a probe is under way, or the window was only a jump.
func (c *resilient) reduce(now units.Time) {
	d, r := &c.delay, &c.reduction
	surplus := max(d.queue-d.headroom, 0)
	rtt := d.rtt() + d.ackWait - surplus
	drained := r.from * ratio(rtt, rtt+scale(surplus, queueGain))
	if r.rule == ruleLongQueue {
		drained += step(drained) // this favours the smaller of the flows that share a queue
	}
	c.window = min(drained, r.from, r.limit)
	if c.own() || c.resume.unvalidated(c.latest) {
		c.friendly.limit(c.window)
	} else if d.long() {
		c.probe.consider(now, d, c.srtt)
	}
}
