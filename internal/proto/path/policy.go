package path

import (
	"cmp"
	"time"

	"example.com/rudp/internal/proto/packet"
	"example.com/rudp/units"
)

const (
	// A path that fails twice in a row, without delivering anything in between, is held
	// back for firstHold, and then four times as long each time.
	firstHold = time.Second
	maxHold   = 5 * time.Minute
	// nearer is the factor by which a path's round trip must be shorter, to be preferred untried.
	nearer = 2
)

// A Candidate is one path, as the [Policy] sees it.
type Candidate struct {
	// These are for the caller to keep up to date.
	Role      packet.Role
	Working   bool
	RTT       time.Duration // the shortest
	Delivered units.Bytes   // in all

	failures  int // in use, since it last delivered
	heldUntil units.Time
	trials    trialRecord
}

// OnDelivery notes that the path has carried data while it was in use.
func (c *Candidate) OnDelivery() { c.failures = 0 }

// OnFailure notes that the path has fallen silent while it was in use. One that leads
// through the connection itself does so every time, and answers again once it is left.
func (c *Candidate) OnFailure(now units.Time) {
	c.failures++
	if c.failures > 1 {
		c.heldUntil = now.Add(min(firstHold<<min(2*(c.failures-2), 16), maxHold))
	}
}

// OnReturn notes that the path works again after an outage, and so may be another link by now.
func (c *Candidate) OnReturn() { c.trials = trialRecord{} }

// rank orders the roles, the most preferred first.
func (c *Candidate) rank() int {
	if c.Role == packet.Bonded {
		return -1
	}
	return int(c.Role)
}

func (c *Candidate) available(now units.Time) bool { return c.Working && now >= c.heldUntil }

// A Policy chooses the paths that carry one end's data.
//
// It keeps to one path until that falls silent, a path of a better role works, or a trial
// shows that another delivers more. If that path is bonded, so are all others that work.
type Policy struct {
	// Concurrent says that several paths may carry data at once, as bonds and trials need.
	Concurrent bool

	best  *Candidate
	meter meter
	trial trial
}

// Best returns the path that is preferred, which need not work if none does.
func (p *Policy) Best() *Candidate { return p.best }

// Chosen reports whether a path is to carry data, other than in a trial.
func (p *Policy) Chosen(now units.Time, c *Candidate) bool {
	return c == p.best || p.Concurrent && p.best.Role == packet.Bonded && c.Role == packet.Bonded && c.available(now)
}

// Tries reports whether a path is to carry data in a trial.
func (p *Policy) Tries(c *Candidate) bool { return c == p.trial.challenger }

// Review chooses anew. Backlogged says that data waits for the network. Call it whenever a
// path's role or state changes, and several times a second while data moves.
func (p *Policy) Review(now units.Time, paths []*Candidate, backlogged bool) {
	p.best = cmp.Or(p.best, paths[0])
	best := p.best
	for _, c := range paths {
		if c.Working && displaces(now, c, best, best == p.best, backlogged) {
			best = c
		}
	}
	p.prefer(best)
	if p.Concurrent && best.Role != packet.Bonded {
		p.compare(now, paths, backlogged)
	} else {
		p.trial = trial{}
	}
}

func (p *Policy) prefer(best *Candidate) {
	if best != p.best {
		*p = Policy{Concurrent: p.Concurrent, best: best}
	}
}

// displaces reports whether a working path should take the place of another, which
// may be the one in use.
func displaces(now units.Time, c, other *Candidate, inUse, backlogged bool) bool {
	switch {
	case c == other:
		return false
	case !other.Working:
		return true
	case !inUse:
		return cmp.Or(
			compareBools(!c.available(now), !other.available(now)),
			cmp.Compare(c.rank(), other.rank()),
			compareBools(c.trials.lost, other.trials.lost),
			cmp.Compare(c.RTT, other.RTT),
		) < 0
	case !c.available(now):
		return false
	case other.Role == packet.Standby && c.Role != packet.Standby, c.Role == packet.Bonded && other.Role != packet.Bonded:
		return true
	case c.trials.lost:
		return false
	}
	return c.rank() < other.rank() || c.rank() == other.rank() && !backlogged && nearer*c.RTT+Granularity < other.RTT
}

func compareBools(a, b bool) int {
	switch {
	case a == b:
		return 0
	case b:
		return -1
	}
	return 1
}
