package stream

import (
	"example.com/rudp/internal/proto/packet"
	"example.com/rudp/internal/ring"
	"example.com/rudp/units"
	"example.com/rudp/wire"
)

// maxExempt bounds the data that may be in flight beyond the connection's window.
const maxExempt = 16 * units.MiB

// muxSender is the sending half of a Mux.
type muxSender struct {
	controls ring.Ring[control] // they go before any data
	schedule schedule
	exempted list // the streams that take turns while the window is shut
	log      mappingLog

	firstPosition wire.Seq
	onHold        []*Stream // by ID; see Withdraw

	waiting units.Bytes // positions that data and datagrams have yet to get
	exempt  units.Bytes // those of them that need no window
	unacked units.Bytes // of all streams
	acked   units.Bytes

	content packet.Content // of the latest new segment
	// Isolate keeps small messages apart from bulk data, so that their parities are small too.
	Isolate bool

	// What any stream may have unread at the peer, without and with the window.
	peerFloor, peerAllowance units.Bytes
	peerAllowanceAt          wire.Seq // the position of the piece that gave it

	corkUntil units.Time
	closed    bool // nothing more is posted, so that the FIN's position is known
}

func newMuxSender(first wire.Seq, peerWindow units.Bytes) muxSender {
	return muxSender{
		log: mappingLog{end: first}, firstPosition: first, content: packet.Bulk, exempted: list{id: exemptList},
		peerFloor: min(minShare, peerWindow), peerAllowance: peerWindow,
	}
}

// A control is a piece that waits. Its fields are read as it leaves.
type control struct {
	stream *Stream
	kind   packet.PieceKind
}

// capacity stays within the stream's window at the peer. So a stream that nobody
// reads holds nothing at the sender, unless the connection's window is shut too.
func (m *Mux) capacity(s *Stream) units.Bytes {
	held := s.out.unacked()
	buffer := max(m.config.SendBuffer-m.unacked+held, min(m.config.SendBuffer, minShare))
	return min(m.peerEdge(s).Sub(s.out.written), min(buffer, m.config.share(held))-held, m.queueLimit())
}

// peerEdge returns the end of a stream's window at the peer.
func (m *Mux) peerEdge(s *Stream) wire.Seq { return max(s.credit, s.peerRead.Add(m.peerAllowance)) }

func (m *Mux) room(s *Stream) units.Bytes { return min(m.capacity(s), m.queueLimit()-s.unmapped()) }

// queueLimit is one busy stream's part of the connection's backlog. It has a
// least size, so that a small write never waits for other streams.
func (m *Mux) queueLimit() units.Bytes {
	total := backlog(m.flight) + m.config.outageBacklog(m.flight)
	return max(total/units.Bytes(max(m.schedule.size, 1)), minShare)
}

func (m *Mux) onWindow(s *Stream, p *packet.Piece) {
	s.credit = max(s.credit, p.Offset)
	s.peerRead = max(s.peerRead, wire.Seq(p.Value))
	m.countExempt(s)
}

// onLimit takes the limit piece at a position. The allowance may fall, so the latest counts.
func (m *Mux) onLimit(p *packet.Piece, at wire.Seq) {
	m.own.limit = max(m.own.limit, p.Value)
	if at < m.peerAllowanceAt {
		return
	}
	allowance := max(units.Bytes(p.Offset), m.peerFloor)
	if allowance > m.peerAllowance {
		m.notifyAll()
	}
	m.peerAllowance, m.peerAllowanceAt = allowance, at
}

// countExempt follows each change to what a stream has waiting.
func (m *Mux) countExempt(s *Stream) {
	exempt := min(max(s.peerRead.Add(m.peerFloor).Sub(s.sent), 0), s.unmapped())
	m.exempt += exempt - s.exempt
	s.exempt = exempt
	if exempt > 0 {
		m.exempted.add(s)
	} else {
		m.exempted.remove(s)
	}
}

func (m *Mux) unsent(s *Stream) units.Bytes { return s.unmapped() + s.hold.data }

// unmapped returns the bytes that wait for their positions.
func (s *Stream) unmapped() units.Bytes {
	if s.cancelled {
		return 0
	}
	return s.out.written.Sub(s.sent) - s.hold.data
}

