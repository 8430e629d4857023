package congestion

import (
	"math"
	"time"

	"example.com/rudp/units"
	"example.com/rudp/wire"
)

const (
	// timerNoise is the delay that timers and schedulers add by themselves.
	timerNoise = time.Millisecond
	// coarsestClock is the step of Windows' clock by default.
	coarsestClock = 16 * time.Millisecond
	// targetQueue, above the noise, is about where CoDel begins to drop (RFC 8289 §4.3).
	targetQueue = 3 * time.Millisecond
	// headroomGain is the queue that keeps a varying link busy, in standard deviations of a round trip's service.
	headroomGain = 2.55
	// maxStall is the longest stall that is allowed for, on the way there or back.
	maxStall = 130 * time.Millisecond
	// ackWaitMemory is the time constant with which a stall on the way back is forgotten.
	ackWaitMemory = 2 * time.Second
	// routeTime, plus two round trips, is how long a delay must stay flat to be a longer route.
	routeTime = 300 * time.Millisecond
	// pairMemory is the least number of pairs that time the link.
	pairMemory = 120.0
	// linkMargin is how far the window may grow past the link's rate.
	linkMargin = 1.05
)

// A delayMeter reads the bottleneck from the times at which packets arrive. The first packet
// of a burst times the queue, and the others time the link.
type delayMeter struct {
	started  bool
	least    time.Duration // of all one-way delays
	base     time.Duration // the least since the route became longer
	recent   time.Duration // their moving average
	pairs    pairMeter
	flat     flatStretch
	previous struct {
		order  wire.Order
		sentAt units.Time
		delay  time.Duration
	}
	latestRTT  time.Duration
	longestRTT time.Duration // since the last update
	clockStep  time.Duration // the least difference seen between two round trips

	// update sets the rest.
	updatedAt units.Time
	baseRTT   time.Duration // the round trip with no queue
	queue     time.Duration
	noise     time.Duration // the longest delay that is no queue at all
	headroom  time.Duration // the queue that a varying link needs; a steady link gets none
	ackWait   time.Duration // the longest recent time from an arrival to the news of it, above the least
}

func (d *delayMeter) rtt() time.Duration { return d.baseRTT + d.queue }

// empty reports whether the link is at risk of idling.
func (d *delayMeter) empty() bool { return d.queue <= d.noise+d.headroom/2 }

// target is the longest queue that this flow keeps by choice.
func (d *delayMeter) target() time.Duration { return d.noise + targetQueue + d.headroom*8/5 }

// linkWindow is a little more than the whole link could use. It gives the link the benefit of any doubt.
func (d *delayMeter) linkWindow() float64 {
	p := &d.pairs
	packetTime := float64(p.packetTime) - 2*math.Sqrt(float64(p.stall)*p.sizes)/(p.count+1)
	if packetTime <= 0 {
		return math.Inf(1)
	}
	return linkMargin * float64(d.baseRTT+d.noise+targetQueue+d.headroom) / packetTime
}

// add takes in a timed arrival.
func (d *delayMeter) add(f *Fate) {
	switch sentGap, rise := f.SentAt.Sub(d.previous.sentAt), min(f.Delay-d.previous.delay, d.pairs.packetTime+maxStall); {
	case !d.started:
		d.started = true
		d.least, d.base = f.Delay, f.Delay
		d.recent = f.Delay
	case sentGap > 0:
		d.least, d.base = min(d.least, f.Delay), min(d.base, f.Delay)
		weight := min(ratio(sentGap, sentGap+d.baseRTT/4), 0.7)
		if f.Delay < d.recent { // only what persists is a queue
			weight = max(weight, 0.25)
		}
		d.recent += scale(f.Delay-d.recent, weight)
		if step := (f.Now.Sub(f.SentAt) - d.latestRTT).Abs(); step > 0 && (step < d.clockStep || d.clockStep == 0) {
			d.clockStep = step
		}
		d.latestRTT = f.Now.Sub(f.SentAt)
		d.longestRTT = max(d.longestRTT, d.latestRTT)
		if rise > 0 && d.pairs.together() { // pairs seldom straddle the stalls between batches
			d.pairs.addStall(float64(rise))
		}
	case f.Paired && f.Order == d.previous.order+1:
		d.pairs.add(float64(rise))
	}
	d.previous.order, d.previous.sentAt = f.Order, f.SentAt
	d.previous.delay = f.Delay
}

