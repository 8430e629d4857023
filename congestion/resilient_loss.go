package congestion

import "math"

const (
	// maxRandomLoss, in losses for each arrival, is a loss rate of 40%. More is never taken for random.
	maxRandomLoss = 2.0 / 3
	// Random loss is measured on the latest lossMemory pairs, or on recentPairs once it has changed.
	lossMemory  = 2000.0
	recentPairs = 60.0
	// priorPairs, which lost nothing, are added to those that were measured.
	priorPairs = 11.0
	// Until startPackets have shown what the path loses, a flow allows for priorLosses among them.
	startPackets = 120.0
	priorLosses  = 2.8
	// The allowance fills faster than the measured loss would drain it, by lossMargin standard errors.
	lossMargin = 3.6
	// It holds lossDepth standard deviations of a round's random loss.
	lossDepth = 5.3
	// A run of losses costs no more than runShare of the allowance, so that a burst or a short outage
	// does not pass for congestion. Slow start and the first startPackets pay in full, for they may
	// overrun the path many times over.
	runShare = 0.16
)

// A lossMeter measures a path's random loss on pairs of packets that met an empty queue.
// No AQM drops there, and a queue or a policer that had room for the second packet had
// room for the first. So if the second arrives, a loss of the first was by chance, in any crowd.
type lossMeter struct {
	packets       float64
	pairs         float64 // whose second packet arrived
	lost, squares float64 // sums over the runs of loss that ended within those
	surprised     bool    // the latest of those runs was excess

	run    float64 // what the losses since the latest arrival have cost
	excess bool    // one of them found the allowance empty

	// The allowance is a token bucket of losses, which each arrival fills by rate.
	allowance, rate, depth float64
	variance               float64 // of one packet's random loss, with the prior
}

// add reports whether a packet was lost beyond the allowance.
func (l *lossMeter) add(f *Fate, emptyQueue, slowStart bool) (excess bool) {
	l.packets++
	switch {
	case !f.Lost:
		if f.Paired && emptyQueue {
			l.addPair()
		}
		l.allowance = min(l.allowance+l.rate, l.depth)
		l.run, l.excess = 0, false
	case l.run < runShare*l.depth, l.packets < startPackets, slowStart:
		l.run = min(l.run+1, l.depth)
		l.excess = l.allowance < 1
		if !l.excess {
			l.allowance--
		}
	}
	return l.excess
}

// addPair takes two random losses in a row that were excess for a change of the path.
func (l *lossMeter) addPair() {
	if l.run > 0 {
		if l.excess && l.surprised {
			l.keep(recentPairs)
		}
		l.surprised = l.excess
	}
	l.pairs++
	l.lost += l.run
	l.squares += l.run * l.run
}

// keep forgets all but so many pairs.
func (l *lossMeter) keep(pairs float64) {
	kept := min(pairs/l.pairs, 1)
	l.pairs *= kept
	l.lost *= kept
	l.squares *= kept
}

// random is the measured random loss, for each arrival.
func (l *lossMeter) random() float64 { return l.lost / (l.pairs + priorPairs) }

// allowLoss sizes the allowance.
func (c *resilient) allowLoss() {
	l := &c.loss
	l.keep(lossMemory)
	prior := priorLosses / (l.packets + startPackets)
	if c.limited {
		prior = maxRandomLoss
	}
	pairs := l.pairs + priorPairs
	l.variance = l.squares/pairs + prior
	l.rate = min(l.random()+prior+lossMargin*math.Sqrt(l.variance/pairs), maxRandomLoss)
	round := max(c.window*c.referenceRounds(), initialSegments)
	l.depth = 1 + lossDepth*math.Sqrt(l.variance*round)
}
