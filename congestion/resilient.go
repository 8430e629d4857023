package congestion

import (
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

// Counts of segments.
const (
	// minWindow may always be in flight, though the pace goes down to half of it.
	minWindow = 4
	// minRound makes the statistics of a tiny window worth having.
	minRound = 8
	// harmlessQueue rides out a burst of loss on a slow path.
	harmlessQueue = 8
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
	wasLong   bool       // the round before found a long queue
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
	case long && (c.wasLong || congested || c.calm): // one long round alone may be a spike of delay
		c.dip(flight, q, last, congested)
		return
	case congested:
		c.cut(flight, q, crowded)
		return
	case c.phase == starting:
	case c.leftStartUpByChance(q):
		c.resumeStartUp()
	default:
		c.boost = c.nextBoost(q)
	}
	c.wasLong = long && c.phase == cruising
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