func (m *Mux) writable(s *Stream) bool { return s.unmapped() <= m.queueLimit()/2 && m.room(s) > 0 }

func (m *Mux) onWrite(s *Stream, n units.Bytes, corkUntil units.Time) {
	m.corkUntil = corkUntil
	m.unacked += n
	if s.hold.on {
		s.hold.data += n
	} else {
		m.enqueue(s, n)
	}
}

// enqueue lets n more of a stream's bytes take positions.
func (m *Mux) enqueue(s *Stream, n units.Bytes) {
	if n > 0 {
		m.waiting += n
		m.schedule.add(s)
		m.countExempt(s)
	}
}

func (m *Mux) onCloseWrite(s *Stream) {
	if !s.cancelled {
		m.post(s, packet.PieceFIN)
	}
}

func (m *Mux) post(s *Stream, kind packet.PieceKind) {
	bit := uint8(1) << kind
	if s.due&bit != 0 || m.closed {
		return
	}
	s.due |= bit
	if s.hold.on {
		s.hold.controls |= bit
	} else {
		m.pushControl(s, kind)
	}
}

func (m *Mux) pushControl(s *Stream, kind packet.PieceKind) {
	m.controls.Push(control{s, kind})
	m.corkUntil = 0
	if kind == packet.PieceStop {
		s.stopEnd = m.log.end + wire.Seq(m.controls.Len()) // they take the next positions, in order
	}
}

// cancel gives up a stream's data. What has positions already is repaired as void.
func (m *Mux) cancel(s *Stream) {
	if s.cancelled {
		return
	}
	m.waiting -= s.unmapped()
	m.unacked -= s.out.unacked()
	s.cancelled = true
	s.hold.data = 0
	s.out.buffer.Abandon()
	if s.scheduled {
		m.schedule.onEmptied()
	}
	m.countExempt(s)
	m.notify(s)
}

// pending returns the positions that can be given out now.
func (m *Mux) pending() units.Bytes {
	if m.log.full() {
		return 0
	}
	return m.waiting + units.Bytes(m.controls.Len())
}

func (m *Mux) End() wire.Seq           { return m.log.end.Add(m.pending()) }
func (m *Mux) CorkedUntil() units.Time { return m.corkUntil }

// ControlWaits reports whether there may be a control piece to send.
func (m *Mux) ControlWaits() bool { return m.controls.Len() > 0 || len(m.onHold) > 0 }

func (m *Mux) Exempt() units.Bytes {
	data := min(m.exempt, max(m.flight.Edge().Add(maxExempt).Sub(m.log.end), 0))
	return min(units.Bytes(m.controls.Len())+data, m.pending())
}

func (m *Mux) Closed() bool {
	return m.closed && len(m.onHold) == 0 && m.pending() == m.waiting+units.Bytes(m.controls.Len())
}

func (m *Mux) Cut(r wire.Range, room units.Bytes) (fits wire.Range, size units.Bytes) {
	room = max(room, 2*packet.MaxPieceHeader)
	if r.Start == m.log.end {
		m.assign(r.End, room)
	}
	return m.log.cut(r, room)
}

// assign gives positions up to end to one packet's worth of pieces.
func (m *Mux) assign(end wire.Seq, room units.Bytes) {
	m.content = packet.Expendable
	for empty := true; m.log.end < end; empty = false {
		var size units.Bytes
		switch positions, open := end.Sub(m.log.end), m.flight.Edge().Sub(m.log.end); {
		case m.controls.Len() > 0:
			size = m.assignControl(room)
		case open > 0:
			size = m.assignInTurn(positions, open, room, empty)
		default:
			size = m.assignExempt(positions, room, empty)
		}
		if size == 0 {
			return
		}
		room -= size
	}
}

// assignInTurn maps data of the stream whose turn it is, while so much of the window is open.
func (m *Mux) assignInTurn(positions, open, room units.Bytes, emptyPacket bool) units.Bytes {
	s, sparse := m.schedule.next()
	if s == nil {
		return 0
	}
	size := m.assignData(s, min(positions, max(open, s.exempt)), room, emptyPacket, sparse)
	if size > 0 {
		m.schedule.onServed(s)
	}
	return size
}

