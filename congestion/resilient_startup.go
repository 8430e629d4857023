package congestion

import (
	"math"
	"time"

	"example.com/rudp/units"
)

const (
	// startGain is the growth of the window in one round of start-up.
	startGain = 2.3
	// startPace is just above what that growth needs, so that a shallow queue
	// overflows only when the link is full.
	startPace = 1.7
)

// startUp is what resilient keeps while it looks for the link's rate.
type startUp struct {
	got    float64 // the most of any round
	stalls int     // rounds in a row without growth

	// The stretch for which the queue has been long.
	longSince     units.Time
	longDelivered units.Bytes
	longSamples   int

	mayResume bool // it ended just now, for a queue that may not be its own
	resumed   bool

	best     units.Rate
	settling bool // start-up has ended, and its last packets are still arriving
}

// initialWindow is 32 segments up to an RTT of 40 ms. On longer paths, where each
// round is dear, it grows to 128, which is still a lower rate.
func initialWindow(s Sender, start Start) float64 {
	if start.Window > 0 {
		return float64(start.Window)
	}
	stretch := math.Sqrt(float64(s.MinRTT()) / float64(40*time.Millisecond))
	return 32 * min(max(stretch, 1), 4) * float64(s.MSS())
}

// onStartUpAck grows the window, no faster than deliveries grow, and ends start-up
// when the queue has been a quarter of the RTT for an eighth of it.
func (c *resilient) onStartUpAck(a Ack) {
	u, empty := &c.startUp, c.gauge.empty()
	arriving := max(c.loss.floor.arriving(), 0.7)
	if !a.Limited {
		grown := c.window + (startGain-1)*float64(a.Delivered)/arriving
		c.window = max(c.window, min(grown, startGain*float64(a.PerRTT)/arriving+c.segments(16)))
	}
	u.longDelivered += a.Delivered
	switch stretch := a.Now.Sub(u.longSince); {
	case a.RTT == 0:
	case a.Limited || a.RTT < empty+max(empty/4, timerNoise, c.gauge.jitter):
		u.longSince = 0
	case u.longSince == 0:
		u.longSince, u.longDelivered, u.longSamples = a.Now, 0, 0
	default:
		u.longSamples++
		if stretch >= max(empty/8, timerNoise) && u.longDelivered >= 16*c.sender.MSS() && u.longSamples >= 3 {
			c.sawQueue, u.mayResume = true, !u.resumed
			pipe := float64(u.longDelivered.Per(stretch).Over(empty)) / arriving
			c.reduce(checking, min(c.window, 1.25*pipe), ruleQueueFilled)
		}
	}
}

// judgeStartUp ends start-up for excess loss at a queue, or after two rounds that
// lost too much or delivered no more. One such round may be a burst on the link.
func (c *resilient) judgeStartUp(q queue, crowded bool) (over, innocent bool) {
	u, r := &c.startUp, &c.round
	overshot := c.loss.overshot(r.loss)
	if u.stalls++; !overshot && (r.limited || r.got > 1.25*u.got) {
		u.stalls = 0
	}
	u.got = max(u.got, r.got)
	return crowded || overshot && q.delay > 0 || u.stalls >= 2, u.stalls == 0
}

// leftStartUpByChance reports whether the loss that ended start-up has turned
// out to be the path's own, with no sign yet of the link's limit.
func (c *resilient) leftStartUpByChance(q queue) bool {
	return !c.startUp.resumed && !c.sawQueue && q.delay == 0 && c.loss.pairs.random() && !c.round.limited
}

// resumeStartUp happens at most once.
func (c *resilient) resumeStartUp() { c.phase, c.startUp = starting, startUp{resumed: true} }

// settleStartUp corrects the window once start-up's last packets are in. They
// kept the link full for a whole round trip, and so give the best measure of it.
func (c *resilient) settleStartUp(f Fate) {
	u := &c.startUp
	if c.phase != starting && !u.settling {
		return
	}
	u.best = max(u.best, f.Delivered.Per(f.Interval))
	if u.settling && f.Order >= c.from {
		u.settling = false
		c.window = max(c.window, float64(u.best.Over(c.gauge.empty()))/c.loss.floor.arriving())
	}
}
