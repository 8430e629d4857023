package stream

import (
	"iter"
	"sort"

	"example.com/rudp/internal/proto/packet"
	"example.com/rudp/internal/ring"
	"example.com/rudp/units"
	"example.com/rudp/wire"
)

// maxMappings bounds what a sender remembers for a peer that does not acknowledge.
// It is nearly three times the packets in the default send buffer.
const maxMappings = 1 << 17

// A mapping is what consecutive positions stand for. It is a piece that no packet
// has cut to size yet.
type mapping struct {
	start  wire.Seq
	length units.Bytes
	stream *Stream
	id     packet.StreamID // the piece's, like offset and value
	offset wire.Seq
	source wire.Seq // of its data in the stream's outbox
	value  uint64
	kind   packet.PieceKind
	once   bool // of a datagram that is never sent again
}

func (m *mapping) positions() wire.Range {
	return wire.Range{Start: m.start, End: m.start.Add(m.length)}
}

// from returns the part of m that starts at a position.
func (m mapping) from(start wire.Seq) mapping {
	skipped := start - m.start
	m.start = start
	m.length = m.length - units.Bytes(skipped)
	m.offset = m.offset + skipped
	m.source = m.source + skipped
	return m
}

// A mappingLog holds the mappings of all unacknowledged positions, in order, so
// that any range can be sent again and cut anew.
type mappingLog struct {
	mappings ring.Ring[mapping]
	end      wire.Seq
}

func (l *mappingLog) full() bool { return l.mappings.Len() >= maxMappings }

// add gives the next positions to a piece, whose data lies at source.
func (l *mappingLog) add(s *Stream, p *packet.Piece, source wire.Seq, once bool) {
	start := l.end
	l.end = l.end.Add(p.Length)
	if n := l.mappings.Len(); n > 0 && p.Kind == packet.PieceData {
		if last := l.mappings.At(n - 1); last.kind == p.Kind && last.stream == s {
			last.length += p.Length
			return
		}
	}
	l.mappings.Push(mapping{start: start, length: p.Length, stream: s, id: p.Stream, offset: p.Offset, source: source, value: p.Value, kind: p.Kind, once: once})
	s.mapped++
}

// within yields the mappings of a range, cut to it.
func (l *mappingLog) within(r wire.Range) iter.Seq[mapping] {
	return func(yield func(mapping) bool) {
		i := sort.Search(l.mappings.Len(), func(i int) bool { return l.mappings.At(i).positions().End > r.Start })
		for ; i < l.mappings.Len() && !r.Empty(); i++ {
			m := l.mappings.At(i).from(r.Start)
			m.length = min(m.length, r.Len())
			r.Start = r.Start.Add(m.length)
			if !yield(m) {
				return
			}
		}
	}
}

func (m *mapping) piece() packet.Piece {
	return packet.Piece{Kind: m.kind, Stream: m.id, Offset: m.offset, Value: m.value, Length: m.length}
}

// cut returns the start of r whose pieces fit in room, and their size at most.
func (l *mappingLog) cut(r wire.Range, room units.Bytes) (fits wire.Range, size units.Bytes) {
	fits = wire.Range{Start: r.Start, End: r.Start}
	for m := range l.within(r) {
		p := m.piece()
		left := room - size - p.HeaderSize()
		if left < min(p.DataLen(), 1) {
			break
		}
		if p.DataLen() > left {
			p.Length = left
		}
		fits.End, size = fits.End.Add(p.Length), size+p.HeaderSize()+p.DataLen()
		if p.Length < m.length {
			break
		}
	}
	return fits, size
}

// append encodes the pieces of a range. Cancelled data goes as void, and so does a
// datagram in a repair: the peer needs the positions, but no longer the bytes.
func (l *mappingLog) append(b []byte, r wire.Range, repair bool) []byte {
	for m := range l.within(r) {
		p := m.piece()
		if !m.kind.Control() && m.stream.cancelled || m.kind == packet.PieceDatagram && repair {
			p = packet.Piece{Kind: packet.PieceVoid, Length: m.length}
		}
		b = m.stream.out.appendTo(p.AppendHeader(b), m.source, p.DataLen())
	}
	return b
}

// release forgets the positions before una. For each mapping it reports the offset
// before which that frees the stream's outbox, or 0.
func (l *mappingLog) release(una wire.Seq, freed func(s *Stream, before wire.Seq)) {
	for l.mappings.Len() > 0 && l.mappings.At(0).start < una {
		oldest := l.mappings.At(0)
		s, n := oldest.stream, min(oldest.length, una.Sub(oldest.start))
		before := oldest.source.Add(n)
		if oldest.kind.Control() {
			before = 0
		}
		if n < oldest.length {
			*oldest = oldest.from(una)
		} else {
			l.mappings.Pop()
			s.mapped--
		}
		freed(s, before)
	}
}

// dataArrived reports whether no hole holds data that is still wanted.
func (l *mappingLog) dataArrived(hole func(wire.Range) wire.Range) bool {
	for i := range l.mappings.Len() {
		if m := l.mappings.At(i); m.kind == packet.PieceData && !m.stream.cancelled && !hole(m.positions()).Empty() {
			return false
		}
	}
	return true
}