// update draws the conclusions. Round trips bound them, so that no false time of arrival lasts.
func (d *delayMeter) update(now units.Time, minRTT, srtt time.Duration, trust float64) {
	p := &d.pairs
	if d.clockStep > coarsestClock/2 && d.clockStep <= coarsestClock { // a coarse clock is as good as a stall
		p.stall, p.orderlyStall = max(p.stall, d.clockStep), max(p.orderlyStall, float64(d.clockStep)/4)
	}
	if p.stall > max(minRTT, coarsestClock/2) { // a coarse clock may time a round trip as none
		minRTT = max(minRTT, min(srtt, coarsestClock))
	}
	d.queue = max(min(d.recent-d.base, d.latestRTT-minRTT)-p.jitter, 0)
	d.baseRTT = max(min(minRTT+d.base-d.least, srtt), minRTT, timerNoise) + p.jitter
	d.noise = timerNoise + p.packetTime*6/5 + time.Duration(p.orderlyStall) + p.jitter*3/4
	d.headroom = time.Duration(trust * headroomGain * math.Sqrt(p.orderlyStall*float64(d.baseRTT)))
	wait := min(d.longestRTT, max(srtt, d.rtt())+maxStall) - d.rtt()
	d.ackWait = max(scale(d.ackWait, ratio(ackWaitMemory, ackWaitMemory+now.Sub(d.updatedAt))), wait)
	d.updatedAt, d.longestRTT = now, 0
}

// A flatStretch is a time in which the delay has hardly moved.
type flatStretch struct {
	since     units.Time
	low, high time.Duration
	samples   int
}

// followRoute raises the base to a delay that has stayed flat while this flow did not
// fill the link, as a queue would not have. It reports whether it did.
func (d *delayMeter) followRoute(now units.Time, srtt time.Duration, own bool) bool {
	if d.longestRTT == 0 { // nothing was timed
		return false
	}
	s := &d.flat
	s.low, s.high = min(s.low, d.recent), max(s.high, d.recent)
	s.samples++
	flat := s.high-s.low <= timerNoise+d.pairs.stall/2 && !d.empty() && !own
	if flat && (s.samples < 12 || now.Sub(s.since) <= routeTime+2*srtt) {
		return false
	}
	if flat {
		d.base = s.low
	}
	*s = flatStretch{since: now, low: d.recent, high: d.recent}
	return flat
}

// A pairMeter times the link. Two packets that left together arrive as far apart as the link
// takes for one, whoever else uses it. So only the link's own stalls make those gaps uneven.
type pairMeter struct {
	count float64
	// These are sums over the gaps, in nanoseconds.
	gaps, sizes, squares float64
	early, overtaken     float64 // the sizes and the squares of the negative ones

	packetTime   time.Duration
	stall        time.Duration // how much longer the gap is that a moment falls in
	jitter       time.Duration // the mean delay that reordering adds, which is no queue
	orderlyStall float64       // as much of that as neither reordering nor the hosts explain
}

func (p *pairMeter) add(gap float64) {
	p.count++
	p.gaps += gap
	p.addStall(math.Abs(gap))
	if gap < 0 {
		p.early -= gap
		p.overtaken += gap * gap
	}
}

func (p *pairMeter) addStall(gap float64) {
	p.sizes += gap
	p.squares += gap * gap
}

// together reports whether pairs arrive with no gap to speak of.
func (p *pairMeter) together() bool { return p.count > 0 && p.packetTime < timerNoise/32 }

func (p *pairMeter) update(window float64) {
	if keep := max(pairMemory, 3*window) / p.count; keep < 1 {
		p.count *= keep
		p.gaps *= keep
		p.sizes *= keep
		p.squares *= keep
		p.early *= keep
		p.overtaken *= keep
	}
	if p.sizes > 0 {
		p.packetTime = time.Duration(max(p.gaps/p.count, 0))
		p.stall = min(max(time.Duration(p.squares/p.sizes)-p.packetTime, 0), maxStall)
		p.jitter = time.Duration(2.6 * p.early / p.count)
		p.orderlyStall = max(float64(p.stall-timerNoise/2)-2.5*p.overtaken/p.sizes, 0)
	}
}
