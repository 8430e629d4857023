package conn

import (
	"example.com/rudp/internal/proto/packet"
	"example.com/rudp/internal/proto/secure"
	"example.com/rudp/internal/proto/sequence"
	"example.com/rudp/units"
	"example.com/rudp/wire"
)

// Due reports whether Send may have anything for a path.
func (c *Conn) Due(now units.Time, p *Path) bool {
	return c.carries(p) || c.controlDue(now, p) || c.probeAt(p) <= now
}

// Send adds the packets that may go on a path now, until the batch is full.
func (c *Conn) Send(now units.Time, p *Path, b *packet.Batch) {
	if c.early != nil {
		c.sendEarly(now, p, b)
	} else {
		c.send(now, p, b)
	}
}

func (c *Conn) send(now units.Time, p *Path, b *packet.Batch) {
	if c.probeAt(p) <= now && !b.Full() && !c.closing.gone {
		c.sendProbe(now, p, b)
	}
	if c.carries(p) {
		c.estimateLoss(now, p)
		if c.mux != nil {
			c.mux.BeforeSend(now, c.credit.edge.Sub(c.receiver.Arrived().Highest), c.credit.reserved)
		}
		c.repeatFIN(now, p, b)
		c.sendParities(now, p, b)
		c.sendData(now, p, b)
		c.sendMTUProbes(now, p, b)
	}
	for !b.Full() && !c.closing.gone && c.controlDue(now, p) {
		c.sendControl(now, p, b)
	}
}

// sendData sends segments. A short one takes a pending ACK along.
func (c *Conn) sendData(now units.Time, p *Path, b *packet.Batch) {
	if p.acker.DueAt() <= now && c.space.Unsent() >= p.sender.MSS() && !b.Full() {
		c.sendControl(now, p, b) // ahead of a burst, which would only delay it
	}
	var next sequence.Outgoing
	for !b.Full() {
		room := p.sender.MSS()
		if !p.sender.Next(now, &next) {
			return
		}
		seg := c.begin(0, next.Range.Start)
		if next.FIN {
			seg.Flags |= packet.FIN
		}
		if next.Ping {
			seg.Flags |= packet.Ping
		}
		data := wire.Range{Start: next.Range.Start, End: next.Range.End - wire.Seq(seg.Flags&packet.FIN)}
		content := packet.Bulk
		if c.mux != nil {
			content = c.mux.TakeContent()
		}
		if p.sender.Codes(&next, content) {
			c.encode(p, &next, content, data)
			data = wire.Range{}
			room -= packet.CodeSize
		}
		if next.Size < room && (p.acker.DueAt() != units.Never || c.receiver.Closed()) {
			c.attachAckWithin(now, p, room-next.Size)
		}
		c.life.onData(now)
		p.monitor.OnSent(now, next.Order)
		b.ECT = next.ECT
		p.sender.OnEncoded(next.Order, c.emit(p, b, next.Order, data, next.Resent))
	}
}

func (c *Conn) sendMTUProbes(now units.Time, p *Path, b *packet.Batch) {
	for !b.Full() && c.early == nil && !c.sparing() {
		order, size := p.sender.NextProbe(now)
		if size == 0 {
			return
		}
		c.begin(packet.Ping, c.space.Max()).PadTo(int(size))
		c.emit(p, b, order, wire.Range{}, false)
	}
}

func (c *Conn) controlDue(now units.Time, p *Path) bool {
	return p.usable() && (p.acker.DueAt() <= now || p.response.nonce != 0 || c.closing.copies > 0 && p == c.replyPath() || c.pingAt(p) <= now)
}

