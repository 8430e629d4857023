package stream

import (
	"example.com/rudp/internal/proto/packet"
	"example.com/rudp/internal/ring"
	"example.com/rudp/wire"
)

// muxDelivery tells data that was delivered from data that was only acknowledged.
//
// A receiver acknowledges the data of a stream that it has closed, since to refuse
// it would look like congestion. That ACK may overtake the stream's stop piece. So
// until the stop is acknowledged, each ACK names the position after it, and the
// sender trusts such an ACK only once it has all the pieces before that position.
type muxDelivery struct {
	una       wire.Seq
	discarded wire.Seq // after the last stop of this end's that has cost the peer data

	peerDiscarded wire.Seq // the furthest that the peer has named
	inDoubt       bool     // pieces before it are missing
	// The oldest ACK in doubt. Keeping to it means that a run of stops delays no
	// stream for long.
	doubted struct{ acked, discarded wire.Seq }

	// provisional says that no ACK is to be trusted yet; see SetProvisional.
	provisional bool

	cancelledAll   bool
	stoppedSending bool
	losses         int // streams that are lost
}

// onDiscarded notes that data for a closed stream was thrown away.
func (m *Mux) onDiscarded(s *Stream) {
	m.discarded = max(m.discarded, s.stopEnd)
	if s.stopEnd == 0 { // the connection is closed, so no stop will come
		m.discarded = noEnd
	}
}

// onDiscardedRetired is for a stream that is forgotten. The peer has its stop, unless
// this end gave up sending first.
func (m *Mux) onDiscardedRetired() {
	if m.stoppedSending {
		m.discarded = noEnd
	}
}

// Discarded returns packet.Notice.Discarded for an ACK that leaves now.
func (m *Mux) Discarded() wire.Seq {
	if m.discarded > m.una {
		return m.discarded
	}
	return 0
}

// OwesStop reports whether the peer still needs a stop piece to learn what was discarded.
func (m *Mux) OwesStop() bool { return m.discarded > m.una && m.discarded != noEnd }

// AwaitsNews reports whether this end has yet to learn what its ACKs are worth.
func (m *Mux) AwaitsNews() bool { return m.inDoubt && m.peerDiscarded != noEnd }

// Provisional reports what SetProvisional has said.
func (m *Mux) Provisional() bool { return m.provisional }

// SetProvisional says whether the peer's program may still drop what its ACKs cover. No
// data counts as delivered meanwhile. All the peer's positions before next have arrived.
func (m *Mux) SetProvisional(provisional bool, next wire.Seq) {
	m.provisional = provisional
	m.OnArrived(next)
}

func (m *Mux) OnAcked(una wire.Seq) { m.una = una }

// Confirm takes a cumulative ACK with its packet.Notice.Discarded, and frees the
// data that it shows to be delivered. All the peer's positions before next have arrived.
func (m *Mux) Confirm(acked, discarded, next wire.Seq) {
	m.peerDiscarded = max(m.peerDiscarded, discarded)
	switch {
	case m.provisional:
	case discarded <= next, m.cancelledAll:
		m.release(acked)
	case m.doubted.discarded == 0:
		m.doubted.acked, m.doubted.discarded = acked, discarded
	}
	m.OnArrived(next)
}

// OnArrived notes that all the peer's positions before next have arrived.
func (m *Mux) OnArrived(next wire.Seq) {
	m.inDoubt = m.provisional || m.peerDiscarded > next
	switch {
	case m.provisional:
		return
	case !m.inDoubt:
		m.release(m.una)
	case m.doubted.discarded <= next:
		m.release(m.doubted.acked)
	default:
		return
	}
	m.doubted.acked, m.doubted.discarded = 0, 0
}

func (m *Mux) release(acked wire.Seq) {
	m.log.release(acked, func(s *Stream, before wire.Seq) {
		switch {
		case before <= s.out.acked, s.cancelled:
		case s == &m.outgoing:
			m.releaseDatagrams(before)
		default:
			m.onDelivered(s, before)
		}
		m.retire(s)
	})
}

func (m *Mux) onDelivered(s *Stream, before wire.Seq) {
	m.unacked -= before.Sub(s.out.acked)
	m.acked += before.Sub(s.out.acked)
	s.out.release(before)
	m.notify(s)
}

// onStop takes the peer's stop piece, whose offset says how much had arrived in order.
func (m *Mux) onStop(s *Stream, p *packet.Piece) {
	if s.stopped == nil {
		s.stopped = &Ending{Reset: p.Value > 0, Code: uint32(max(p.Value, 1) - 1)}
	}
	if !s.cancelled {
		m.cancel(s)
		kept := min(max(p.Offset, s.out.acked), s.sent)
		m.acked += kept.Sub(s.out.acked)
		s.out.acked = kept
		if kept < s.out.written {
			s.lost = true
			m.losses++
		}
	}
	m.retire(s)
}

// Lost reports whether the peer has stopped a stream before it had all the data,
// and OnLossReported has not been called for that stream since.
func (m *Mux) Lost() bool { return m.losses > 0 }

// OnLossReported notes that the application knows of a stream's lost data, if it has any.
func (m *Mux) OnLossReported(s *Stream) {
	if s.lost {
		s.lost = false
		m.losses--
	}
}

// Delivered leaves out the streams that either end has given up.
func (m *Mux) Delivered(hole func(wire.Range) wire.Range) bool {
	if m.inDoubt {
		hole = func(unconfirmed wire.Range) wire.Range { return unconfirmed }
	}
	return m.waiting == m.outgoing.unmapped() && !m.holdsData() && m.log.dataArrived(hole)
}

// OnRefused gives up all data, for the peer reads no more. Control pieces still go.
// What has arrived behind another stream's hole counts as delivered.
func (m *Mux) OnRefused(hole func(wire.Range) wire.Range) {
	for i := 0; i < m.log.mappings.Len() && !m.inDoubt; i++ {
		sent := m.log.mappings.At(i)
		s := sent.stream
		if sent.kind == packet.PieceData && !s.cancelled && sent.source == s.out.acked && hole(sent.positions()).Empty() {
			m.onDelivered(s, sent.source.Add(sent.length))
		}
	}
	m.cancelAll()
}

func (m *Mux) cancelAll() {
	m.cancelledAll = true
	m.cancel(&m.outgoing)
	for _, s := range m.streams {
		m.cancel(s)
	}
}

func (m *Mux) StopSending() {
	m.cancelAll()
	m.closed = true
	m.stoppedSending = true
	for _, s := range m.streams {
		s.mapped, s.due = 0, 0
		s.hold = hold{}
		m.retire(s)
	}
	m.controls = ring.Ring[control]{}
	m.log = mappingLog{end: m.log.end}
	m.schedule = schedule{}
	m.onHold = nil
}
