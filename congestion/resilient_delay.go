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
	// targetQueue, above the noise, stays below where CoDel begins to drop (RFC 8289 §4.3).
	targetQueue = 1300 * time.Microsecond
	// jitterGain, times the root of the negative gaps' mean square, is the delay that reordering adds.
	jitterGain = 2.2
	// headroomGain is the queue that keeps a varying link busy, in standard deviations of a round trip's service.
	headroomGain = 9.8
	// maxStall is the longest stall that is allowed for, on the way there or back.
	maxStall = 120 * time.Millisecond
	// ackWaitMemory is the time constant with which a stall on the way back is forgotten.
	ackWaitMemory = 2 * time.Second
	// routeTime, plus two round trips, is how long a delay must stay flat to be a longer route.
	routeTime = 300 * time.Millisecond
	// A round trip of up to sameRTT times another shows no change of the path.
	sameRTT = 1.25
	// pairMemory is the time over which pairs are averaged.
	pairMemory = 300 * time.Millisecond
	// A queue of up to emptyHeadroom of the headroom is at risk of running dry.
	emptyHeadroom = 0.11
)

// A delayMeter reads the bottleneck from the times at which packets arrive. The first packet
// of a burst times the queue, and the others time the link.
type delayMeter struct {
	started  bool
	size     units.Bytes   // of the packets that are timed
	least    time.Duration // of all one-way delays
	base     time.Duration // the least since the route became longer
	assumed  time.Duration // the queue that the first arrival may have met
	recent   minFilter     // only what outlasts the jitter and the link's stalls is a queue
	pairs    pairMeter
	flat     flatStretch
	previous struct {
		order wire.Order
		delay time.Duration
	}
	burstDelay time.Duration // of the latest burst's first packet
	latestRTT  time.Duration // of that packet
	clockStep  time.Duration
	longestRTT time.Duration // since the last update, less the queue that each burst met

	// update sets the rest.
	updatedAt units.Time
	baseRTT   time.Duration // the round trip with no queue
	queue     time.Duration
	stall     time.Duration
	jitter    time.Duration
	noise     time.Duration // the longest delay that counts as no queue
	headroom  time.Duration // the queue that a varying link needs; a steady link gets none
	ackWait   time.Duration // the longest recent delay on the way back
}

func (d *delayMeter) rtt() time.Duration { return d.baseRTT + d.queue }

// empty reports whether the link is at risk of idling.
func (d *delayMeter) empty() bool { return d.queue <= d.noise }

// target is the longest queue that this flow keeps by choice.
func (d *delayMeter) target() time.Duration { return d.noise + targetQueue }

func (d *delayMeter) long() bool { return d.queue > d.target() }

// latestWaited shows a shallow queue too, which fills and empties faster than the filter follows.
func (d *delayMeter) latestWaited() bool { return d.previous.delay-d.base-d.stall > d.noise }

// linkWindow is what the whole link could use. It is infinite until pairs arrive apart.
func (d *delayMeter) linkWindow(mss float64) float64 {
	if d.pairs.gap <= 0 {
		return math.Inf(1)
	}
	return float64(d.baseRTT+d.target()) / d.pairs.gap * float64(d.size) / mss
}

// add takes in an arrival. Even one that is not timed bounds the queue by its round trip.
func (d *delayMeter) add(f *Fate, minRTT time.Duration) {
	rtt := f.Now.Sub(f.SentAt)
	d.addRTT(rtt)
	if !f.Timed {
		return
	}
	arrivedAt := f.SentAt.Add(f.Delay)
	if !d.started {
		d.started = true
		// What the round trip has gained since the handshake is taken for a queue on the way there.
		d.assumed = max(f.RTT-scale(minRTT, sameRTT), 0)
		d.least = f.Delay - d.assumed
		d.base = d.least
		d.recent = minFilter{arrivedAt, f.Delay, f.Delay}
		d.previous.order, d.size = f.Order, f.Size
	}
	raise := max(f.Delay-(rtt-minRTT)-d.least, 0) // no packet waits longer than its round trip has grown
	d.assumed -= raise
	d.least += raise
	d.base = max(d.base, d.least)
	if f.Size != d.size { // a longer packet takes longer to cross the link
		longer := d.pairs.gap * (float64(f.Size)/float64(d.size) - 1)
		d.base += time.Duration(longer)
		d.pairs.gap += longer
		d.size = f.Size
	}
	if f.Paired && f.Order == d.previous.order+1 {
		d.pairs.add(f.SentAt, min(f.Delay-d.previous.delay, d.pairs.packetTime()+maxStall))
	} else {
		d.least, d.base = min(d.least, f.Delay), min(d.base, f.Delay)
		d.recent.add(arrivedAt, f.Delay, timerNoise+d.jitter+min(d.headroom, d.baseRTT)/3)
		d.flat.samples++
		d.burstDelay = f.Delay
	}
	d.longestRTT = max(d.longestRTT, rtt-(d.burstDelay-d.base))
	d.previous.order, d.previous.delay = f.Order, f.Delay
}

