package conn

import (
	"slices"
	"time"

	"example.com/rudp/internal/proto/packet"
	"example.com/rudp/internal/proto/path"
	"example.com/rudp/units"
)

const (
	// reviewGap is how often the policy looks at the paths while data moves.
	reviewGap = 100 * time.Millisecond
	// An answer is overdue after minOverdue at the soonest. On a path that has paused for
	// longer and lost nothing, as radio links do, that rises as far as maxOverdue.
	minOverdue = 100 * time.Millisecond
	maxOverdue = 200 * time.Millisecond
	// outage is the silence that counts against an only path, and after which any other starts afresh.
	outage = time.Second
	// longSilence is when an only path is probed too, if the peer is heard on it.
	longSilence = 10 * time.Second
	// A path is silent once it has left overduePackets unanswered for a timeout. Fewer may be lost
	// by chance, and their repeats too, so they get overdueRounds timeouts.
	overduePackets = 4
	overdueRounds  = 3
	// A flow has stopped after flowGap. That is soon enough for the news to cross a long standby
	// before the sender turns to it. Each telling is earned by leastFlow segments, and a few can be saved up.
	flowGap   = 40 * time.Millisecond
	leastFlow = 64
	maxFlow   = 4 * leastFlow
)

// overdueAt returns when a working path will count as silent. Where another could take over, that does
// not wait for a long round trip or a deep queue: the ACKs of a flight come one after another.
func (c *Conn) overdueAt(p *Path) units.Time {
	owed := p.monitor.OwedSince()
	if owed == units.Never {
		return units.Never
	}
	timeout, stall := p.sender.RoundTime(), p.learned.Route.Stall()
	if len(c.paths) == 1 {
		return owed.Add(max(overdueRounds*timeout, outage) + stall)
	}
	if least := p.learned.RTT.Min; least > 0 {
		timeout = min(timeout, least+maxOverdue)
	}
	at := owed.Add(overdueRounds * timeout)
	if sentAt, ok := p.sender.SentAt(p.monitor.Echo(), overduePackets); ok {
		at = min(at, sentAt.Add(timeout))
	}
	usualGap := max(min(p.longestPause*5/4, maxOverdue), min(overduePackets*p.sender.PacketTime(), outage))
	return max(at, owed.Add(max(usualGap, minOverdue))).Add(stall)
}

// flowStoppedAt returns when a receiver tells the other paths what has arrived, because a flow has
// stopped. If its path has failed, that saves the sender half a round trip of repeating what is here.
func (c *Conn) flowStoppedAt() units.Time {
	if c.several == nil || c.several.flow < leastFlow {
		return units.Never
	}
	return c.several.flowEnd
}

func (c *Conn) onFlowStopped(now units.Time) {
	c.several.flow -= leastFlow
	c.several.flowEnd = units.Never
	for _, p := range c.paths {
		if p != c.latest && p.monitor.Working() {
			p.acker.Demand(now)
		}
	}
}

// checkStalled follows a sender's timers. A path that passes only small packets seems to
// answer in time for as long as a small one follows each large one.
func (c *Conn) checkStalled(now units.Time, p *Path) {
	if c.several != nil && p.sender.Stalled() && p.monitor.Working() {
		c.onSilent(now, p)
	}
}

// onSilent takes a path out of use, if another works.
func (c *Conn) onSilent(now units.Time, p *Path) {
	p.monitor.Enter(now, path.Silent)
	c.changes++
	if c.several == nil {
		return // recovery and the connection's pings test an only path
	}
	p.monitor.OnProven()
	p.monitor.Ask(now)
	if !p.sender.InUse() {
		c.review(now)
		return
	}
	c.several.failedAt = now
	c.review(now)
	if p != c.best {
		p.candidate.OnFailure(now)
	}
	for _, other := range c.paths {
		if other.monitor.Working() {
			other.monitor.Ask(now) // it may cross the same link
		} else if p == c.best {
			other.monitor.Hasten(now)
		}
	}
}

// confirmed reports whether a path has answered since one in use last failed.
func (c *Conn) confirmed(p *Path) bool {
	return p.monitor.Working() && p.monitor.AnsweredAt() >= c.several.failedAt
}

// onWorking offers a path to the policy.
func (c *Conn) onWorking(now units.Time, p *Path) {
	if p.removed {
		return
	}
	p.monitor.Enter(now, path.Working)
	c.changes++
	if c.several != nil {
		c.review(now)
	}
}

// onRevived is for a path that works again and has lost what it had in flight, or that is new.
func (c *Conn) onRevived(now units.Time, p *Path) {
	state, since := p.monitor.State()
	afresh := state == path.Probing || now.Sub(since) > outage
	if afresh {
		p.candidate.OnReturn()
	}
	if !p.sender.InUse() {
		p.sender.Revive(now)
		if afresh {
			p.sender.OnMigrate()
		}
	}
	c.onWorking(now, p)
}

