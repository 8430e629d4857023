package conn

import (
	"errors"

	"example.com/rudp/congestion"
	"example.com/rudp/internal/proto/handshake"
	"example.com/rudp/internal/proto/packet"
	"example.com/rudp/internal/proto/sequence"
	"example.com/rudp/units"
)

// ErrNoStreams ends a connection that opened streams early, if the server no longer accepts any.
var ErrNoStreams = errors.New("no streams: the end that accepts them must set Config.MaxStreams")

// early is the state of a connection whose handshake has not finished. Such a connection
// sends Early packets. A client reads nothing, and a server only the client's Early packets.
type early struct {
	allowance units.Bytes // what the peer's unproven address may still be sent
}

// Early reports whether the handshake has yet to finish.
func (c *Conn) Early() bool { return c.early != nil }

// Saved returns what the next connection on this path may start from.
func (c *Conn) Saved() congestion.Saved { return c.best.sender.Save() }

// packetType returns the type of the packets that this end sends now.
func (c *Conn) packetType() packet.Type {
	if c.early != nil {
		return packet.Early
	}
	return packet.Stream
}

// canOpen reports whether this end has the key for a packet of some type. A server
// seals both types with one key, and a client each with its own.
func (c *Conn) canOpen(t packet.Type) bool {
	if c.life.client {
		return c.early == nil
	}
	return t == c.packetType()
}

// onEarlyPacket follows an authentic Early packet.
func (c *Conn) onEarlyPacket(size int) {
	if c.life.client {
		c.life.unanswered = true // the server may still lack the client's last flight
	} else {
		c.early.allowance += handshake.Amplification * units.Bytes(size)
	}
}

// provisional reports whether this is a client whose server may not finish the handshake. The
// server's program would then take the early data for a replay, so that is not delivered yet.
func (c *Conn) provisional() bool { return c.mux != nil && c.mux.Provisional() }

// trustAcks is for a server that has finished the handshake, or has closed without waiting for it.
func (c *Conn) trustAcks() {
	if c.provisional() {
		c.mux.SetProvisional(false, c.receiver.Arrived().Next)
		c.checkDelivery()
	}
}

// muted reports whether the allowance is too small for another packet.
func (c *Conn) muted() bool { return c.early != nil && c.early.allowance < c.largestPacket() }

func (c *Conn) largestPacket() units.Bytes { return max(c.best.learned.MTU.Size(), packet.BaseSize) }

// earlyDeadline leaves out every timer that waits for an answer. None can be read before
// the handshake has finished, and the handshake has its own repeats and its own timeout.
func (c *Conn) earlyDeadline() units.Time {
	if c.muted() || c.best.removed {
		return c.endAt()
	}
	at := min(c.endAt(), c.best.acker.DueAt())
	if c.carries(c.best) {
		at = min(at, c.best.sender.HeldUntil())
	}
	return at
}

// sendEarly is Send within the allowance.
func (c *Conn) sendEarly(now units.Time, p *Path, b *packet.Batch) {
	if c.muted() {
		return
	}
	part := b.Part(c.early.allowance, c.largestPacket())
	c.send(now, p, &part)
	c.early.allowance -= units.Bytes(len(part.Data) - len(b.Data))
	b.Join(part)
}

// Complete takes the result of the handshake that an early connection started ahead of.
func (c *Conn) Complete(now units.Time, session handshake.Session) {
	c.early = nil
	c.life.heardAt = now
	c.peer = session.Peer
	p := c.best
	p.learned = c.config.NewPath(p.learned.Route, session.RTT)
	c.life.keepAlive = keepAlivePeriod(c.config, &session.Peer)
	c.takeSession(now, session)
	if session.Client {
		p.acker = sequence.NewAcker(session.Peer.Acks) // it has had no packet yet
		c.space.SetEdge(c.config.Sequence.FirstSeq.Add(session.Peer.Window))
	}
	possible := !session.Client || c.mux.SetPeer(&session.Peer)
	if session.EarlyRefused {
		c.rewind(now)
	} else {
		p.sender.OnHandshake(now, session.Peer)
	}
	c.greet(now, session)
	if !possible {
		c.Abort(now, packet.Reset{Code: packet.CodeGaveUp, Reason: "it needs streams"}, ErrNoStreams)
	}
}

// rewind sends everything again, as if for the first time: the network has lost nothing.
func (c *Conn) rewind(now units.Time) {
	c.mux.Withdraw()
	config := c.config.Sequence
	p := c.best
	config.FirstOrder = p.sender.NextOrder()
	p.sender = sequence.NewSender(now, &config, c.streams, &p.learned, c.peer)
	c.space = p.sender.Space
	c.streams.Attach(c.space)
}
