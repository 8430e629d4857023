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
	priorLosses = 0.86
	priorPairs  = 13.0
	priorFade   = 0.12
	// The allowance fills faster than random loss drains it, by lossMargin, and holds
	// lossDepth. Both are in standard deviations of a round trip's random loss.
	lossMargin = 1.3
	lossDepth  = 3.3
	// trustMargin, in standard deviations for one packet, is added in proportion to the trust.
	trustMargin = 0.62
	// A run of losses counts in full up to runShare of the allowance, so that a burst seldom passes for
	// congestion. Each further loss costs longRunCost, except in slow start and the first startPackets,
	// which may overrun the path many times over.
	runShare     = 0.145
	longRunCost  = 0.025
	startPackets = 130.0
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
	variance               float64 // of one packet's random loss, with the prior
}

// add reports whether a packet was lost beyond the allowance.
func (l *lossMeter) add(f *Fate, emptyQueue, slowStart bool) (excess bool) {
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
	if l.run < runShare*l.depth || l.packets < startPackets || slowStart {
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
	l.forget(min(lossMemory/l.pairs, 1))
	pairs := l.pairs + priorPairs
	prior := priorLosses / (pairs + priorFade*l.packets)
	if c.limited {
		prior = maxRandomLoss
	}
	l.variance = l.squares/pairs + prior
	deviation := math.Sqrt(l.variance)
	root := math.Sqrt(max(c.window*c.referenceRounds(), initialSegments))
	l.rate = min(l.random()+prior+deviation*(lossMargin/root+trustMargin*c.trust), maxRandomLoss)
	l.depth = 1 + lossDepth*deviation*root
}

// A rateMeter measures the rate at which a flow's packets reach the receiver. It counts those
// that the allowance covers too, and so is free of the noise of random loss.
type rateMeter struct {
	packets float64
	excess  float64 // losses in the same time
	elapsed time.Duration

	open    bool       // at is set
	at      units.Time // of the latest timed arrival
	pending float64    // packets since then
}

func (m *rateMeter) add(f *Fate, excess bool) {
	if excess {
		m.excess++
	} else {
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
		m.excess *= keep
		m.elapsed = scale(m.elapsed, keep)
	}
}

// counted returns the part of the packets that were not lost beyond the allowance.
func (m *rateMeter) counted() float64 { return m.packets / (m.packets + m.excess) }

// over returns the packets that arrive in a time.
func (m *rateMeter) over(d time.Duration) float64 { return m.packets * ratio(d, m.elapsed+1) }