// onAnswer follows an ACK. It ends a path's silence only if it shows a full packet to have arrived, for the path
// may pass only small ones. In time, probes find that out.
func (c *Conn) onAnswer(now units.Time, p *Path, before progress) {
	inUse := p.sender.InUse()
	delivered := p.sender.Delivered() > before.delivered && !p.sender.Stalled()
	if delivered && inUse && now >= p.aloneAt {
		p.candidate.OnDelivery()
	}
	switch state, since := p.monitor.State(); {
	case state != path.Silent:
	case delivered && c.several == nil: // it has no probes to wait for
		c.onWorking(now, p)
	case p.learned.MTU.Passed() > before.passed:
		if !inUse {
			p.longestPause = max(p.longestPause, now.Sub(before.answeredAt))
		}
		c.onWorking(now, p)
	case now.Sub(since) > c.probeOnlyPathAfter() && !p.sender.Idle():
		c.share(now)
	}
}

// progress is what a path has been shown to carry, and when it last answered.
type progress struct {
	delivered  units.Bytes
	passed     int64
	answeredAt units.Time
}

func (p *Path) progress() progress {
	return progress{p.sender.Delivered(), p.learned.MTU.Passed(), p.monitor.AnsweredAt()}
}

// probeOnlyPathAfter returns for how long an only path may answer and deliver nothing, before it is
// probed. Probes would alter an experiment with a classic algorithm, whose timer may well back off for so long.
func (c *Conn) probeOnlyPathAfter() time.Duration {
	if !c.config.Sequence.Recovery.Multipath {
		return min(path.MaxRTO, c.config.IdleTimeout)
	}
	return min(longSilence, c.config.IdleTimeout/3)
}

// unreachableAt returns when no path will have worked for the idle timeout. Packets may
// still arrive meanwhile: small ones, or on paths that each lead only one way. Probes get half of
// that time at least, to find the cause.
func (c *Conn) unreachableAt() units.Time {
	if c.several == nil || c.Reachable() || c.closing.leaving {
		return units.Never
	}
	_, since := c.best.monitor.State()
	return max(since.Add(c.config.IdleTimeout), c.several.since.Add(c.config.IdleTimeout/2))
}

func (c *Conn) onUnreachable(now units.Time) {
	cause := ErrIdleTimeout
	if slices.ContainsFunc(c.paths, (*Path).SmallOnly) {
		cause = ErrSmallPackets
	}
	c.Abort(now, packet.Reset{Code: packet.CodeGaveUp, Reason: cause.Error()}, cause)
}

// forgive follows each packet. Nothing repeats a ping once the peer is heard, nor a segment
// once its data has arrived, so a path with nothing else outstanding owes no answer.
func (c *Conn) forgive(now units.Time, p *Path) {
	if !p.proven || !p.sender.Idle() || p.monitor.Asking() {
		return
	}
	p.monitor.Forgive()
	if !p.monitor.Working() {
		c.onRevived(now, p)
	}
}

// reviewAt returns when the policy should look at the paths, though nothing has happened to them.
func (c *Conn) reviewAt() units.Time {
	if !c.life.active || !c.space.Shared() {
		return units.Never
	}
	return c.several.reviewAt
}

// review lets the policy choose, and hands over what the paths that it leaves have in flight.
func (c *Conn) review(now units.Time) {
	s := c.several
	s.reviewAt = now.Add(reviewGap)
	anyConfirmed := slices.ContainsFunc(c.paths, c.confirmed)
	for _, p := range c.paths {
		k := &p.candidate
		k.Role = p.effectiveRole()
		k.Working = c.confirmed(p) || !anyConfirmed && p.monitor.Working()
		k.RTT = p.learned.RTT.Min
		k.Delivered = p.sender.Delivered()
	}
	s.policy.Review(now, s.candidates, c.sending() && c.space.Backlogged())
	handOver, drainedAt := false, now.Add(c.best.sender.RoundTime())
	for _, p := range c.paths {
		if s.policy.Best() == &p.candidate {
			c.best = p
		}
		chosen := s.policy.Chosen(now, &p.candidate)
		if chosen != p.chosen {
			p.chosen = chosen
			c.changes++
		}
		if use := chosen || s.policy.Tries(&p.candidate); use != p.sender.InUse() {
			p.sender.Use(use)
			p.aloneAt = drainedAt
			handOver = true
		}
	}
	if handOver {
		c.space.HandOver()
	}
	c.space.HandOverLate(now)
	c.spareStandby(now)
	c.forgetRemoved()
}
