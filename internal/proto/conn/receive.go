package conn

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"example.com/rudp/internal/proto/packet"
	"example.com/rudp/internal/proto/secure"
	"example.com/rudp/internal/proto/stream"
	"example.com/rudp/units"
	"example.com/rudp/wire"
)

// maxForgeries is ChaCha20-Poly1305's integrity limit, the lower of the two (RFC 9001 §6.6).
const maxForgeries = 1 << 36

// A Receipt says what a datagram was. The zero Receipt is for one that was ignored.
type Receipt struct {
	Authentic bool
	// Early says that the peer had not finished its handshake.
	Early bool
	// Path is what it came by. That may be a new one, whose address the caller must validate.
	Path *Path
	// Newest says that no later packet has arrived, so that this one came from
	// where the peer now is.
	Newest   bool
	Response packet.Nonce // to a challenge of the caller's
	// Token says that the packet brought the peer's reset token.
	Token bool

	order wire.Order
}

// Receive takes in a Stream packet, which it decrypts in place. The Receipt is
// valid until the next call.
func (c *Conn) Receive(now units.Time, datagram []byte) *Receipt {
	receipt := &c.receipt
	*receipt = Receipt{}
	low, ok := wire.PeekOrder(datagram)
	if !ok || len(datagram) < packet.Overhead || c.closing.gone || !c.canOpen(packet.Type(datagram[0])) {
		return receipt
	}
	id, early := packet.ConnID(datagram[1:]).Path(), packet.Type(datagram[0]) == packet.Early
	if early {
		id = 0 // a client's is addressed to the first ID, which is random throughout
	}
	p, order, body := c.open(now, id, low, datagram)
	if p == nil {
		return receipt
	}
	p.open.Reach(order)
	p.counts.received++
	if now.Sub(p.heardAt) > outage && !p.monitor.Working() {
		p.monitor.Hasten(now)
	}
	p.heardAt = now
	c.life.onHeard(now)
	receipt.Authentic = true
	receipt.Path = p
	receipt.Early = early
	if early {
		c.onEarlyPacket(len(datagram))
	} else {
		c.trustAcks()
	}
	receipt.Newest = order > p.acker.Packets().Highest()
	receipt.order = order
	if err := c.process(now, p, order, body, receipt); err != nil {
		c.Abort(now, packet.Reset{Code: packet.CodeProtocol, Reason: err.Error()}, err)
	}
	c.incoming.Data, c.incoming.Options = nil, nil // they point into the caller's buffer
	c.forgive(now, p)
	c.checkComplete(now)
	return receipt
}

// open decrypts a packet, and returns its path if it is authentic and fresh. The first
// such packet with a new number of the peer's opens a path.
func (c *Conn) open(now units.Time, id packet.PathID, low uint32, datagram []byte) (*Path, wire.Order, []byte) {
	first := c.config.Sequence.FirstOrder
	if p := c.find(id); p != nil {
		seen := p.acker.Packets()
		order := max(seen.Highest(), first).Expand(low)
		if p.removed || !seen.Fresh(order) {
			return nil, 0, nil
		}
		if body, ok := c.decrypt(now, &p.open, order, datagram); ok {
			return p, order, body
		}
	} else if c.peerMayOpen(id) {
		keys, order := c.openingKeys(id), first.Expand(low)
		if body, ok := c.decrypt(now, &keys, order, datagram); ok {
			return c.addPath(now, id, Route{}, keys), order, body
		}
	}
	return nil, 0, nil
}

func (c *Conn) decrypt(now units.Time, keys *secure.Ratchet, order wire.Order, datagram []byte) (body []byte, ok bool) {
	key := keys.Key(order)
	if key == nil {
		return nil, false
	}
	body, ok = key.Open(datagram, packet.StreamHeaderSize, order)
	if !ok {
		c.forgeries++
		if c.forgeries >= maxForgeries {
			c.Abort(now, packet.Reset{Code: packet.CodeGaveUp, Reason: "too many forged packets"}, errors.New("too many forged packets"))
		}
	}
	return body, ok
}

// anchors returns the values near which a segment's fields lie. A packet without the flag
// Wide left before the peer had a second path, and may have been held up ever since.
func (c *Conn) anchors(p *Path, body []byte) packet.Anchors {
	near := packet.Anchors{Received: c.receiver.Arrived().Next, Sent: c.space.Una(), Order: p.sender.NextOrder()}
	switch wide := packet.Flags(body[0])&packet.Wide != 0; {
	case wide && c.narrow == nil:
		c.narrow = new(near)
	case !wide && c.narrow != nil:
		near.Received, near.Sent = c.narrow.Received, c.narrow.Sent
	}
	return near
}

