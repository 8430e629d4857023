package sequence

import (
	"cmp"

	"example.com/rudp/internal/proto/packet"
	"example.com/rudp/internal/proto/path"
	"example.com/rudp/internal/rangeset"
	"example.com/rudp/internal/ring"
	"example.com/rudp/units"
	"example.com/rudp/wire"
)

// A Source is the bytes that a Sender numbers.
type Source interface {
	// End returns the position after all that is ready to be sent. Once Closed,
	// the FIN lies there.
	End() wire.Seq
	Closed() bool
	// Exempt returns how many of the unsent positions need no window. They go first.
	Exempt() units.Bytes
	// Cut returns as much of r, which is not empty, as fits in so many bytes, and its size.
	// From then on those positions keep their meaning.
	Cut(r wire.Range, room units.Bytes) (fits wire.Range, size units.Bytes)
	// CorkedUntil returns how long a short segment is worth holding back, because
	// more is about to be written.
	CorkedUntil() units.Time
	// OnAcked says that the positions before una will not be asked for again.
	OnAcked(una wire.Seq)
}

// A Space is the sending half of the sequence space: which positions were sent, and
// which are acknowledged. Each path has a [Sender] that takes its data from it.
type Space struct {
	config     *Config
	source     Source
	peerPacket units.Bytes

	una, max wire.Seq
	edge     wire.Seq // of the peer's window
	sacked   rangeset.Set
	maxRate  units.Rate // headers included; 0 for no limit
	rateCap  path.Pacer // at maxRate

	outage    bool     // the timer has expired twice, and no ACK has come since
	outageEnd wire.Seq // the end of what had been written when the latest outage ended

	senders []*Sender
	// shared is set for good by a second path. A hole in the positions then says nothing
	// about any one path.
	shared bool
	// handedOver holds the positions that the quickest path must send again for another.
	handedOver     rangeset.Set
	lastHandedOver wire.Range // the newest position of the latest hand-over, until it is sent again
	backlogSince   units.Time // since when data has waited without a break, or units.Never
	milestones     ring.Ring[milestone]
}

// Una returns the oldest unacknowledged position: SND.UNA.
func (s *Space) Una() wire.Seq { return s.una }

// Max returns the position after the newest data sent.
func (s *Space) Max() wire.Seq { return s.max }

// Unsent returns the positions that wait for their first transmission.
func (s *Space) Unsent() units.Bytes { return max(s.source.End().Sub(s.max), 0) }

// DelayedByOutage returns the unsent positions that have waited through an outage, or still do.
func (s *Space) DelayedByOutage() units.Bytes {
	if s.outage {
		return s.Unsent()
	}
	return max(s.outageEnd.Sub(s.max), 0)
}

// Blocked reports whether the sender waits for the peer's application: to open
// the window, or to confirm the end of the stream.
func (s *Space) Blocked() bool {
	return s.allArrived() && (s.una < s.max || s.max >= s.edge && s.Unsent() > 0)
}

// allArrived reports whether nothing is left to retransmit.
func (s *Space) allArrived() bool { return s.max.Sub(s.una) == s.sacked.Bytes() }

// Finished reports whether the peer has acknowledged the FIN.
func (s *Space) Finished() bool { return s.una > s.source.End() }

// Missing returns the first run within r that is neither acknowledged nor SACKed.
func (s *Space) Missing(r wire.Range) wire.Range {
	r = r.Intersect(wire.Range{Start: s.una, End: s.max})
	if r.Empty() {
		return r
	}
	return s.sacked.Gap(r)
}

// Edge returns the position up to which new data may be sent.
func (s *Space) Edge() wire.Seq {
	if s.config.FlightLimit > 0 {
		return min(s.edge, s.una.Add(s.config.FlightLimit))
	}
	return s.edge
}

// SetEdge takes a window of the peer's that may have shrunk. OnAck alone only ever widens the window.
func (s *Space) SetEdge(edge wire.Seq) { s.edge = edge }

// LimitRate bounds the rate of all paths together, within the application's limit. Zero leaves only that.
func (s *Space) LimitRate(limit units.Rate) {
	s.maxRate = min(cmp.Or(limit, s.config.MaxRate), cmp.Or(s.config.MaxRate, limit))
}

// Shared reports whether there has ever been a second path.
func (s *Space) Shared() bool { return s.shared }

// overhead is what a packet with data alone adds to that data.
func (s *Space) overhead() units.Bytes {
	if s.shared {
		return packet.Overhead + packet.WideSize
	}
	return packet.Overhead
}
