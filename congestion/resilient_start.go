package congestion

import (
	"time"

	"example.com/rudp/units"
	"example.com/rudp/wire"
)

const (
	// The first window is what the link carries in a time that is below both the round trip and
	// firstFlight, for the handshake cannot see other flows.
	firstFlight = 59 * time.Millisecond
	// maxFirstRate bounds what it adds to a short path, where a round trip more costs little.
	maxFirstRate = 18 * units.Mbps
	// A handshake that seems faster than maxTimedRate has timed the hosts, and not the link.
	maxTimedRate = 500 * units.Mbps
	// Slow start sends a window startSpeed times as fast as it would need to, but stays below the link's rate.
	startSpeed = 2.6
)

// firstWindow is smaller after a handshake that had to be repeated, which is how a crowd shows.
func firstWindow(start Start, rtt time.Duration, mss float64) float64 {
	if start.Window > 0 {
		return float64(start.Window) / mss
	}
	carried := 2.0 * initialSegments
	if rate := start.Handshake.Rate; rate > 0 && rate <= maxTimedRate {
		span := scale(rtt, ratio(firstFlight, firstFlight+rtt))
		carried = float64(rate.Over(span)) / mss
	}
	limit := max(float64(maxFirstRate.Over(rtt))/mss, initialSegments)
	tries := float64(1 + start.Handshake.Repeats)
	return max(min(carried, limit)/tries, fewSegments)
}

// startPace speeds up a pace of slow start, so that a short transfer's last window leaves sooner.
func (c *resilient) startPace(pace units.Rate) units.Rate {
	limit := c.handshakeRate
	if p := &c.delay.pairs; p.count > 0 {
		limit = units.Bytes(ownShare * c.mss).Per(p.packetTime() + 1)
	}
	return max(pace, min(units.Rate(startSpeed)*pace, limit))
}

// carefulResume is the state of RFC 9959.
type carefulResume struct {
	used    units.Bytes // in the latest round trip that filled the window
	saved   Saved       // until the jump has been made or ruled out
	awaited units.Bytes // of the first window
	before  float64     // the window before the jump
	// The packets from first to end leave under the jump, and have to arrive.
	first, end wire.Order
}

func (r *carefulResume) unvalidated(latest wire.Order) bool { return latest < r.end }

// resumeCarefully jumps to half of the saved window, once the first window has arrived
// with no sign of congestion over a path of about the saved length. RFC 9959 allows a
// much longer one, but that is how a queue looks that others keep.
func (c *resilient) resumeCarefully(a *Ack) {
	r := &c.resume
	if !c.limited {
		r.used = a.PerRTT
	}
	if r.unvalidated(c.latest) && c.latest >= r.first && c.limited { // nothing can validate an unused jump
		c.window = min(c.window, r.before)
		c.friendly.limit(c.window)
		r.end = 0
	}
	if r.saved.Window == 0 {
		return
	}
	r.awaited -= a.Delivered
	if r.awaited > 0 || c.limited {
		return
	}
	rtt, jump := c.sender.MinRTT(), min(float64(r.saved.Window)/2/c.mss, c.delay.linkWindow(c.mss)*3/4)
	if c.slowStart() && rtt >= r.saved.RTT/2 && rtt <= scale(r.saved.RTT, sameRTT) && jump > c.window {
		r.first = c.sender.NextOrder()
		r.end = r.first + wire.Order(jump)
		r.before, c.window = c.window, jump
	}
	r.saved = Saved{}
}

// Save leaves out a window that is no better than a first one.
func (c *resilient) Save() Saved {
	window := min(float64(c.resume.used)/c.mss, c.window) * ratio(c.delay.baseRTT, c.delay.rtt())
	if window < 4*initialSegments || c.resume.unvalidated(c.latest) {
		return Saved{}
	}
	return Saved{Window: units.Bytes(window * c.mss), RTT: c.sender.MinRTT()}
}
