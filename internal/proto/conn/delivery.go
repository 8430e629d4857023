package conn

import (
	"cmp"
	"time"

	"example.com/rudp/internal/proto/packet"
	"example.com/rudp/wire"
)

// Acknowledged returns a position that advances whenever the peer takes data.
func (c *Conn) Acknowledged() wire.Seq { return c.space.Una() }

// RoundTime is a generous bound on the wait for an answer.
func (c *Conn) RoundTime() time.Duration { return c.best.RoundTime() }

// RoundTime is a generous bound on the wait for an answer on this path.
func (p *Path) RoundTime() time.Duration { return p.sender.RoundTime() }

// An outcome is what became of the data that this end has written.
type outcome uint8

const (
	undecided outcome = iota
	delivered
	undelivered
)

// conclude fixes the outcome, unless it is fixed.
func (c *Conn) conclude(arrived bool) {
	switch k := &c.closing; {
	case k.outcome != undecided:
	case arrived:
		k.outcome = delivered
	default:
		k.outcome = undelivered
	}
}

// Delivered reports whether the peer has every byte, once no more can be written.
// It leaves out the streams that either end has given up.
func (c *Conn) Delivered() bool {
	return c.closing.outcome == delivered || c.closing.outcome == undecided && c.onlyFINMissing()
}

// DeliveryErr returns why the peer will never have all that was written, or nil
// if it has or still may.
func (c *Conn) DeliveryErr() error {
	if c.closing.outcome != undelivered {
		return nil
	}
	return cmp.Or(c.WriteErr(), ErrPeerClosed)
}

// LostData reports whether some byte that was written will never reach the peer. Unlike
// DeliveryErr it does not mind a connection that failed with nothing outstanding.
func (c *Conn) LostData() bool {
	return c.closing.outcome == undelivered && !c.closing.endLost || c.mux != nil && c.mux.Lost()
}

// WriteErr returns why nothing more can be written, or nil.
func (c *Conn) WriteErr() error { return cmp.Or(c.closing.err, c.closing.refusal) }

// checkDelivery concludes once the FIN is acknowledged or the peer's reader has closed.
// It first waits to learn which data the peer has discarded, or may.
func (c *Conn) checkDelivery() {
	k := &c.closing
	switch {
	case k.refusal != nil, c.mux != nil && c.mux.AwaitsNews():
	case k.noMore != nil:
		c.onNoMore()
	case k.outcome == undecided && c.space.Finished():
		c.conclude(c.streams.Delivered(c.space.Missing))
	}
}

func (c *Conn) onNoMore() {
	k := &c.closing
	c.conclude(!k.noMore.Unread && c.streams.Delivered(c.space.Missing))
	k.refusal = ErrPeerClosed
	if k.noMore.Closing != nil {
		k.refusal = (*packet.PeerReset)(k.noMore.Closing)
	}
	if c.mux != nil {
		c.mux.OnRefused(c.space.Missing)
	}
}

// notice returns what an ACK that leaves now must say beside itself.
func (c *Conn) notice() (notice packet.Notice) {
	if c.closing.reset == nil {
		notice.Closing = c.closing.reason
	}
	if c.mux != nil {
		notice.Discarded = c.mux.Discarded()
	}
	notice.Unread = c.receiver.Closed() && c.receiver.HoldsFIN()
	return notice
}

// NextOrder returns the order of the next packet.
func (p *Path) NextOrder() wire.Order { return p.sender.NextOrder() }

// LatestAck returns the ACK in the packet that Receive has just found authentic, or nil.
func (c *Conn) LatestAck() *packet.Ack {
	if c.incoming.Flags&packet.HasAck == 0 {
		return nil
	}
	return &c.incoming.Ack
}

// PeerFinished reports whether all that the peer meant to send has arrived.
func (c *Conn) PeerFinished() bool { return c.receiver.Finished() }
