package congestion

import (
	"math"

	"example.com/rudp/trace"
	"example.com/rudp/wire"
)

// This file holds the ways in which resilient moves its window.

const (
	ruleQueueFilled trace.Rule = "start-up filled the queue (docs/controller.md)"
	ruleExcessLoss  trace.Rule = "loss above the path's floor (docs/controller.md)"
	ruleCrowded     trace.Rule = "pairs of packets show a full queue (docs/controller.md)"
	ruleLongQueue   trace.Rule = "standing queue (docs/controller.md)"
	ruleUnused      trace.Rule = "window far above what arrives (docs/controller.md)"
	ruleBlackout    trace.Rule = "the path was silent (docs/controller.md)"
)

const (
	// longQueue, as a part of the empty path's RTT, calls for a dip.
	longQueue = 0.6
	// The window during and after a dip, as a part of what fills the path.
	duringDip, afterDip, afterSharedDip = 0.85, 1.15, 1.45
	// deepestCut is a little milder than CUBIC's, which meets fewer of the drops.
	deepestCut = 0.75
	// firstBoost, as a part of the window, grows by half in each round that finds
	// the queue empty.
	firstBoost = 0.015
)

// increase returns the steady growth per round. Scaling it by the RTT keeps up
// with CUBIC in a deep buffer, and scaling it by the floor makes up for false alarms.
func (c *resilient) increase() float64 {
	segments := max(0.5, 20*c.sender.SRTT().Seconds()) * (1 + 5*(1-c.loss.floor.arriving()))
	if c.gauge.shared() { // CUBIC's slow start has taken the buffer, and there is that much more to win back
		segments *= min(math.Pow(float64(c.gauge.empty())/float64(c.gauge.leastEver), 0.85), 4)
	}
	return min(c.segments(segments), c.window/10)
}

// nextBoost returns the extra growth for the next round: more and more while the
// link has room, and none once a queue stands.
func (c *resilient) nextBoost(q queue) float64 {
	switch uneasy := c.loss.uneasy(); {
	case c.round.limited:
		return 0
	case q.delay > 0 && q.delay < c.gauge.empty()/5 && c.loss.pairs.random() && !uneasy:
		return firstBoost * c.window // a lossy path needs a short queue to stay busy
	case q.standing:
		return 0
	case uneasy:
		return c.boost / 2
	}
	return min(max(1.5*c.boost, firstBoost*c.window), c.window/4)
}

// cut answers congestive loss: by as much as drains the queue that can be seen,
// or by a tenth where none can.
func (c *resilient) cut(flight float64, q queue, crowded bool) {
	empty := c.gauge.empty()
	full := max(c.gauge.latest, empty+q.delay)
	keep, rule := min(max(0.99*float64(empty)/float64(full), deepestCut), 0.96), ruleExcessLoss
	c.shallow = full < empty+empty/8 && !c.loss.pairs.random()
	if crowded {
		rule = ruleCrowded
	}
	if crowded || full < empty+c.gauge.resolution(c.round.rtts) {
		keep = min(keep, 0.9)
	} else {
		flight = min(c.window, 1.15*flight) // it was measured before the queue was full
	}
	c.reduce(checking, keep*flight, rule)
}

// dip drains this flow's part of the queue for one round. What delay remains is
// others' doing, and the flow then competes at that level.
func (c *resilient) dip(flight float64, q queue, last Fate, congested bool) {
	empty := c.gauge.empty()
	rate := flight / (empty + q.delay).Seconds()
	if latest := float64(last.Delivered.Per(last.Interval)) / c.loss.floor.arriving(); latest < 0.6*rate {
		rate = latest // the link has slowed within the round
	}
	c.beforeDip.window, c.beforeDip.rate, c.shallow = c.window, rate, false
	if congested {
		c.beforeDip.window = deepestCut * flight
	}
	c.reduce(dipping, duringDip*rate*empty.Seconds(), ruleLongQueue)
}

// endDip brings the window back: to a short queue if the flow is alone, and
// further if others fill the queue whatever it does.
func (c *resilient) endDip() {
	level := afterDip
	if c.gauge.shared() {
		level = afterSharedDip
	}
	c.window = max(c.segments(minWindow/2), min(c.beforeDip.window, level*c.beforeDip.rate*c.gauge.empty().Seconds()))
	if c.window < 0.6*c.beforeDip.window { // the link has slowed, or it only stalled
		c.boost = c.window / 4
	}
	if c.gauge.shared() && c.startUp.mayResume { // it was their queue that ended start-up
		c.resumeStartUp()
	}
	c.startUp.mayResume = false
}

// onBlackout halves the window and lets it come back fast: an outage says that
// the path may have changed, not that it is congested.
func (c *resilient) onBlackout() {
	next := cruising
	switch c.phase {
	case starting:
		next = starting
	case dipping:
		c.window = c.beforeDip.window
	}
	c.reduce(next, c.window/2, ruleBlackout)
	c.dark, c.boost = false, c.window/4
}

// reduce sets the window, and ignores the packets that are already on their way.
func (c *resilient) reduce(next phase, window float64, rule trace.Rule) {
	c.startUp.settling = c.phase == starting && next == checking
	c.phase, c.window, c.rule = next, max(window, c.segments(minWindow/2)), rule
	c.boost, c.calm, c.wasLong = 0, true, false
	c.loss.answered()
	c.from, c.round, c.lastGot = c.sender.NextOrder(), round{end: wire.NoOrder}, 0
}