// sendControl sends a packet without data: an ACK, and whatever else is due.
func (c *Conn) sendControl(now units.Time, p *Path, b *packet.Batch) {
	seg := c.begin(0, c.space.Max())
	shrinks := c.shrinkWindow(now, p)
	if shrinks {
		seg.Flags |= packet.Ping
	}
	c.fillAck(now, p)
	if c.closing.reset != nil || c.closing.reason != nil {
		seg.Ack.History = seg.Ack.History[:0] // the reason needs the room
		seg.Ack.Times.Runs = seg.Ack.Times.Runs[:0]
	}
	c.attachAck(now, p)
	if c.pingAt(p) <= now {
		seg.Flags |= packet.Ping
		p.monitor.OnSent(now, p.sender.NextOrder())
		c.life.pingedAt = now
		c.life.userPingDue = false
	}
	if p.rttProbe.due(now) {
		seg.Flags |= packet.Ping
		p.rttProbe.onSent(now, p.sender.NextOrder())
	}
	control := packet.Control{Reset: c.closing.reset, Shrink: shrinks, Notice: c.notice()}
	p.attachResponse(&control)
	if c.tokenCopies > 0 {
		control.Token = c.ownToken
		c.tokenCopies--
	}
	if control != (packet.Control{}) {
		seg.Flags = seg.Flags | packet.HasOptions
		seg.Options = control.Options()
	}
	c.emit(p, b, p.sender.Skip(now), wire.Range{}, false)
	if p == c.replyPath() {
		c.afterControl()
	}
}

// fillAck puts the ACK that is current in c.outgoing.
func (c *Conn) fillAck(now units.Time, p *Path) {
	c.receiver.FillAck(now, p.acker, &c.outgoing.Ack, max(c.credit.edge, c.wantedEdge()))
}

// attachAck commits to that ACK.
func (c *Conn) attachAck(now units.Time, p *Path) {
	c.outgoing.Flags |= packet.HasAck
	if c.receiver.Closed() && c.closing.err == nil {
		c.outgoing.Flags |= packet.NoMore
	}
	p.acker.OnSent(now)
	c.onOffered(c.outgoing.Ack.Cumulative.Add(c.outgoing.Ack.Window))
}

// attachAckWithin adds the ACK that is current, if it fits in room. One that needs
// a notice goes in a packet of its own.
func (c *Conn) attachAckWithin(now units.Time, p *Path, room units.Bytes) {
	if c.notice() != (packet.Notice{}) {
		return
	}
	c.fillAck(now, p)
	if units.Bytes(c.outgoing.Ack.Size()) <= room {
		c.attachAck(now, p)
	}
}

// begin starts a packet in c.outgoing.
func (c *Conn) begin(flags packet.Flags, seq wire.Seq) *packet.Segment {
	if c.space.Shared() {
		flags |= packet.Wide
	}
	c.outgoing.Flags, c.outgoing.Seq = flags, seq
	return &c.outgoing
}

// emit seals c.outgoing into the batch, with the data of some positions. It returns
// the size of that data.
func (c *Conn) emit(p *Path, b *packet.Batch, order wire.Order, data wire.Range, repair bool) units.Bytes {
	if c.settled() {
		c.outgoing.Flags |= packet.Settled
	}
	datagram := c.outgoing.Append(packet.AppendStreamHeader(b.Spare(), c.packetType(), &p.peerID, order))
	headers := len(datagram) - len(c.outgoing.Data)
	c.outgoing.Options, c.outgoing.Data = nil, nil
	p.seal.Reach(order)
	key := p.seal.Key(order)
	sealed := c.sealStored(key, order, datagram, data)
	if sealed == nil {
		if !data.Empty() {
			datagram = c.streams.Append(datagram, data, repair)
		}
		sealed = key.Seal(datagram, packet.StreamHeaderSize, order)
	}
	b.Commit(sealed)
	size := units.Bytes(len(sealed) - packet.TagSize - headers)
	p.counts.bytesSent += size
	return size
}

// sealStored seals a packet's data straight from the send buffer, which saves a
// copy, or returns nil if it cannot. The cipher wants the body in one piece, so the
// segment's fields stand in for the bytes before the data meanwhile.
func (c *Conn) sealStored(key *secure.Key, order wire.Order, headers []byte, data wire.Range) []byte {
	var displaced [16]byte // the fields of a segment without an ACK fit
	fields := headers[packet.StreamHeaderSize:]
	if data.Empty() || len(fields) > len(displaced) {
		return nil
	}
	body := c.streams.Stored(data, units.Bytes(len(fields)))
	if body == nil {
		return nil
	}
	copy(displaced[:len(fields)], body)
	copy(body, fields)
	sealed := key.SealFrom(headers[:packet.StreamHeaderSize], body, order)
	copy(body, displaced[:len(fields)])
	return sealed
}
