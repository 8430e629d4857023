package congestion

import (
	"math"
	"time"

	"example.com/rudp/catalog"
	"example.com/rudp/internal/spec"
	"example.com/rudp/units"
	"example.com/rudp/wire"
)

func resilientMaker() spec.Maker[constructor] {
	return spec.Maker[constructor]{
		Entry: catalog.Entry{Name: "resilient", Summary: "keeps the queue short, bears random loss, and takes no less than CUBIC would"},
		Make:  func(spec.Values) constructor { return newResilient },
	}
}

const (
	// maxPacketGap is the slowest pace. It leaves several tries within an idle timeout.
	maxPacketGap = 4 * time.Second
	// smallWindow is too few segments to be clocked by ACKs.
	smallWindow = 3.0
	// ownShare is how much of the link a flow must use to call the queue its own.
	ownShare = 0.9
)

// resilient is a paced window that follows the one-way delay, and so is not slowed by
// random loss. It never falls below the window that CUBIC would have, and so is not
// starved by flows that fill the queue. docs/design/controller.md lists the rules.
//
// OnFate measures and OnAck decides, which keeps the work for each packet small.
// Windows are in segments. Below one segment, a window only sets the pace.
type resilient struct {
	sender Sender
	mss    float64
	srtt   time.Duration

	delay delayMeter
	rate  rateMeter
	loss  lossMeter

	window    float64
	gain      float64 // the part of the window to add in a round trip
	trust     float64 // that delay warns of congestion before loss does; at most 1
	reduction reduction
	friendly  friendlyWindow
	probe     queueProbe
	resume    carefulResume

	firstPace units.Rate // until a packet has been timed
	timeouts  int        // since the last arrival
	deepUntil units.Time // the buffer is known to hold well over the target until then

	latest  wire.Order // the latest packet that was acked or lost
	limited bool       // as its Fate said
	credit  float64    // packets since the last ACK that may grow the window
	excess  bool       // one of them was lost beyond the allowance
}

func newResilient(s Sender, start Start) Controller {
	c := &resilient{sender: s, mss: float64(s.MSS()), gain: startGain, trust: 1}
	c.measure(0)
	c.window = firstWindow(start, c.delay.baseRTT, c.mss)
	c.firstPace = min(start.Handshake.Rate, units.Rate(4*c.window*c.mss/c.delay.baseRTT.Seconds()))
	c.friendly.window = c.window
	c.resume = carefulResume{saved: start.Saved, awaited: units.Bytes(math.Floor(c.window) * c.mss)}
	c.allowLoss(0)
	c.loss.allowance = c.loss.depth
	return c
}

func (c *resilient) slowStart() bool { return c.reduction.end == 0 }

// own reports whether the link is busy with this flow's packets alone.
func (c *resilient) own() bool { return c.rate.over(c.delay.pairs.packetTime) > ownShare }

// crowded reports whether the flow has only a few segments in a queue that others keep.
func (c *resilient) crowded() bool { return c.window < initialSegments && !c.delay.empty() && !c.own() }

// Limits spread the window over a round trip that leaves out any queue on the way back.
// What the ACKs wait there is added to the flight instead.
func (c *resilient) Limits() Limits {
	d := &c.delay
	round, flight := d.rtt(), c.window
	if c.own() { // the news of a queue is a round trip old, and part of it has drained
		round -= d.queue / 2
	}
	if r := &c.reduction; c.latest < r.end && r.rule != ruleLongQueue {
		flight = max(flight, r.from) // a pause would pass for a slower path
	}
	pace := units.Rate(c.window * c.mss / round.Seconds())
	if !d.started {
		pace = max(pace, c.firstPace)
	}
	if c.timeouts > 1 {
		pace = units.Rate(math.Ldexp(float64(pace), 1-c.timeouts))
	}
	return Limits{
		Window:  units.Bytes((flight*ratio(d.rtt()+d.ackWait, d.rtt()) + smallWindow) * c.mss),
		Pace:    max(pace, units.Bytes(c.mss).Per(maxPacketGap)),
		NoPairs: c.crowded() && d.pairs.count > smallWindow, // the first few tell a crowd from a link that stalls
		Rule:    c.reduction.rule,
	}
}

// OnSignal heeds only timeouts, each of which after the first halves the pace. Losses come one by one.
func (c *resilient) OnSignal(s Signal) {
	switch s.Response {
	case Collapse, Restart:
		c.timeouts++
	case Undo:
		c.timeouts = 0
	}
}

func (c *resilient) OnMark(m Mark) {
	if m.Order >= c.friendly.recoveryEnd {
		c.friendly.cut(c.sender.NextOrder())
	}
	c.cut(m.Order, ruleMark)
}

func (c *resilient) OnFate(f Fate) {
	d := &c.delay
	c.latest, c.limited = f.Order, f.Limited
	if !f.Lost && c.loss.run >= longestRun && f.SentAt.Sub(d.previous.sentAt) > c.srtt {
		c.endOutage()
	}
	if f.Timed {
		if fall := d.base - f.Delay; fall > 0 { // what was learned at an empty queue met a queue after all
			c.loss.forget(ratio(d.noise, d.noise+fall))
		}
		d.add(&f)
	}
	excess := c.loss.add(&f, d.empty())
	c.rate.add(&f, excess)
	if f.Lost && (excess || !f.Limited) {
		c.friendly.onLoss(f.Order, c.window, c.sender.NextOrder())
	}
	switch {
	case excess:
		c.excess = true
		c.cut(f.Order, ruleExcessLoss)
	case !f.Lost && !f.Limited: // an unused window says nothing of the path
		if f.Order >= max(c.reduction.end, c.resume.first) {
			c.credit++
		}
		if f.Order >= c.friendly.recoveryEnd {
			c.friendly.credit++
		}
	}
}

func (c *resilient) OnAck(a Ack) {
	c.timeouts = min(c.timeouts, 1) // any answer shows that an outage is over
	if a.Delivered > 0 {
		c.timeouts = 0
	}
	c.measure(a.Now)
	c.adjust(&a)
	c.resumeCarefully(&a)
	c.allowLoss(a.Now)
	c.credit, c.excess = 0, false
}

func (c *resilient) measure(now units.Time) {
	if mss := float64(c.sender.MSS()); mss != c.mss {
		c.window *= c.mss / mss
		c.friendly.window *= c.mss / mss
		c.mss = mss
	}
	c.srtt = max(c.sender.SRTT(), timerNoise)
	c.rate.trim(c.window * (1 + 8*ratio(c.delay.pairs.jitter, c.srtt))) // jitter blurs a short span
	if c.delay.followRoute(now, c.srtt, c.own()) {
		c.gain = restartGain
	}
	c.delay.pairs.update(c.window)
	c.delay.update(now, c.sender.MinRTT(), c.srtt, c.trust)
}

func scale(d time.Duration, factor float64) time.Duration { return time.Duration(float64(d) * factor) }

func ratio(a, b time.Duration) float64 { return float64(a) / float64(b) }
