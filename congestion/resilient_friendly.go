package congestion

import (
	"math"
	"time"

	"example.com/rudp/units"
	"example.com/rudp/wire"
)

const (
	// friendlyAlpha is the additive increase, in segments a round trip. It is below CUBIC's
	// 0.53, for this flow has neither TCP's bursts nor its timeouts to slow it.
	friendlyAlpha = 0.48
	// A small window adds only crowdGain times its crowdPower, so that a crowd settles
	// where TCP's timeouts make it, however far below one segment that is. They matter less
	// where a round trip takes seconds.
	crowdGain  = 0.09
	crowdPower = 1.1
	// furtherCut is what each further loss in a flight takes from a small window, as TCP's timeouts would.
	furtherCut = 0.25

	// A shared queue of over probeQueue starts a probe, which fails after probeRounds.
	probeQueue  = 16 * time.Millisecond
	probeRounds = 2.6
	// toleranceHalfLife is how soon a queue that others kept is probed again.
	toleranceHalfLife = 12 * time.Second
)

// A friendlyWindow is the window that a CUBIC flow would have in this flow's place (RFC 9438).
// Every loss counts against it, random or not.
type friendlyWindow struct {
	window      float64
	curve       curve
	recoveryEnd wire.Order
	losses      float64 // that such a flow would have had, less those that it has answered
	credit      float64 // packets since the last ACK that may grow it
	ackedAt     units.Time
}

// onLoss counts a part of the loss, if a smaller window than the real one would have met only that part.
func (w *friendlyWindow) onLoss(order wire.Order, real float64, next wire.Order) {
	part := min(w.window/real, 1)
	if order < w.recoveryEnd {
		w.window -= part * furtherCut * min(w.window, smallWindow)
		return
	}
	w.losses += part
	if w.losses > 0.5 {
		w.losses--
		w.cut(next)
	}
}

func (w *friendlyWindow) cut(next wire.Order) {
	w.curve = curve{max: w.window}
	w.window *= cubicBeta
	w.recoveryEnd = next
}

// limit lowers the window, and starts the curve from there.
func (w *friendlyWindow) limit(window float64) {
	if window < w.window {
		w.window = window
		w.curve = curve{max: min(w.curve.max, window/cubicBeta)}
	}
}

// growFriendly takes each packet of credit for a part of a round trip.
func (c *resilient) growFriendly(a *Ack, part float64) {
	w := &c.friendly
	rounds, elapsed := w.credit*part, min(a.Now.Sub(w.ackedAt), c.srtt)
	w.credit, w.ackedAt = 0, a.Now
	if rounds == 0 {
		return
	}
	if c.slowStart() {
		w.window = min(w.window*(1+rounds), c.window)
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
	alpha := friendlyAlpha
	if w.window < initialSegments {
		alpha = min(alpha, crowdGain*math.Pow(w.window, crowdPower)*max(c.srtt.Seconds()*c.srtt.Seconds(), 1))
	}
	w.curve.t += elapsed.Seconds()
	w.curve.reno += min(alpha*rounds, w.window)
	w.window = max(w.window, w.curve.reno, min(w.curve.at(w.curve.t), w.window*(1+alpha*rounds)))
}

// A queueProbe sets the friendly window aside for a moment, to learn whether a shared queue
// will drain. If all who share it are resilient, they probe together and it does. If it
// does not, they tolerate it up to the next power of two, where they probe together again.
type queueProbe struct {
	active      bool
	until       units.Time
	tolerated   time.Duration
	toleratedAt units.Time
}

func (p *queueProbe) consider(now units.Time, d *delayMeter, srtt time.Duration) {
	p.tolerated = max(p.tolerated, probeQueue)
	if p.active || d.queue <= max(p.tolerated, d.target()+probeQueue/2) {
		return
	}
	p.active = true
	p.until, p.toleratedAt = now.Add(scale(srtt, probeRounds)), now
	for p.tolerated < min(d.queue, time.Minute) {
		p.tolerated *= 2
	}
}

// emptied follows a probe, and reports whether it has just succeeded.
func (p *queueProbe) emptied(now units.Time, d *delayMeter) bool {
	if now.Sub(p.toleratedAt) > max(toleranceHalfLife, 30*d.rtt()) {
		p.tolerated /= 2
		p.toleratedAt = now
	}
	if p.active && d.queue < d.target()+p.tolerated/8 {
		*p = queueProbe{}
		return true
	}
	p.active = p.active && now < p.until
	return false
}