// assignExempt maps data that needs no window. Priorities do not apply, because a
// stream of a higher one may be waiting for memory that only a reader can free.
func (m *Mux) assignExempt(positions, room units.Bytes, emptyPacket bool) units.Bytes {
	s := m.exempted.first
	if s == nil {
		return 0
	}
	size := m.assignData(s, min(positions, s.exempt), room, emptyPacket, s.burst+s.unmapped() <= smallMessage)
	if size > 0 && s.exempt > 0 {
		m.exempted.remove(s)
		m.exempted.add(s)
	}
	if s.unmapped() == 0 {
		s.burst = 0
		m.schedule.onEmptied()
	}
	return size
}

// assignControl maps the oldest control piece, and returns its size or 0.
func (m *Mux) assignControl(room units.Bytes) units.Bytes {
	c := *m.controls.At(0)
	s, p := c.stream, packet.Piece{Kind: c.kind, Stream: c.stream.id, Length: 1}
	switch c.kind {
	case packet.PieceFIN:
		p.Offset = s.out.written
	case packet.PieceReset:
		p.Value = uint64(s.ending.Code)
		if !s.cancelled {
			p.Offset = s.out.written
		}
	case packet.PieceStop:
		p.Offset = s.in.arrived.Next
		if s.ending.Reset {
			p.Value = uint64(s.ending.Code) + 1
		}
	case packet.PieceWindow:
		granted := m.grant(s)
		p.Offset, p.Value = granted.edge, uint64(granted.read)
	case packet.PieceLimit:
		m.theirs.limit = m.streamLimit()
		p.Offset, p.Value = wire.Seq(m.allowance), m.theirs.limit
	}
	if p.HeaderSize() > room {
		return 0
	}
	m.controls.Pop()
	s.due &^= 1 << c.kind
	m.log.add(s, &p, p.Offset, false)
	m.content = packet.Message
	return p.HeaderSize()
}

// assignData maps some of a stream's data, and returns the piece's size or 0.
func (m *Mux) assignData(s *Stream, positions, room units.Bytes, emptyPacket, sparse bool) units.Bytes {
	p := packet.Piece{Kind: packet.PieceData, Stream: s.id, Offset: s.sent, Length: s.unmapped()}
	content := m.contentOf(s, sparse)
	switch {
	case !m.Isolate:
	case content > packet.Bulk:
		room -= packet.ParityOverhead
	case m.content > packet.Bulk:
		return 0
	}
	if s == &m.outgoing {
		p = m.nextFragment()
		if p.HeaderSize()+p.Length > room && !emptyPacket {
			return 0 // each cut is one more packet whose loss loses the datagram
		}
	}
	p.Length = min(p.Length, positions, room-p.HeaderSize())
	if p.Length <= 0 {
		return 0
	}
	m.log.add(s, &p, s.sent, content == packet.Expendable)
	s.sent = s.sent.Add(p.Length)
	s.burst += p.Length
	m.waiting -= p.Length
	if s == &m.outgoing {
		m.onFragmentSent(&p)
	}
	m.content = max(m.content, content)
	m.countExempt(s)
	m.notify(s)
	return p.HeaderSize() + p.DataLen()
}

// contentOf returns what a stream's next piece holds.
func (m *Mux) contentOf(s *Stream, sparse bool) packet.Content {
	switch datagram := s == &m.outgoing; {
	case datagram && m.queue.At(0).once:
		return packet.Expendable
	case !sparse:
		return packet.Bulk
	case datagram:
		return packet.SmallDatagram
	}
	return packet.Message
}

// TakeContent returns what the latest segment holds. One that is sent again counts as bulk.
func (m *Mux) TakeContent() packet.Content {
	content := m.content
	m.content = packet.Bulk
	return content
}

func (m *Mux) Append(b []byte, r wire.Range, repair bool) []byte { return m.log.append(b, r, repair) }

// Stored gives nothing, for the pieces' headers are not stored with their data.
func (m *Mux) Stored(wire.Range, units.Bytes) []byte { return nil }
