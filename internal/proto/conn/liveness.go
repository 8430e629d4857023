package conn

import (
	"cmp"
	"slices"
	"time"

	"example.com/rudp/internal/proto/handshake"
	"example.com/rudp/internal/proto/packet"
	"example.com/rudp/internal/retry"
	"example.com/rudp/units"
	"example.com/rudp/wire"
)

const (
	maxPingGap = time.Second
	// minPeerKeepAlive bounds the pinging that a peer can ask for by its idle timeout.
	minPeerKeepAlive = 50 * time.Millisecond
	// minQuiet is the least pause after which a connection counts as idle.
	minQuiet = 250 * time.Millisecond
)

// liveness is what decides when to ping the peer and when to give it up.
type liveness struct {
	client     bool
	gridOrigin units.Time
	keepAlive  time.Duration // 0 for none

	heardAt  units.Time
	pingedAt units.Time
	activeAt units.Time // data last moved
	active   bool       // data has moved since the connection was last idle
	// unanswered makes the client ping until it is answered: at first, and when the
	// server's data stops, which may mean that a NAT has rebound. Only a packet
	// from the client can mend that. Either end also pings after the peer's window has shrunk.
	unanswered bool

	// The application's Ping lasts until the peer has echoed its first packet, or any later one.
	userPingAt  units.Time
	userPing    Mark // nil once answered
	userPingDue bool
}

// keepAlivePeriod is in time for the peer's idle timeout too, as in RFC 9000 §10.1.2.
func keepAlivePeriod(config *Config, peer *packet.Parameters) time.Duration {
	if peer.IdleTimeout > 0 && peer.IdleTimeout < config.IdleTimeout {
		return min(config.KeepAlive, max(peer.IdleTimeout/2, minPeerKeepAlive))
	}
	return config.KeepAlive
}

func newLiveness(now units.Time, config *Config, s handshake.Session, gridOrigin units.Time) liveness {
	return liveness{
		client: s.Client, gridOrigin: gridOrigin, keepAlive: keepAlivePeriod(config, &s.Peer),
		heardAt: now, pingedAt: now, activeAt: now, unanswered: s.Client,
	}
}

// A Mark is a moment, as the order that each path was to give its next packet.
type Mark map[packet.PathID]wire.Order

// Ping asks the peer for an ACK until it answers.
func (c *Conn) Ping(now units.Time) Mark {
	l := &c.life
	l.userPingAt = now
	l.userPingDue = true
	l.userPing = c.mark()
	return l.userPing
}

func (c *Conn) mark() Mark {
	mark := Mark{}
	for _, p := range c.paths {
		mark[p.ID()] = p.sender.NextOrder()
	}
	return mark
}

// Answered reports whether the peer has answered a packet that left after a mark.
func (c *Conn) Answered(mark Mark) bool {
	return slices.ContainsFunc(c.paths, func(p *Path) bool { return p.monitor.Echo() >= mark[p.ID()] })
}

func (l *liveness) onHeard(now units.Time) { l.heardAt, l.unanswered = max(l.heardAt, now), false }

func (l *liveness) onData(now units.Time) { l.activeAt, l.active = now, true }

// quietAt returns when a connection that has moved data becomes idle.
func (l *liveness) quietAt(roundTime time.Duration) units.Time {
	if !l.active {
		return units.Never
	}
	return max(l.activeAt, l.heardAt).Add(max(2*roundTime, minQuiet))
}

// repeatAt returns when to ping again for an answer awaited since a time. The
// gap grows with the wait, to a second or, on a long path, to four round trips.
func (l *liveness) repeatAt(since units.Time, roundTime time.Duration) units.Time {
	return retry.At(since, max(l.pingedAt, since), roundTime, max(maxPingGap, 4*roundTime))
}

// keepAliveAt returns when silence calls for a first ping. The server waits
// longer, so that one ping and its answer serve both ends.
func (l *liveness) keepAliveAt(period time.Duration) units.Time {
	if !l.client {
		period += period / 4
	}
	at, grid := l.heardAt.Add(period), max(period/64, 1)
	return at.Add(-(at.Sub(l.gridOrigin) % grid))
}

// pingAt returns when to send a packet that asks for an ACK. The best path carries those.
func (c *Conn) pingAt(p *Path) units.Time {
	if p != c.best {
		return units.Never
	}
	l, roundTime := &c.life, c.RoundTime()
	switch {
	case c.closing.leaving:
		return l.repeatAt(c.closing.since, roundTime)
	case l.userPingDue:
		return l.userPingAt
	case l.userPing != nil:
		return l.repeatAt(l.userPingAt, roundTime)
	case l.unanswered:
		return l.repeatAt(l.heardAt, roundTime)
	case !c.closing.stopped && c.space.Blocked(): // RFC 9293 §3.8.6.1
		return l.repeatAt(l.activeAt, roundTime)
	case l.keepAlive == 0:
		return units.Never
	}
	first := l.keepAliveAt(l.keepAlive)
	if l.pingedAt < first {
		return first
	}
	return min(l.repeatAt(first, roundTime), l.pingedAt.Add(c.keepAliveGap()))
}

// keepAliveGap is the longest pause between keep-alives that have no answer. It leaves
// a dozen tries before either end gives up, however short its timeout or long the path.
func (c *Conn) keepAliveGap() time.Duration {
	timeout := min(c.config.IdleTimeout, cmp.Or(c.peer.IdleTimeout, c.config.IdleTimeout))
	return max(timeout/30, minPeerKeepAlive)
}

func (c *Conn) onQuiet(now units.Time) {
	c.life.active = false
	c.life.unanswered = c.life.client && c.streams.Stats().Received > 0 && !c.receiver.Finished()
	for _, p := range c.paths {
		p.sender.Shrink()
		p.acker.Shrink()
		p.dropDecoder()
	}
	c.receiver.Shrink()
	c.streams.Shrink()
	c.incoming.Ack, c.outgoing.Ack = packet.Ack{}, packet.Ack{}
	if c.surplus() > 0 {
		c.Acknowledge(now)
	}
}