// addRTT also finds the step of this end's clock, as the least difference between two round trips.
func (d *delayMeter) addRTT(rtt time.Duration) {
	if step := (rtt - d.latestRTT).Abs(); step > 0 && (step < d.clockStep || d.clockStep == 0) {
		d.clockStep = step
	}
	d.latestRTT = rtt
}

// update draws the conclusions. Round trips bound them, so that no false time of arrival lasts.
func (d *delayMeter) update(now units.Time, minRTT, srtt time.Duration) {
	p, elapsed := &d.pairs, now.Sub(d.updatedAt)
	d.stall = p.stall(p.square)
	d.jitter = time.Duration(jitterGain * math.Sqrt(p.overtaken))
	if d.clockStep <= coarsestClock {
		d.jitter = max(d.jitter, 2*d.clockStep) // the times of sending and of arrival may each be a step off
	}
	d.queue = max(min(d.recent.least()-d.base, d.latestRTT-minRTT), 0)
	d.baseRTT = max(min(minRTT+d.base-d.least, srtt), minRTT, timerNoise)
	// Reordering makes as many gaps long as it makes negative, and neither it nor the hosts idle the link.
	linkStall := max(p.stall(p.square-3*p.overtaken)-timerNoise/2, 0)
	d.headroom = time.Duration(headroomGain * math.Sqrt(float64(linkStall)*float64(d.baseRTT)))
	d.noise = timerNoise + p.packetTime() + d.jitter + scale(d.headroom, emptyHeadroom)
	remembered := scale(d.ackWait, ratio(ackWaitMemory, ackWaitMemory+elapsed))
	d.ackWait = min(max(remembered, d.longestRTT-d.baseRTT), max(srtt-d.rtt(), 0)+maxStall)
	d.updatedAt, d.longestRTT = now, 0
}

// A minFilter keeps the least delay of the last one or two spans of time.
type minFilter struct {
	since             units.Time
	current, previous time.Duration
}

func (m *minFilter) add(at units.Time, delay, span time.Duration) {
	if at.Sub(m.since) > span {
		*m = minFilter{since: at, current: delay, previous: m.current}
	}
	m.current = min(m.current, delay)
}

func (m *minFilter) least() time.Duration { return min(m.current, m.previous) }

// A flatStretch is a time in which the delay has hardly moved.
type flatStretch struct {
	since     units.Time
	low, high time.Duration
	samples   float64
	// These bound the flow's window in that time.
	smallest, largest float64
}

// followRoute raises the base to a delay that has stayed flat while this flow did not fill
// the link, as a queue would not have. Stalls make the link's rate uncertain, so the window
// must also have moved by more than they could hide.
func (d *delayMeter) followRoute(now units.Time, srtt time.Duration, window float64, full bool) {
	s, delay := &d.flat, d.recent.least()
	s.low, s.high = min(s.low, delay), max(s.high, delay)
	s.smallest, s.largest = min(s.smallest, window), max(s.largest, window)
	// Even on an idle link, a packet may wait for one of another flow's.
	width := timerNoise + d.stall/2 + min(d.pairs.packetTime(), targetQueue)
	flat := s.high-s.low <= width && !d.empty() && !full
	moved := scale(srtt, 1-s.smallest/s.largest) >= 2*d.stall
	lasted := s.samples > initialSegments && now.Sub(s.since) > routeTime+2*srtt
	if flat && !(moved && lasted) {
		return
	}
	if flat {
		d.base = s.low
	}
	*s = flatStretch{since: now, low: delay, high: delay, smallest: window, largest: window}
}

// A pairMeter times the link. Two packets that left together arrive as far apart as the link
// takes for one, whoever else uses it. So only the link's own stalls make those gaps uneven.
type pairMeter struct {
	sentAt units.Time // of the latest
	count  float64
	// These are moving averages over the gaps, in nanoseconds.
	gap, size, square float64
	overtaken         float64 // the squares of the negative ones
}

// add gives a pair more weight where pairs are rare, so that a change is followed as fast.
func (p *pairMeter) add(sentAt units.Time, apart time.Duration) {
	if sentAt > p.sentAt {
		p.count = min(p.count, max(ratio(pairMemory, sentAt.Sub(p.sentAt)), fewSegments))
	}
	p.sentAt = sentAt
	p.count++
	gap := float64(apart)
	p.gap += (gap - p.gap) / p.count
	p.size += (math.Abs(gap) - p.size) / p.count
	p.square += (gap*gap - p.square) / p.count
	p.overtaken += (gap*min(gap, 0) - p.overtaken) / p.count
}

func (p *pairMeter) packetTime() time.Duration { return time.Duration(max(p.gap, 0)) }

// leastPacketTime is two standard errors less, as reordering makes the mean uncertain.
func (p *pairMeter) leastPacketTime() time.Duration {
	variance := 2 * p.overtaken / max(p.count, 1)
	return time.Duration(max(p.gap-2*math.Sqrt(variance), 0))
}

// reordered reports whether packets overtake each other by more than the link takes for one.
func (p *pairMeter) reordered() bool { return p.overtaken > p.gap*max(p.gap, 0) }

// stall is how much longer than the mean that gap is in which a moment is likely to fall.
func (p *pairMeter) stall(square float64) time.Duration {
	return min(max(time.Duration(square/(p.size+1))-p.packetTime(), 0), maxStall)
}
