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
	// fewSegments are the least that keep an ACK clock going, or that make an average.
	fewSegments = 3.0
	// ownShare is how much of the link a flow must use to call the queue its own.
	ownShare = 0.8
	// Below fullShare, a flow cannot keep a queue by itself.
	fullShare = 0.93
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
	loss  lossMeter

	window    float64
	gain      float64 // the part of the window to add in a round trip
	trust     float64 // that the window can grow without causing loss; at most 1
	queued    bool    // a long queue has been seen
	reduction reduction
	friendly  friendlyWindow
	probe     queueProbe
	resume    carefulResume

	handshakeRate units.Rate
	timeouts      int        // since the last arrival
	silenceEnd    wire.Order // the first packet after the latest timeout was answered

	latest  wire.Order // the latest packet that was acked or lost
	limited bool       // as its Fate said
	credit  float64    // packets since the last ACK that may grow the window
	excess  bool       // one of them was lost beyond the allowance
}

func newResilient(s Sender, start Start) Controller {
	c := &resilient{sender: s, mss: float64(s.MSS()), gain: startGain, trust: 1, handshakeRate: start.Handshake.Rate}
	c.measure(0)
	c.window = firstWindow(start, c.delay.baseRTT, c.mss)
	c.friendly.window = c.window
	c.resume = carefulResume{saved: start.Saved, awaited: units.Bytes(math.Floor(c.window) * c.mss)}
	c.allowLoss()
	c.loss.allowance = c.loss.depth
	return c
}

func (c *resilient) slowStart() bool { return c.reduction.end == 0 }

// share is how much of the link this flow surely uses.
func (c *resilient) share() float64 {
	window := c.window
	if c.latest < c.reduction.end { // the queue is still that of the window before
		window = max(window, c.reduction.from)
	}
	return window * ratio(c.delay.pairs.leastPacketTime(), c.delay.rtt())
}

// own reports whether the link is busy with this flow's packets alone.
func (c *resilient) own() bool { return c.share() > ownShare }

// shared reports whether the latest packet waited behind those of other flows.
func (c *resilient) shared() bool { return c.delay.latestWaited() && !c.own() }

// Limits spread the window over a round trip that leaves out any queue on the way back.
// What the ACKs wait there is added to the flight instead.
func (c *resilient) Limits() Limits {
	d := &c.delay
	pace := units.Rate(c.window * c.mss / d.rtt().Seconds())
	if c.slowStart() {
		pace = c.startPace(pace)
	}
	if c.timeouts > 1 {
		pace = units.Rate(math.Ldexp(float64(pace), 1-c.timeouts))
	}
	return Limits{
		Window:    units.Bytes((c.window*ratio(d.rtt()+d.ackWait, d.rtt()) + fewSegments) * c.mss),
		Pace:      max(pace, units.Bytes(c.mss).Per(maxPacketGap)),
		Congested: c.latest < c.reduction.end && c.reduction.rule != ruleLongQueue,
		Rule:      c.reduction.rule,
	}
}

// OnSignal heeds only timeouts, for losses come one by one. The first halves the window,
// which then grows as at the start. Each later one halves the pace.
func (c *resilient) OnSignal(s Signal) {
	switch s.Response {
	case Collapse:
		c.window /= 2
		c.gain = startGain
		fallthrough
	case Restart:
		c.timeouts++
		c.silenceEnd = math.MaxInt64
	}
}

func (c *resilient) OnMark(m Mark) {
	if m.Order >= c.friendly.recoveryEnd {
		c.friendly.cut(1, c.sender.NextOrder())
	}
	c.cut(m.Order, ruleMark)
}

func (c *resilient) OnFate(f Fate) {
	c.latest, c.limited = f.Order, f.Limited
	if !f.Lost {
		c.onArrival(&f)
	}
	excess := c.loss.add(&f, c.delay.empty(), c.slowStart())
	switch {
	case f.Limited && !excess: // an unused window says nothing of the path
	case f.Lost:
		c.onLoss(f.Order, excess)
	default:
		if f.Order >= max(c.reduction.end, c.resume.first) {
			c.credit++
		}
		if f.Order >= c.friendly.recoveryEnd {
			c.friendly.credit++
		}
	}
}

// onArrival lets the window grow as at the start, if the first queue turns out to have been on the way back.
func (c *resilient) onArrival(f *Fate) {
	d := &c.delay
	assumed := d.assumed
	d.add(f, c.sender.MinRTT())
	if assumed > d.target() && d.assumed <= d.target() {
		c.gain = startGain
	}
}

func (c *resilient) OnAck(a Ack) {
	if c.timeouts > 0 {
		c.silenceEnd = c.sender.NextOrder()
	}
	c.timeouts = min(c.timeouts, 1) // any answer shows that an outage is over
	if a.Delivered > 0 {
		c.timeouts = 0
	}
	c.measure(a.Now)
	c.adjust(&a)
	c.resumeCarefully(&a)
	c.allowLoss()
	c.credit, c.excess = 0, false
}

func (c *resilient) measure(now units.Time) {
	if mss := float64(c.sender.MSS()); mss != c.mss {
		c.window *= c.mss / mss
		c.friendly.window *= c.mss / mss
		c.mss = mss
	}
	c.srtt = max(c.sender.SRTT(), timerNoise)
	if c.limited { // a few packets do not show that the way back has cleared
		c.delay.updatedAt = now
	}
	c.delay.followRoute(now, c.srtt, c.window, c.share() > fullShare)
	c.delay.update(now, c.sender.MinRTT(), c.srtt)
}

func scale(d time.Duration, factor float64) time.Duration { return time.Duration(float64(d) * factor) }

func ratio(a, b time.Duration) float64 { return float64(a) / float64(b) }