func (c *Conn) process(now units.Time, p *Path, order wire.Order, body []byte, receipt *Receipt) error {
	seg := &c.incoming
	err := seg.Parse(body, c.anchors(p, body))
	var control packet.Control
	if err == nil && len(seg.Options) > 0 {
		control, err = seg.Options.Control()
	}
	if err != nil {
		return fmt.Errorf("%w: %w", packet.ErrProtocol, err)
	}
	if seg.Flags&packet.HasAck != 0 || len(seg.Data) > 0 {
		c.latest = p
	}
	c.closing.peerSettled = c.closing.peerSettled || seg.Flags&packet.Settled != 0
	if seg.Flags&packet.HasAck != 0 {
		if err := c.onAck(now, p, seg, &control); err != nil {
			return err
		}
	}
	if control.Reset != nil {
		c.onReset(control.Reset)
	}
	if c.closing.err != nil {
		return nil
	}
	if control.Challenge != 0 {
		p.response = response{nonce: control.Challenge}
		if len(body) > packet.BaseSize/2 {
			p.response.arrival = uint32(time.Duration(now).Microseconds())
		}
	}
	if control.Probe != nil {
		c.onProbe(now, p, control.Probe, receipt.Newest)
	} else if control.Challenge != 0 {
		p.sender.StartECN() // the peer has seen this end move
		// It sends nothing else here until it has the response, which may be lost.
		c.life.unanswered = p == c.best
	}
	if control.Response != 0 && !c.onResponse(now, p, &control) {
		receipt.Response = control.Response
	}
	if c.peer.ResetToken == (packet.ResetToken{}) && control.Token != (packet.ResetToken{}) {
		c.peer.ResetToken, receipt.Token = control.Token, true
	}
	if seg.Flags&packet.Coded != 0 {
		return c.acceptCoded(now, p, order, seg)
	}
	return c.acceptSegment(now, p, order, seg)
}

func (c *Conn) onAck(now units.Time, p *Path, seg *packet.Segment, control *packet.Control) error {
	ack := &seg.Ack
	una, before := c.space.Una(), p.progress()
	p.rttProbe.onAck(now, ack)
	p.monitor.OnEcho(now, ack.Echo)
	if c.life.userPing != nil && c.Answered(c.life.userPing) {
		c.life.userPing = nil
	}
	c.onShrinkAnswered(p, seg)
	if c.closing.stopped {
		return nil
	}
	c.onWindow(ack, p, control.Shrink)
	if err := p.sender.OnAck(now, ack); err != nil {
		return err
	}
	c.onAnswer(now, p, before)
	if c.mux != nil {
		c.mux.Confirm(ack.Cumulative, control.Discarded, c.receiver.Arrived().Next)
	}
	if c.linger.active && c.space.Una() > una {
		c.onLingerProgress(now)
	}
	if seg.Flags&packet.NoMore != 0 && c.closing.noMore == nil {
		c.closing.noMore = &packet.Notice{Closing: cmp.Or(control.Closing, control.Reset), Unread: control.Unread}
		c.trustAcks()
	}
	c.checkDelivery()
	return nil
}

func (c *Conn) acceptSegment(now units.Time, p *Path, order wire.Order, seg *packet.Segment) error {
	if seg.Flags&(packet.Ping|packet.FIN) != 0 {
		p.acker.Demand(now)
	}
	positions, err := c.streams.Parse(seg)
	if err != nil {
		return err
	}
	arrived, fin := c.receiver.Arrived(), seg.Flags&packet.FIN != 0
	if positions.Empty() || seg.Code.Parity && arrived.Has(positions) { // a parity draws no duplicate ACK
		p.acker.OnEmpty(now, order, seg.Flags&packet.Ping != 0)
		return nil
	}
	if err := c.receiver.Check(positions, fin); err != nil {
		return err
	}
	c.followPeersChoice(now, p)
	if kept, err := c.keep(now, p, seg, positions); !kept {
		p.acker.Demand(now) // unmarked, so that the history does not vouch for its data
		return err
	}
	c.life.onData(now)
	p.rttProbe.bytes += positions.Len()
	err = c.receiver.OnSegment(now, p.acker, order, positions, fin, p.leastRTT())
	if c.mux != nil {
		c.mux.OnArrived(arrived.Next)
		c.checkDelivery()
	}
	return err
}

// keep hands a segment to the streams, unless they have had it.
func (c *Conn) keep(now units.Time, p *Path, seg *packet.Segment, positions wire.Range) (kept bool, err error) {
	arrived := c.receiver.Arrived()
	if arrived.Has(positions) {
		return true, nil
	}
	p.counts.bytesReceived += units.Bytes(len(seg.Data))
	return c.streams.Accept(stream.Arrival{Now: now, RTT: c.slowest.windowRTT(), Before: arrived, Edge: c.credit.promised, Segment: seg, Early: c.early != nil})
}

// windowRTT is the round trip that the receive window must cover for a path's sake.
func (p *Path) windowRTT() time.Duration { return max(p.rttProbe.rtt, p.learned.RTT.Smoothed) }

// followPeersChoice notes a segment on a path. If the peer takes up another while this end's choice is quiet, it may have
// found that dead. A duplicate counts: while the window is too small for a long path, that brings nothing else.
func (c *Conn) followPeersChoice(now units.Time, p *Path) {
	if p != c.best && now.Sub(p.dataAt) > outage && now.Sub(c.best.heardAt) > minOverdue*3/4 && !c.best.monitor.Asking() {
		c.best.monitor.Ask(now)
	}
	p.dataAt = now
	if s := c.several; s != nil {
		s.flow = min(s.flow+1, maxFlow)
		s.flowEnd = now.Add(flowGap)
	}
	if p != c.slowest && (p.windowRTT() > c.slowest.windowRTT() || now.Sub(c.slowest.dataAt) > outage) {
		c.slowest = p
	}
}
