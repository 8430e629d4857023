// Package conn is one established connection. It opens and seals packets, passes
// their parts to the streams, the sequence space and the paths, and sees to
// liveness and closing.
//
// Nothing here reads a clock or does I/O. Time and packets go in; packets and a
// deadline come out. The caller serialises all calls on one value.
package conn

import (
	"cmp"
	"crypto/subtle"
	"time"

	"example.com/rudp/internal/proto/handshake"
	"example.com/rudp/internal/proto/packet"
	"example.com/rudp/internal/proto/path"
	"example.com/rudp/internal/proto/secure"
	"example.com/rudp/internal/proto/sequence"
	"example.com/rudp/internal/proto/stream"
	"example.com/rudp/units"
)

// tokenCopies of a client's reset token are sent. If all are lost, its restart is
// noticed only at the idle timeout.
const tokenCopies = 8

// A Route is what the socket knows of the way to the peer.
type Route = path.Route

// A Conn is an established connection. After any call that may have made work,
// call Send for each path until it leaves the batch with room, and then wait for Deadline.
type Conn struct {
	config *Config
	peer   packet.Parameters
	pathSet
	streams     Streams
	mux         *stream.Mux // the streams, if they are one
	space       *sequence.Space
	receiver    *sequence.Receiver
	life        liveness
	credit      credit
	shrunk      Mark // when the peer last shrank its window, if it has
	closing     closing
	linger      linger
	early       *early // nil once the handshake has finished
	ownToken    packet.ResetToken
	tokenCopies int // control packets that are still to carry it
	forgeries   int64
	// narrow holds the anchors for packets without the flag Wide, once one with it has come.
	narrow *packet.Anchors

	incoming, outgoing packet.Segment // scratch
	receipt            Receipt        // likewise
}

// New starts a connection. Keep-alives fall on a grid that passes through
// gridOrigin, so that the idle connections of one endpoint wake together.
func New(now units.Time, config *Config, session handshake.Session, route Route, gridOrigin units.Time) *Conn {
	first := config.Sequence.FirstSeq
	c := &Conn{
		config: config, peer: session.Peer,
		receiver: sequence.NewReceiver(first),
		life:     newLiveness(now, config, session, gridOrigin),
		credit:   newCredit(first.Add(session.OwnWindow)),
	}
	p := c.newPath(now, config.NewPath(route, session.RTT), path.Working)
	p.proven, p.chosen = true, true
	c.best = p
	c.latest, c.slowest = p, p
	c.takeSession(now, session)
	c.startStreams(session.Client, session.OwnWindow)
	c.reserve()
	p.sender = sequence.NewSender(now, &config.Sequence, c.streams, &p.learned, session.Peer)
	c.space = p.sender.Space
	c.streams.Attach(c.space)
	c.receiver.HoldFIN(config.ConfirmEOF)
	if session.Early {
		c.early = &early{allowance: session.Allowance}
		c.mux.SetProvisional(session.Client, first)
	} else {
		c.greet(now, session)
	}
	return c
}

// takeSession gives the first path its keys, and what was known of it before the first segment.
func (c *Conn) takeSession(now units.Time, session handshake.Session) {
	c.sealRoot, c.openRoot = session.Seal.ForPaths(), session.Open.ForPaths()
	p := c.best
	p.peerID = session.Peer.ID
	p.seal, p.open = secure.NewRatchet(session.Seal), secure.NewRatchet(session.Open)
	p.open.Reach(c.config.Sequence.FirstOrder)
	p.learned.Handshake.Rate, p.learned.Handshake.Repeats = session.Rate, session.Repeats
	p.lossyHandshake = session.Lossy
	p.learned.Saved = session.Saved
	p.rttProbe = newRTTProbe(now, session.RTT)
}

// greet makes the first packet after the handshake due, if that has anything to say.
func (c *Conn) greet(now units.Time, session handshake.Session) {
	if session.OwnToken != (packet.ResetToken{}) {
		c.ownToken, c.tokenCopies = session.OwnToken, tokenCopies
	}
	if !session.Client || c.tokenCopies > 0 {
		c.Acknowledge(now) // from a server, it tells the client that its last flight arrived
	}
}

// leastRTT is the shortest round trip that this end knows of.
func (p *Path) leastRTT() time.Duration { return cmp.Or(p.learned.RTT.Min, p.rttProbe.least) }

// ResetToken returns the peer's token, and whether it has given one.
func (c *Conn) ResetToken() (packet.ResetToken, bool) {
	return c.peer.ResetToken, c.peer.ResetToken != packet.ResetToken{}
}

// ReceiveStatelessReset ends the connection if token is the peer's.
func (c *Conn) ReceiveStatelessReset(token packet.ResetToken) {
	if subtle.ConstantTimeCompare(token[:], c.peer.ResetToken[:]) == 1 {
		c.Drop(&packet.PeerReset{Code: packet.CodeStateless})
	}
}

// Lockstep reports whether Send must follow every Receive, because either end
// counts single ACKs.
func (c *Conn) Lockstep() bool { return c.config.Sequence.Acks.PerSegment || c.peer.Acks.PerSegment }

// Deadline returns when to call Expire and Send.
func (c *Conn) Deadline() units.Time {
	if c.closing.gone {
		return units.Never
	}
	if c.early != nil {
		return c.earlyDeadline()
	}
	at := min(c.life.quietAt(c.RoundTime()), c.endAt(), c.lingerAt(), c.reviewAt(), c.unreachableAt(), c.flowStoppedAt())
	for _, p := range c.paths {
		at = min(at, c.overdueAt(p), c.probeAt(p))
		if p.usable() {
			at = min(at, p.acker.DueAt(), c.pingAt(p))
		}
		if c.carries(p) {
			at = min(at, p.sender.Deadline())
		}
	}
	return at
}

// Expire runs the timers that are due.
func (c *Conn) Expire(now units.Time) {
	if now >= c.endAt() {
		c.Drop(ErrIdleTimeout)
	}
	if c.closing.gone || c.early != nil {
		return
	}
	if now >= c.life.quietAt(c.RoundTime()) {
		c.onQuiet(now)
	}
	for i := 0; i < len(c.paths); i++ { // the list may shrink
		p := c.paths[i]
		if now >= c.overdueAt(p) {
			c.onSilent(now, p)
		}
		if c.carries(p) && now >= p.sender.Timer() {
			p.sender.Expire(now)
			c.checkStalled(now, p)
		}
	}
	if now >= c.flowStoppedAt() {
		c.onFlowStopped(now)
	}
	if now >= c.unreachableAt() {
		c.onUnreachable(now)
	}
	if now >= c.reviewAt() {
		c.review(now)
	}
	if now >= c.lingerAt() {
		c.onLingerTimer(now)
	}
}

// carries reports whether a path sends data.
func (c *Conn) carries(p *Path) bool { return p.sender.InUse() && p.usable() && c.sending() }
