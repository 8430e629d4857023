package stream

import (
	"example.com/rudp/internal/proto/packet"
	"example.com/rudp/internal/rangeset"
	"example.com/rudp/units"
	"example.com/rudp/wire"
)

// A Single gives the whole sequence space to one stream, as TCP does. Positions
// are offsets, the FIN ends the stream, and the ACK's window is the stream's.
//
// Package conn's Streams documents the methods.
type Single struct {
	config *Config
	flight Flight
	stream Stream
	first  wire.Seq
	// corkUntil holds back a short segment that the next write is about to fill.
	corkUntil units.Time
}

// NewSingle returns a stream that starts at a position. Attach must follow.
func NewSingle(config *Config, first wire.Seq) *Single {
	s := &Single{config: config, first: first}
	s.stream = newStream(s, config, first)
	return s
}

func (s *Single) Attach(flight Flight) { s.flight = flight }
func (s *Single) First() *Stream       { return &s.stream }

// The application's side.

func (s *Single) capacity(st *Stream) units.Bytes {
	unacked := st.out.unacked()
	return min(s.config.SendBuffer, s.config.share(unacked)) - unacked
}

func (s *Single) room(st *Stream) units.Bytes {
	return min(s.capacity(st), backlog(s.flight)+s.config.outageBacklog(s.flight)-s.unsent(st))
}

func (s *Single) unsent(*Stream) units.Bytes { return max(s.stream.out.written.Sub(s.flight.Max()), 0) }

// writable waits for ample room only while an ACK is due that may bring it. An outage
// wakes no writer, for one that had filled the backlog would only fill more memory.
func (s *Single) writable(st *Stream) bool {
	unacked, unsent := st.out.unacked(), s.unsent(st)
	room := min(s.capacity(st), backlog(s.flight)-unsent)
	if unacked == unsent {
		return room > 0
	}
	return room >= min(minBacklog/2, s.config.SendBuffer/4, s.config.share(unacked)/4)
}

func (s *Single) onWrite(_ *Stream, _ units.Bytes, corkUntil units.Time) { s.corkUntil = corkUntil }
func (s *Single) onCloseWrite(*Stream)                                   {}
func (s *Single) consume(st *Stream, n units.Bytes)                      { st.in.consume(n) }

// The sending half.

func (s *Single) End() wire.Seq           { return s.stream.out.written }
func (s *Single) Closed() bool            { return s.stream.out.closed }
func (s *Single) Exempt() units.Bytes     { return 0 }
func (s *Single) CorkedUntil() units.Time { return s.corkUntil }
func (s *Single) OnAcked(una wire.Seq)    { s.stream.out.release(una) }
func (s *Single) StopSending()            { s.stream.out.buffer.Abandon() }

func (s *Single) Cut(r wire.Range, _ units.Bytes) (fits wire.Range, size units.Bytes) {
	return r, r.Len()
}

func (s *Single) Append(b []byte, r wire.Range, _ bool) []byte {
	return s.stream.out.appendTo(b, r.Start, r.Len())
}

func (s *Single) Stored(r wire.Range, before units.Bytes) []byte {
	return s.stream.out.buffer.Surround(r, before)
}

func (s *Single) Delivered(func(wire.Range) wire.Range) bool { return s.stream.out.unacked() == 0 }

// The receiving half.

func (s *Single) Parse(seg *packet.Segment) (wire.Range, error) { return seg.Range(), nil }

func (s *Single) Accept(a Arrival) (kept bool, err error) {
	in, seg := &s.stream.in, a.Segment
	end := seg.Seq + wire.Seq(len(seg.Data))
	switch {
	case in.closed:
		return false, nil
	case end > a.Edge:
		return false, packet.Violation("it sent data beyond the window")
	}
	in.store(seg.Seq, seg.Data)
	if seg.Flags&packet.FIN != 0 {
		in.end = end
	}
	s.stream.window.tune(a.Now, a.RTT, in.arrived.Highest, in.progress())
	return true, nil
}

func (s *Single) Offer(_ *rangeset.Reassembly, reserved units.Bytes) wire.Seq {
	in := &s.stream.in
	own := in.held() + reserved
	size := s.stream.window.size(s.config, own) + in.behindHole()
	return in.read.Add(min(size, s.config.ReceiveWindow, s.config.share(own)))
}

// Both halves.

func (s *Single) CloseRead()  { s.stream.in.close() }
func (s *Single) CloseWrite() { s.stream.CloseWrite() }
func (s *Single) Disown()     { s.stream.in.buffer.Disown() }
func (s *Single) Shrink()     { s.stream.shrink() }

func (s *Single) Stats() Stats {
	st := &s.stream
	return Stats{
		Unsent: s.unsent(st), Acked: st.out.acked.Sub(s.first), Received: st.in.arrived.Next.Sub(s.first),
		ReceiveWindow: st.window.size(s.config, st.in.held()),
	}
}
