package conn

import (
	"example.com/rudp/internal/proto/packet"
	"example.com/rudp/units"
	"example.com/rudp/wire"
)

// minUpdate is the least change to a window that deserves a packet of its own.
const minUpdate = 8 * units.KiB

// credit is the connection's receive window, and the memory that stands behind it.
//
// When the budget is tight, a window that goes unused is taken back. The ACK that
// shrinks it says so, and is a ping. The answer says how far the peer had sent by then,
// and only that frees the memory, so no data that was ever allowed is refused.
type credit struct {
	edge     wire.Seq // as in the latest ACK
	promised wire.Seq // the peer may still be sending up to here
	reserved units.Bytes

	ping     wire.Order // that told the peer of the shrunken edge
	pingPath packet.PathID
	repeatAt units.Time
}

func newCredit(edge wire.Seq) credit { return credit{edge: edge, promised: edge, ping: wire.NoOrder} }

// receiving reports whether more data may come and be kept.
func (c *Conn) receiving() bool {
	return !c.receiver.Closed() && !c.receiver.Finished() && c.closing.err == nil && !c.closing.gone
}

// wantedEdge returns where the window would end if nothing had been offered before.
func (c *Conn) wantedEdge() wire.Seq {
	if !c.receiving() {
		return c.credit.edge
	}
	return c.streams.Offer(c.receiver.Arrived(), c.credit.reserved)
}

// onOffered notes that an ACK with a window up to edge has left.
func (c *Conn) onOffered(edge wire.Seq) {
	c.credit.edge = edge
	c.credit.promised = max(c.credit.promised, edge)
	c.reserve()
}

// reserve keeps the budget's account of the data that may still come.
func (c *Conn) reserve() {
	var open units.Bytes
	if c.receiving() {
		open = max(c.credit.promised.Sub(c.receiver.Arrived().Next), 0)
	} else {
		for _, p := range c.paths {
			p.dropDecoder()
		}
	}
	c.config.Stream.Budget.Reserve(open - c.credit.reserved)
	c.credit.reserved = open
}

// windowOpened reports whether the window would at least double what the sender
// has left (RFC 9293 §3.8.6.2.2).
func (c *Conn) windowOpened() bool {
	left := c.credit.edge.Sub(c.receiver.Arrived().Highest)
	return c.wantedEdge().Sub(c.credit.edge) >= max(left, min(c.config.Stream.ReceiveWindow/2, minUpdate))
}

// surplus returns how much of the window is worth taking back, or 0.
func (c *Conn) surplus() units.Bytes {
	if !c.config.Stream.Budget.Tight() {
		return 0
	}
	highest := c.receiver.Arrived().Highest
	wanted := max(c.wantedEdge(), highest)
	if surplus := c.credit.edge.Sub(wanted); surplus >= max(wanted.Sub(highest), minUpdate) {
		return surplus
	}
	return 0
}

// shrinkWindow takes back any surplus, ahead of an ACK that leaves as a path's
// next packet. It reports whether that packet must tell of it.
func (c *Conn) shrinkWindow(now units.Time, p *Path) bool {
	k, surplus := &c.credit, c.surplus()
	k.edge = k.edge.Add(-surplus)
	if surplus == 0 && (k.promised == k.edge || now < k.repeatAt || !c.receiving()) {
		return false
	}
	k.ping, k.pingPath = p.sender.NextOrder(), p.ID()
	k.repeatAt = now.Add(c.RoundTime())
	return true
}

// onShrinkAnswered looks at a packet with an ACK. The sequence number of one that
// takes no position is the end of all that the peer has sent.
func (c *Conn) onShrinkAnswered(p *Path, seg *packet.Segment) {
	k := &c.credit
	if k.ping != wire.NoOrder && p.ID() == k.pingPath && seg.Ack.Echo == k.ping && seg.Range().Empty() {
		k.promised = min(k.promised, max(k.edge, seg.Seq))
		k.ping = wire.NoOrder
		c.reserve()
	}
}

// onWindow follows the peer's window, which an ACK can otherwise only widen. An ACK from before
// a shrink may still come, by any path, so only one that echoes a later packet may widen it again.
func (c *Conn) onWindow(ack *packet.Ack, p *Path, shrinks bool) {
	if shrinks {
		c.space.SetEdge(min(ack.Cumulative.Add(ack.Window), c.space.Edge()))
		c.shrunk = c.mark()
		c.life.unanswered = true // which gives the peer such a packet to echo
	}
	if c.shrunk != nil && ack.Echo < c.shrunk[p.ID()] {
		ack.Window = 0
	}
}
