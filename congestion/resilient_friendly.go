package congestion

import (
	"math"
	"time"

	"example.com/rudp/units"
	"example.com/rudp/wire"
)

const (
	// friendlyAlpha is below CUBIC's increase of 0.53 segments, as a paced flow loses fewer packets.
	friendlyAlpha = 0.42
	// A small window adds only crowdGain of itself, so that a crowd settles where TCP's
	// timeouts make it, however far below one segment that is.
	crowdGain = 0.098

	// A shared queue of over probeQueue starts a probe, which fails after probeRounds.
	probeQueue  = 16 * time.Millisecond
	probeRounds = 4.0
	// It succeeds once drainedShare of the queue is left, for many small windows keep a little of it.
	drainedShare = 0.29
	// toleranceHalfLife is how soon a queue that others kept is probed again.
	toleranceHalfLife = 15 * time.Second
)

// A friendlyWindow is the window that a CUBIC flow would have in this flow's place (RFC 9438).
// Every loss counts against it, random or not.
type friendlyWindow struct {
	window      float64
	curve       curve
	recoveryEnd wire.Order
	credit      float64 // packets since the last ACK that may grow it
	ackedAt     units.Time
}

// onLoss counts a part of the loss, if a smaller window than the real one would have met only
// that part. Each further loss in a flight takes a step, as it would bring TCP nearer a timeout.
func (w *friendlyWindow) onLoss(order wire.Order, real float64, next wire.Order) {
	part := min(w.window/real, 1)
	if order < w.recoveryEnd {
		w.window -= part * step(w.window)
	} else {
		w.cut(part, next)
	}
}

func (w *friendlyWindow) cut(part float64, next wire.Order) {
	w.curve = curve{max: w.window}
	w.window *= 1 - part*(1-cubicBeta)
	w.recoveryEnd = next
}

// limit lowers the window, and starts the curve from there.
func (w *friendlyWindow) limit(window float64) {
	if window < w.window {
		w.window = window
		w.curve = curve{max: window}
	}
}

// growFriendly raises the friendly window for a part of a round.
func (c *resilient) growFriendly(a *Ack, rounds float64) {
	w := &c.friendly
	elapsed := min(a.Now.Sub(w.ackedAt), c.srtt)
	w.credit, w.ackedAt = 0, a.Now
	if rounds == 0 {
		return
	}
	if c.slowStart() {
		w.window = c.window
		return
	}
	if a.Paths > 1 {
		// Reno's window goes with the root of its increase, and CUBIC's with the speed of its curve to the power 3/4.
		share := 1 / float64(a.Paths)
		rounds *= share * share
		elapsed = scale(elapsed, math.Pow(share, 4.0/3))
	}
	if !w.curve.begun {
		w.curve.begin(w.window)
	}
	alpha := min(friendlyAlpha, crowdGain*w.window)
	w.curve.t += elapsed.Seconds()
	w.curve.reno += min(alpha*rounds, w.window)
	w.window = max(w.window, w.curve.reno, min(w.curve.at(w.curve.t), w.window*(1+alpha*rounds)))
}

// A queueProbe takes the flow's part out of a shared queue for a moment, to learn whether that
// will drain. If all who share it are resilient, they probe together and it does. If it
// does not, they tolerate it up to the next power of two, where they probe together again.
type queueProbe struct {
	active    bool
	began     units.Time
	until     units.Time
	rtt       time.Duration // when it began
	tolerated time.Duration
}

func (p *queueProbe) consider(now units.Time, d *delayMeter, srtt time.Duration) {
	p.tolerated = max(p.tolerated, probeQueue)
	if p.active || d.queue <= p.tolerated {
		return
	}
	*p = queueProbe{active: true, began: now, until: now.Add(scale(srtt, probeRounds)), rtt: d.rtt(), tolerated: p.tolerated}
	for p.tolerated < min(d.queue, time.Minute) {
		p.tolerated *= 2
	}
}

// followProbe ends a probe. Where others have lengthened the queue meanwhile, the flow takes back
// the rate that it had, up to half of the link.
func (c *resilient) followProbe(now units.Time) {
	p, d := &c.probe, &c.delay
	w := &c.friendly
	switch {
	case p.active && (!d.long() || d.queue < scale(p.rtt-d.baseRTT, drainedShare)):
		*p = queueProbe{}
		w.limit(c.window)
	case p.active && now >= p.until:
		p.active = false
		if window := min(w.window*ratio(d.rtt(), p.rtt), ratio(d.rtt()/2, d.pairs.packetTime()+1)); window > w.window {
			w.window, w.curve = window, curve{}
		}
	case now.Sub(p.began) > max(toleranceHalfLife, 30*d.rtt()):
		p.tolerated /= 2
		p.began = now
	}
}
