package congestion

import (
	"math"
	"time"

	"example.com/rudp/units"
)

const (
	// maxRandomLoss is the most that is ever taken for random.
	maxRandomLoss = 0.4
	// lossMemory is the least number of pairs that measure it.
	lossMemory = 2000.0
	// priorLosses in priorPairs are added to what is measured, and count for less with every packet.
	priorPairs  = 10.0
	priorLosses = 1.6
	// recentPackets show whether more than maxRandomLoss is being lost.
	recentPackets = 200.0
	// longestRun of losses is counted. A longer one may be an outage.
	longestRun = 16.0
	// The allowance fills faster than random loss drains it, by lossMargin, and holds
	// lossDepth. Both are in standard deviations of a round trip's random loss.
	lossMargin = 0.8
	lossDepth  = 3.8
	// A queue well above the target shows that delay warns in time. For deepRounds
	// after it, deepLoss more passes for random. Flows that share a lossy link then follow the
	// delay, which is the same for all of them, and not their estimates of the loss.
	deepRounds = 40.0
	deepLoss   = 0.13
)

// A lossMeter measures a path's random loss on pairs of packets that met an empty queue.
// No AQM drops there, and a queue or a policer that had room for the second packet had
// room for the first. So if the first was lost, that was by chance, in any crowd.
type lossMeter struct {
	packets, pairs float64
	lost, squares  float64 // sums over the runs of loss that ended within a pair
	recent         float64 // lost among the recent packets
	run            float64 // of losses, up to the latest packet

	// The allowance is a token bucket of losses, which each packet fills by rate.
	allowance, rate, depth float64
	refused                bool
}

// add reports whether a packet was lost beyond the allowance.
func (l *lossMeter) add(f *Fate, emptyQueue bool) (excess bool) {
	l.packets++
	l.allowance = min(l.allowance+l.rate, l.depth)
	if f.Lost && l.run < longestRun {
		l.recent++
	}
	l.recent *= 1 - 1/recentPackets
	if f.Paired && emptyQueue {
		l.pairs++
		if !f.Lost {
			l.lost += l.run
			l.squares += l.run * l.run
		}
	}
	if !f.Lost {
		l.run = 0
		return false
	}
	l.run = min(l.run+1, longestRun)
	if l.allowance < 1 || l.refused {
		return true
	}
	l.allowance--
	return false
}

// random is the measured rate of random loss. A few pairs count for little.
func (l *lossMeter) random() float64 { return l.lost / (l.pairs + priorPairs) }

func (l *lossMeter) forget(keep float64) {
	l.lost *= keep
	l.squares *= keep
}

// allowLoss sizes the allowance.
func (c *resilient) allowLoss(now units.Time) {
	l := &c.loss
	if keep := (lossMemory + 8*c.window) / l.pairs; keep < 1 {
		l.forget(keep)
		l.pairs *= keep
	}
	pairs := l.pairs + priorPairs
	prior, least := priorLosses/(pairs+l.packets/20), 0.0
	if c.limited {
		least = maxRandomLoss
	} else if now < c.deepUntil && c.window > 2 {
		least = l.random() + min(deepLoss, 4*(l.random()+prior)) // little, where random loss is ruled out
	}
	if !c.delay.empty() && !c.own() {
		prior = 0
	}
	l.refused = c.crowded() && !c.limited && now >= c.deepUntil             // one flow's lucky estimate would lock the others out
	if l.recent > maxRandomLoss*min(l.packets, recentPackets)+smallWindow { // an overloaded AQM drops at an empty queue too
		l.refused = true
		l.forget(0.8)
		l.pairs *= 0.8 // so that it is soon learned again
	}
	variance, window := l.squares/pairs+prior, max(c.window, initialSegments)
	l.rate = min(max(l.random()+prior+lossMargin*math.Sqrt(variance/window+2*variance/pairs), least), maxRandomLoss)
	l.depth = lossDepth * math.Sqrt(max(variance, least)*window)
}

// A rateMeter measures the rate at which a flow's packets reach the receiver. It counts those
// that the allowance covers too, and so is free of the noise of random loss.
type rateMeter struct {
	packets float64
	elapsed time.Duration

	open    bool       // at is set
	at      units.Time // of the latest timed arrival
	pending float64    // packets since then
}

func (m *rateMeter) add(f *Fate, excess bool) {
	if !excess {
		m.pending++
	}
	if !f.Timed {
		return
	}
	at := f.SentAt.Add(f.Delay)
	if m.open && !f.Limited {
		at = max(at, m.at)
		m.packets += m.pending
		m.elapsed += at.Sub(m.at)
	}
	m.open = true
	m.at, m.pending = at, 0
}

// trim keeps about a third of a window in mind.
func (m *rateMeter) trim(window float64) {
	if keep := max(window/3, smallWindow) / m.packets; keep < 1 {
		m.packets *= keep
		m.elapsed = scale(m.elapsed, keep)
	}
}

// over returns the packets that arrive in a time.
func (m *rateMeter) over(d time.Duration) float64 { return m.packets * ratio(d, m.elapsed+1) }
