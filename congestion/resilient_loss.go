package congestion

import (
	"math"
	"time"

	"example.com/rudp/units"
)

const (
	// maxRandomLoss, in losses for each arrival, is a loss rate of 40%. More is never taken for random.
	maxRandomLoss = 2.0 / 3
	// lossMemory is the least number of pairs that measure random loss.
	lossMemory = 2000.0
	// priorLosses in priorPairs are added to what is measured. Each packet counts priorFade against them.
	priorLosses = 1.1
	priorPairs  = 11.0
	priorFade   = 0.08
	// The allowance fills faster than random loss drains it, by lossMargin, and holds
	// lossDepth. Both are in standard deviations of a round trip's random loss.
	lossMargin = 1.4
	lossDepth  = 3.6
	// trustMargin, in standard deviations for one packet, is added as far as delay can be trusted.
	trustMargin = 0.35
	// A run of losses counts in full up to a fifth of the allowance, so that a burst seldom passes for
	// congestion. Each further loss costs longRunCost. In the first startPackets, which may overrun
	// the path many times over, a run counts up to half.
	longRunCost  = 1.0 / 16
	startPackets = 200.0
)

// A lossMeter measures a path's random loss on pairs of packets that met an empty queue.
// No AQM drops there, and a queue or a policer that had room for the second packet had
// room for the first. So if only the first was lost, that was by chance, in any crowd.
type lossMeter struct {
	packets, pairs float64
	lost, squares  float64 // sums over the runs of loss that ended within a pair

	run float64 // of losses, up to the latest packet

	// The allowance is a token bucket of losses, which each arrival fills by rate.
	allowance, rate, depth float64
}

// add reports whether a packet was lost beyond the allowance.
func (l *lossMeter) add(f *Fate, emptyQueue bool) (excess bool) {
	l.packets++
	sample := f.Paired && emptyQueue
	if sample {
		l.pairs++
	}
	if !f.Lost {
		if sample {
			l.lost += l.run
			l.squares += l.run * l.run
		}
		l.allowance = min(l.allowance+l.rate, l.depth)
		l.run = 0
		return false
	}
	cost := longRunCost
	if l.run < l.depth/5 || l.run < l.depth/2 && l.packets < startPackets {
		cost = 1
	}
	l.run = min(l.run+cost, l.depth)
	if l.allowance < cost {
		return true
	}
	l.allowance -= cost
	return false
}

func (l *lossMeter) forget(keep float64) {
	l.pairs *= keep
	l.lost *= keep
	l.squares *= keep
}

// random is the measured random loss, for each arrival. A few pairs count for little.
func (l *lossMeter) random() float64 { return l.lost / (max(l.pairs-l.lost, 0) + priorPairs) }

// allowLoss sizes the allowance.
func (c *resilient) allowLoss() {
	l := &c.loss
	l.forget(min((lossMemory+8*c.window)/l.pairs, 1))
	pairs := l.pairs + priorPairs
	prior := priorLosses / (pairs + priorFade*l.packets)
	if c.limited {
		prior = maxRandomLoss
	}
	deviation := math.Sqrt(l.squares/pairs + prior)
	root := math.Sqrt(max(c.referenceWindow(), initialSegments))
	l.rate = min(l.random()+prior+deviation*(lossMargin/root+trustMargin*c.trust), maxRandomLoss)
	l.depth = 1 + lossDepth*deviation*root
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

// trim keeps about so many packets in mind.
func (m *rateMeter) trim(packets float64) {
	if keep := max(packets, fewSegments) / m.packets; keep < 1 {
		m.packets *= keep
		m.elapsed = scale(m.elapsed, keep)
	}
}

// over returns the packets that arrive in a time.
func (m *rateMeter) over(d time.Duration) float64 { return m.packets * ratio(d, m.elapsed+1) }
