package sequence

import (
	"math"
	"time"

	"example.com/rudp/internal/proto/packet"
	"example.com/rudp/internal/rangeset"
	"example.com/rudp/units"
	"example.com/rudp/wire"
)

const noFIN wire.Seq = math.MaxInt64

// A Receiver is the receiving half of the sequence space: it knows which positions
// have arrived, by whichever path. One Receiver serves every recovery algorithm.
type Receiver struct {
	arrived rangeset.Reassembly
	fin     wire.Seq
	holding bool // the FIN is not to be acknowledged yet
	closed  bool // nothing new is taken
}

// NewReceiver returns a receiver that expects a position first.
func NewReceiver(first wire.Seq) *Receiver {
	return &Receiver{arrived: rangeset.NewReassembly(first), fin: noFIN}
}

// An outcome is what became of a segment.
type outcome uint8

const (
	inOrder    outcome = iota
	filledHole         // in order, with data above it
	outOfOrder
	duplicate // all of it had arrived before
)

// Arrived returns the positions that have arrived. The caller does not change them.
func (r *Receiver) Arrived() *rangeset.Reassembly { return &r.arrived }

// Check returns an error for a segment that contradicts the end of the stream. The
// FIN, if there is one, takes the last position.
func (r *Receiver) Check(positions wire.Range, fin bool) error {
	end := positions.End
	if fin {
		end--
	}
	if end > r.fin || fin && end != r.fin && end < r.arrived.Highest {
		return packet.Violation("it sent data beyond the end of its stream")
	}
	return nil
}

// OnSegment notes a segment whose data is safely kept, and schedules its ACK
// on the path that it came by.
func (r *Receiver) OnSegment(now units.Time, acker *Acker, order wire.Order, positions wire.Range, fin bool, rtt time.Duration) error {
	if fin {
		r.fin = positions.End - 1
	}
	what := inOrder
	if a := &r.arrived; positions.Start == a.Next && a.Next == a.Highest { // the usual case, with no holes to look at
		a.Next, a.Highest = positions.End, positions.End
	} else {
		what = r.addAmongHoles(acker, positions)
		if a.Early.Count() > maxHoles(a.Highest.Sub(a.Next)) {
			return packet.Violation("it left too many holes in its stream")
		}
	}
	acker.onElicit(now, order)
	acker.onSegment(now, order, what, rtt)
	acker.seen.Mark(order)
	return nil
}

// addAmongHoles notes a segment that may be early or repeated, and the blocks that its ACK reports.
func (r *Receiver) addAmongHoles(acker *Acker, positions wire.Range) outcome {
	what := r.classify(positions)
	if twice := r.firstDuplicate(positions); !twice.Empty() {
		acker.dsack = twice
	}
	r.arrived.Add(positions)
	if what == duplicate || what == outOfOrder {
		acker.touch(&r.arrived, positions.Start)
	}
	return what
}

func (r *Receiver) classify(positions wire.Range) outcome {
	switch {
	case r.arrived.Has(positions):
		return duplicate
	case positions.Start > r.arrived.Next:
		return outOfOrder
	case r.arrived.Early.Count() > 0:
		return filledHole
	}
	return inOrder
}

// firstDuplicate returns the first run of the positions that has arrived before (RFC 2883 §4.2).
func (r *Receiver) firstDuplicate(positions wire.Range) wire.Range {
	if positions.Start < r.arrived.Next {
		return wire.Range{Start: positions.Start, End: min(positions.End, r.arrived.Next)}
	}
	if positions.Start >= r.arrived.Highest {
		return wire.Range{}
	}
	block, _ := r.arrived.Early.After(positions.Start)
	return block.Intersect(positions)
}

// FillAck writes the ACK that is current on a path, with a window up to edge. Call
// the Acker's OnSent if it leaves.
func (r *Receiver) FillAck(now units.Time, acker *Acker, ack *packet.Ack, edge wire.Seq) {
	ack.Cumulative = r.arrived.Next
	if r.holding {
		ack.Cumulative = min(ack.Cumulative, r.fin)
	}
	ack.Window = min(max(edge.Sub(ack.Cumulative), 0), packet.MaxWindow)
	acker.fill(now, &r.arrived, ack)
}

// HoldFIN withholds the acknowledgment of the FIN, or stops doing so.
func (r *Receiver) HoldFIN(hold bool) { r.holding = hold }

// HoldsFIN reports whether the acknowledgment of the FIN is withheld.
func (r *Receiver) HoldsFIN() bool { return r.holding }

// Finished reports whether every position has arrived, up to the FIN.
func (r *Receiver) Finished() bool { return r.arrived.Next > r.fin }

// Close makes the cumulative ACK final.
func (r *Receiver) Close() { r.closed = true }

// Closed reports whether Close has been called.
func (r *Receiver) Closed() bool { return r.closed }

// Shrink frees the bookkeeping of a receiver that has no holes.
func (r *Receiver) Shrink() { r.arrived.Early.Shrink() }
