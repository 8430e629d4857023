package congestion

import (
	"math"

	"example.com/rudp/catalog"
	"example.com/rudp/internal/spec"
	"example.com/rudp/trace"
	"example.com/rudp/units"
	"example.com/rudp/wire"
)

func resilientMaker() spec.Maker[constructor] {
	return spec.Maker[constructor]{
		Entry: catalog.Entry{Name: "resilient", Summary: "backs off for delay, and for loss above the path's own"},
		Make:  func(spec.Values) constructor { return newResilient },
	}
}

const (
	ruleQueueFilled trace.Rule = "start-up filled the queue (docs/controller.md)"
	ruleExcessLoss  trace.Rule = "loss above the path's floor (docs/controller.md)"
	ruleCrowded     trace.Rule = "pairs of packets show a full queue (docs/controller.md)"
	ruleLongQueue   trace.Rule = "standing queue (docs/controller.md)"
	ruleUnused      trace.Rule = "window far above what arrives (docs/controller.md)"
	ruleBlackout    trace.Rule = "the path was silent (docs/controller.md)"
)

// Counts of segments.
const (
	// minWindow may always be in flight, though the pace goes down to half of it.
	minWindow = 4
	// minRound makes the statistics of a tiny window worth having.
	minRound = 8
	// harmlessQueue rides out a burst of loss on a slow path.
	harmlessQueue = 8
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

type phase int

const (
	starting phase = iota
	cruising
	checking // the round after a cut, without growth
	dipping  // the round that drains the queue, to measure the path without it
)

// resilient is a paced window that backs off for a standing queue, and for loss
// above the floor that the path has by itself. It decides once in a round trip.
// docs/controller.md gives the reason for each rule.
type resilient struct {
	sender Sender
	phase  phase
	window float64 // bytes
	boost  float64 // bytes per round, while the link has room
	rule   trace.Rule

	gauge    gauge
	loss     lossJudge
	sawQueue bool // so an empty one means that there is room
	shallow  bool // the last cut found a queue too short to absorb a burst
	startUp  startUp

	round     round
	lastGot   float64    // of the round before
	from      wire.Order // packets before it left under an older window
	calm      bool       // this round is one of the two after a reduction
	afterLoss bool
	dark      bool // the retransmission timer expired, and nothing has arrived since

	beforeDip struct {
		window float64
		rate   float64 // bytes per second
	}
}

// A round is the packets of one round trip.
type round struct {
	end     wire.Order // wire.NoOrder until its first fate
	loss    tally
	rtts    reading
	got     float64 // the most bytes that arrived during one packet's flight
	limited bool
}

func newResilient(s Sender, start Start) Controller {
	c := &resilient{sender: s, window: initialWindow(s, start), round: round{end: wire.NoOrder}}
	if s.MinRTT() > 0 {
		c.gauge.sample(s.MinRTT())
	}
	return c
}

func (c *resilient) segments(n float64) float64 { return n * float64(c.sender.MSS()) }

func (c *resilient) Limits() Limits {
	gain, rtt := 1.2, c.sender.SRTT()
	switch {
	case c.phase == starting:
		gain = startPace
	case c.phase != cruising:
		gain, rtt = 1, min(c.gauge.empty(), rtt)
	case c.shallow:
		gain = 1.05
	}
	return Limits{
		Window: units.Bytes(max(c.window, c.segments(minWindow))),
		Pace:   units.Bytes(gain * c.window).Per(rtt),
		Rule:   c.rule,
	}
}

// OnSignal heeds only timeouts. Single losses come as fates.
func (c *resilient) OnSignal(s Signal) {
	if s.Response == Collapse || s.Response == Undo {
		c.dark = s.Response == Collapse
	}
}

func (c *resilient) OnAck(a Ack) {
	if a.RTT > 0 {
		c.gauge.sample(a.RTT)
		if a.Echo >= c.from {
			c.round.rtts.add(a.RTT)
		}
	}
	if c.phase == starting {
		c.onStartUpAck(a)
	}
}

func (c *resilient) OnFate(f Fate) {
	if c.dark {
		c.onBlackout()
	}
	afterLoss := c.afterLoss
	c.afterLoss = f.Lost
	c.settleStartUp(f)
	if f.Order < c.from {
		return
	}
	r := &c.round
	if r.end == wire.NoOrder {
		r.end = c.sender.NextOrder()
	}
	r.loss.count(f.Lost, afterLoss)
	c.loss.pairs.observe(f, afterLoss)
	r.got, r.limited = max(r.got, float64(f.Delivered)), r.limited || f.Limited
	if c.phase == cruising && !f.Limited {
		c.window += (c.increase() + c.boost) * float64(f.Size) / c.window
	}
	if !f.Lost && r.rtts.count > 0 && (f.Order+1 >= r.end && r.loss.chances >= minRound || afterLoss && c.alarmedEarly()) {
		c.endRound(f)
	}
}

// increase returns the steady growth per round. Scaling it by the RTT keeps up
// with CUBIC in a deep buffer, and scaling it by the floor makes up for false alarms.
func (c *resilient) increase() float64 {
	segments := max(0.5, 20*c.sender.SRTT().Seconds()) * (1 + 5*(1-c.loss.floor.arriving()))
	if c.gauge.shared() { // CUBIC's slow start has taken the buffer, and there is that much more to win back
		segments *= min(math.Pow(float64(c.gauge.empty())/float64(c.gauge.leastEver), 0.65), 4)
	}
	return min(c.segments(segments), c.window/10)
}

// alarmedEarly reports whether the round has lost more than a whole one may.
func (c *resilient) alarmedEarly() bool {
	q, whole := c.gauge.read(c.round.rtts), c.round.loss
	if c.phase == starting {
		return q.delay > 0 && c.loss.overshot(whole)
	}
	whole.chances = max(whole.chances, minRound, c.window/c.segments(1)*c.loss.floor.arriving())
	return !c.calm && c.loss.excessive(whole, q)
}

func (c *resilient) endRound(last Fate) {
	r := c.round
	if c.phase == dipping {
		c.gauge.restart(r.rtts)
	}
	c.gauge.learn(r.rtts)
	q, empty := c.gauge.read(r.rtts), c.gauge.empty()
	c.sawQueue = c.sawQueue || q.delay > 2*c.gauge.resolution(r.rtts)
	congested, crowded := c.judge(q)

	// flight is the window that was really in use, lost packets included.
	flight := c.window
	if !r.limited {
		flight = min(flight, max(r.got, c.lastGot)/c.loss.floor.arriving())
	}
	if most := 1.5*flight + c.segments(minWindow); c.window > most && c.phase != starting {
		c.window, c.rule = most, ruleUnused
	}
	long := c.phase != starting && !r.limited && q.delay > scale(empty, longQueue)+2*timerNoise &&
		flight*float64(q.delay)/float64(empty+q.delay) > c.segments(harmlessQueue)
	switch {
	case c.phase == dipping:
		c.endDip()
		r.got = c.window
	case long:
		c.dip(flight, q, last, congested)
		return
	case congested:
		c.cut(flight, q, crowded)
		return
	case c.phase == starting:
	case c.leftStartUpByChance(q):
		c.resumeStartUp()
	case q.delay > 0 && q.delay < empty/5 && !r.limited && c.loss.pairs.random() && !c.loss.uneasy():
		c.boost = firstBoost * c.window // a lossy path needs a short queue to stay busy
	case q.standing, r.limited:
		c.boost = 0
	case c.loss.uneasy():
		c.boost /= 2
	default:
		c.boost = min(max(1.5*c.boost, firstBoost*c.window), c.window/4)
	}
	if !c.calm {
		c.startUp.mayResume = false
	}
	if c.calm = c.phase == checking || c.phase == dipping; c.calm {
		c.phase = cruising
	}
	c.round, c.lastGot = round{end: c.sender.NextOrder()}, r.got
}

// judge gives the verdict on the round's loss, and learns the floor from it if it may.
func (c *resilient) judge(q queue) (congested, crowded bool) {
	j, lost := &c.loss, c.round.loss
	j.add(lost)
	crowded = j.crowded(lost)
	congested = crowded || j.excessive(lost, q) || j.excessive(j.recent, q)
	innocent := c.calm || c.sawQueue && !congested
	if c.phase == starting {
		congested, innocent = c.judgeStartUp(q, crowded)
	}
	switch {
	case c.calm && crowded: // backing off did not help, so the floor hides congestion
		j.floor.discount(0.5)
	case q.delay > 0 && !j.pairs.random(): // nothing confirms the floor
		j.floor.discount(0.96)
	case innocent && !crowded && !q.standing:
		j.learn(lost)
	}
	return congested, crowded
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
	c.boost, c.calm = 0, true
	c.loss.answered()
	c.from, c.round, c.lastGot = c.sender.NextOrder(), round{end: wire.NoOrder}, 0
}
