package stream

import (
	"testing"
	"time"

	"example.com/rudp/internal/proto/packet"
	"example.com/rudp/internal/rangeset"
	"example.com/rudp/units"
	"example.com/rudp/wire"
)

const testMSS = 1400

// An end is a Mux, and as much of a sequence space as it needs.
type end struct {
	*Mux
	t       testing.TB
	peer    *end
	max     wire.Seq
	arrived rangeset.Reassembly
	edge    wire.Seq // of its own window, which the peer knows at once
}

func (e *end) Max() wire.Seq       { return e.max }
func (e *end) Edge() wire.Seq      { return e.peer.edge }
func (e *end) Window() units.Bytes { return units.MiB }

func (e *end) DelayedByOutage() units.Bytes { return 0 }

func newEnds(t testing.TB, changes ...func(*Config)) (client, server *end) {
	config := NewConfig()
	config.Accepts = packet.Multiplexing{Streams: 8, Datagrams: true}
	for _, change := range changes {
		change(&config)
	}
	peer := &packet.Parameters{Window: config.InitialWindow(), Accepts: config.Accepts}
	client = &end{t: t, Mux: NewMux(&config, 0, true, peer.Window, peer), edge: wire.Seq(peer.Window)}
	server = &end{t: t, Mux: NewMux(&config, 0, false, peer.Window, peer), edge: wire.Seq(peer.Window)}
	client.peer, server.peer = server, client
	client.Attach(client)
	server.Attach(server)
	return client, server
}

// segment encodes the start of some positions.
func (e *end) segment(r wire.Range, repair bool) (*packet.Segment, wire.Range) {
	r.End = min(r.End, r.Start+testMSS)
	fits, size := e.Cut(r, testMSS)
	data := e.Append(make([]byte, 0, testMSS), fits, repair)
	if fits.Empty() || size > testMSS || units.Bytes(len(data)) > size {
		e.t.Fatalf("%v was cut to %v, in %d bytes that were said to be %d", r, fits, len(data), size)
	}
	e.max = max(e.max, fits.End)
	return &packet.Segment{Seq: fits.Start, Data: data}, fits
}

// ready returns the new positions that may go.
func (e *end) ready() wire.Range {
	e.BeforeSend(0, e.edge.Sub(e.arrived.Highest), 0)
	return wire.Range{Start: e.max, End: min(e.End(), max(e.Edge(), e.max.Add(e.Exempt())))}
}

// next returns the next new segment.
func (e *end) next() *packet.Segment {
	seg, _ := e.segment(e.ready(), false)
	return seg
}

func (e *end) receive(seg *packet.Segment) (kept bool, err error) {
	positions, err := e.Parse(seg)
	if err != nil || e.arrived.Has(positions) {
		return err == nil, err
	}
	kept, err = e.Accept(Arrival{RTT: time.Second, Before: &e.arrived, Edge: e.edge, Segment: seg})
	if kept {
		e.arrived.Add(positions)
		e.OnArrived(e.arrived.Next)
		e.edge = max(e.edge, e.Offer(&e.arrived, 0))
	}
	return kept, err
}

// deliver gives the peer a segment, and takes its ACK.
func (e *end) deliver(seg *packet.Segment) {
	if kept, err := e.peer.receive(seg); !kept {
		e.t.Fatalf("the segment at %d was refused: %v", seg.Seq, err)
	}
	e.takeAck()
}

func (e *end) takeAck() {
	acked := min(e.peer.arrived.Next, e.max)
	e.OnAcked(acked)
	e.Confirm(acked, e.peer.Discarded(), e.arrived.Next)
}

// settle delivers all that either end has to send.
func (e *end) settle() {
	for idle := 0; idle < 2; e, idle = e.peer, idle+1 {
		for ; !e.ready().Empty(); idle = 0 {
			e.deliver(e.next())
		}
	}
}

// pair opens a stream and accepts it.
func (e *end) pair() (opened, accepted *Stream) {
	opened = e.Open(0)
	e.settle()
	return opened, e.peer.NextStream()
}

// forge gives an end pieces at its next position, whatever the rules say.
func (e *end) forge(pieces ...packet.Piece) (kept bool, err error) {
	seg := &packet.Segment{Seq: e.arrived.Highest}
	for _, p := range pieces {
		p.Length = max(p.Length, 1)
		seg.Data = append(p.AppendHeader(seg.Data), make([]byte, p.DataLen())...)
	}
	return e.receive(seg)
}

func piecesOf(seg *packet.Segment) []packet.Piece {
	pieces, _ := packet.AppendPieces(nil, seg.Data)
	return pieces
}

func readAll(s *Stream) []byte {
	data := make([]byte, s.Readable())
	s.Read(data)
	return data
}

// checkAccounts compares the running totals with the streams that they sum up.
func (e *end) checkAccounts() {
	type totals struct{ held, gaps, waiting, exempt, unacked units.Bytes }
	sum := totals{waiting: e.outgoing.unmapped(), exempt: e.outgoing.unmapped()}
	for _, s := range e.streams {
		sum.held += s.in.held()
		sum.gaps += gap(s.in.behindHole())
		sum.waiting += s.unmapped()
		sum.exempt += min(max(s.peerRead.Add(minShare).Sub(s.sent), 0), s.unmapped())
		if !s.cancelled {
			sum.unacked += s.out.unacked()
		}
	}
	if counted := (totals{e.held, e.gaps, e.waiting, e.exempt, e.unacked}); sum != counted {
		e.t.Fatalf("the streams have %+v, but %+v were counted", sum, counted)
	}
	if open := e.theirs.opened - e.theirs.retired; open > uint64(e.config.Accepts.Streams) {
		e.t.Fatalf("the peer has %d streams open", open)
	}
}
