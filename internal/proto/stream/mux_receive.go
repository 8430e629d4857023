package stream

import (
	"fmt"

	"example.com/rudp/internal/proto/packet"
	"example.com/rudp/units"
	"example.com/rudp/wire"
)

// maxStreamHoles is how many ranges a stream may keep, beside one for each
// minHoleSpan of its window.
const maxStreamHoles, minHoleSpan = 1024, 256

// muxReceiver is the receiving half of a Mux.
type muxReceiver struct {
	received   units.Bytes
	readClosed bool

	// The segment in hand.
	pieces    []packet.Piece
	positions wire.Range
}

func (m *Mux) Parse(seg *packet.Segment) (positions wire.Range, err error) {
	m.pieces, err = packet.AppendPieces(m.pieces[:0], seg.Data)
	if err != nil {
		return positions, fmt.Errorf("%w: %w", packet.ErrProtocol, err)
	}
	positions = wire.Range{Start: seg.Seq, End: seg.Seq + wire.Seq(seg.Flags&packet.FIN)}
	for i := range m.pieces {
		positions.End = positions.End.Add(m.pieces[i].Length)
	}
	m.positions = positions
	return positions, nil
}

// Accept may apply some pieces and then refuse the segment. That is harmless, for
// all but datagrams can be applied twice, and those come last.
func (m *Mux) Accept(a Arrival) (kept bool, err error) {
	defer clear(m.pieces) // they point into the caller's buffer
	if m.positions.End > max(a.Edge, a.Before.Next).Add(maxExempt+2*maxMappings) {
		return false, packet.Violation("it sent data beyond the window")
	}
	at := m.positions.Start
	for i := range m.pieces {
		if kept, err := m.apply(&a, &m.pieces[i], at); !kept {
			return false, err
		}
		at = at.Add(m.pieces[i].Length)
	}
	at = m.positions.Start
	for i := range m.pieces {
		p := &m.pieces[i]
		if p.Kind == packet.PieceDatagram && !m.readClosed && a.Before.Lacks(wire.Range{Start: at, End: at.Add(p.Length)}) {
			m.incoming.add(p, m.config)
		}
		at = at.Add(p.Length)
	}
	highest := max(a.Before.Highest, m.positions.End)
	m.window.tune(a.Now, a.RTT, highest, highest)
	return true, nil
}

// apply takes the piece whose first position is at.
func (m *Mux) apply(a *Arrival, p *packet.Piece, at wire.Seq) (kept bool, err error) {
	switch p.Kind {
	case packet.PieceVoid:
		return true, nil
	case packet.PieceDatagram:
		if !m.config.Accepts.Datagrams {
			return false, packet.Violation("it sent a datagram, which this end does not accept")
		}
		return true, nil
	case packet.PieceLimit:
		m.onLimit(p, at)
		return true, nil
	}
	s, err := m.find(p.Stream)
	if s == nil {
		if p.Kind == packet.PieceData && a.Before.Lacks(wire.Range{Start: at, End: at.Add(p.Length)}) {
			m.onDiscardedRetired()
		}
		return err == nil, err
	}
	m.notify(s)
	s.early = s.early || a.Early
	switch p.Kind {
	case packet.PieceData:
		return m.onData(a, s, p, at)
	case packet.PieceFIN, packet.PieceReset:
		err = m.onEnd(s, p)
	case packet.PieceStop:
		m.onStop(s, p)
	case packet.PieceWindow:
		m.onWindow(s, p)
	}
	return err == nil, err
}

func (m *Mux) onData(a *Arrival, s *Stream, p *packet.Piece, at wire.Seq) (kept bool, err error) {
	in := &s.in
	end, next := p.Offset.Add(p.Length), in.arrived.Next
	switch {
	case !m.allows(s, end):
		return false, packet.Violation("it sent data beyond a stream's window")
	case end > in.end && s.reset == nil:
		return false, packet.Violation("it sent data beyond the end of a stream")
	case end <= next, in.finished():
		return true, nil
	case in.closed:
		m.onDiscarded(s)
		return true, nil
	case at.Add(p.Length) > a.Edge && end > in.read.Add(m.config.floor()):
		return false, packet.Violation("it sent data beyond the window")
	case p.Offset > next && m.scatters(a, in, end):
		return false, nil
	}
	m.uncount(s)
	in.store(p.Offset, p.Data)
	m.count(s)
	m.received += in.arrived.Next.Sub(next)
	if in.arrived.Early.Count() > maxStreamHoles+int(in.held()/minHoleSpan) {
		return false, packet.Violation("it left too many holes in a stream")
	}
	s.window.tune(a.Now, a.RTT, in.arrived.Highest, in.progress())
	m.updateWindow(s)
	return true, nil
}

// scatters reports whether data up to an offset would make the streams span more
// than the window has positions for, and so take memory that nobody has reserved.
// An honest peer does that only until its reset of a half-sent stream arrives.
func (m *Mux) scatters(a *Arrival, in *inbox, end wire.Seq) bool {
	growth := gap(end.Sub(in.arrived.Next)) - gap(in.behindHole())
	return growth > 0 && m.gaps+growth > a.Edge.Sub(a.Before.Next)
}

// onEnd takes a FIN or a reset. Either may overtake the data before it. A reset
// spares what has arrived in order, and counts only if the stream is incomplete.
func (m *Mux) onEnd(s *Stream, p *packet.Piece) error {
	in, held := &s.in, s.in.held()
	m.uncount(s)
	defer m.count(s)
	switch {
	case !m.allows(s, p.Offset):
		return packet.Violation("it ended a stream beyond its window")
	case p.Kind == packet.PieceReset && !in.finished():
		in.end = min(in.end, max(p.Offset, in.arrived.Next))
		s.reset = &Ending{Reset: true, Code: uint32(p.Value)}
	case p.Kind == packet.PieceReset, s.reset != nil:
	case p.Offset < in.arrived.Highest, in.end != noEnd && p.Offset != in.end:
		return packet.Violation("it sent data beyond the end of a stream")
	default:
		in.end = p.Offset
	}
	if held > 0 && in.held() == 0 {
		in.consume(0)
	}
	m.updateWindow(s)
	return nil
}

func (m *Mux) consume(s *Stream, n units.Bytes) {
	m.uncount(s)
	s.in.consume(n)
	m.count(s)
	if s.in.held() == 0 {
		s.in.arrived.Early.Shrink() // the connection may never be idle
	}
	m.updateWindow(s)
}

func (m *Mux) closeInbox(s *Stream) {
	m.uncount(s)
	s.in.close()
	m.unreported.remove(s)
}
