package stream

import (
	"time"

	"example.com/rudp/internal/pages"
	"example.com/rudp/internal/proto/packet"
	"example.com/rudp/internal/proto/path"
	"example.com/rudp/internal/rangeset"
	"example.com/rudp/units"
	"example.com/rudp/wire"
)

const (
	// minBacklog is how much unsent data a connection accepts however small its window.
	minBacklog = 512 * units.KiB
	// maxOutageBacklog is how much more it accepts during an outage: Linux's largest send buffer.
	maxOutageBacklog = 4 * units.MiB
)

// A Flight is how the sequence space gets on with the bytes that it is given.
type Flight interface {
	// Max returns the position after the newest data sent.
	Max() wire.Seq
	// Edge returns the position at which the peer's window ends.
	Edge() wire.Seq
	// Window returns the most that may be in flight.
	Window() units.Bytes
	// DelayedByOutage returns the unsent positions that have waited through an outage, or still do.
	DelayedByOutage() units.Bytes
}

// backlog is the most unsent data to hold: enough to fill the window at once.
func backlog(flight Flight) units.Bytes { return max(minBacklog, flight.Window()/2) }

// outageBacklog is the unsent data that does not count against the backlog, so that a
// writer with a pace of its own keeps it through an outage. It is held in spare memory.
func (c *Config) outageBacklog(flight Flight) units.Bytes {
	delayed := flight.DelayedByOutage()
	if delayed == 0 {
		return 0
	}
	return min(delayed, maxOutageBacklog, max(c.Budget.Spare()/8, 0))
}

// A carrier takes a stream to and from the sequence space: a Single or a Mux.
type carrier interface {
	// capacity returns how much more the stream can hold, and room how much more
	// it is worth giving it now. Room is never more than capacity.
	capacity(*Stream) units.Bytes
	room(*Stream) units.Bytes
	unsent(*Stream) units.Bytes
	// writable reports whether there is enough room to be worth waking a writer.
	writable(*Stream) bool
	onWrite(s *Stream, n units.Bytes, corkUntil units.Time)
	onCloseWrite(*Stream)
	consume(s *Stream, n units.Bytes)
}

// A Stream is the bytes of both directions, as the application sees them.
type Stream struct {
	carrier carrier
	out     outbox
	in      inbox
	window  window
	muxState
}

func newStream(c carrier, config *Config, first wire.Seq) Stream {
	return Stream{carrier: c, out: newOutbox(first, config.Budget), in: newInbox(first, config.Budget), window: newWindow(first)}
}

// Written returns the offset after the last byte written.
func (s *Stream) Written() wire.Seq { return s.out.written }

// Acked returns the offset before which the peer has kept every byte.
func (s *Stream) Acked() wire.Seq { return s.out.acked }

// Room returns how much Write would take.
func (s *Stream) Room() units.Bytes { return max(s.carrier.room(s), 0) }

// Outstanding returns what has been written and not acknowledged, in its two parts.
func (s *Stream) Outstanding() (unsent, inFlight units.Bytes) {
	unsent = s.carrier.unsent(s)
	return unsent, s.out.unacked() - unsent
}

// Writable reports whether there is enough room to be worth waking a writer.
func (s *Stream) Writable() bool { return s.carrier.writable(s) }

// Write takes as much of p as there is room for.
func (s *Stream) Write(now units.Time, p []byte) int {
	n := int(min(units.Bytes(len(p)), s.Room()))
	s.Append(now, p[:n], n < len(p))
	return n
}

// Append takes p, for which Room has shown that there was room. More says that
// other bytes follow at once.
func (s *Stream) Append(now units.Time, p []byte, more bool) {
	s.out.buffer.Put(s.out.written, p)
	s.Commit(now, len(p), more)
}

// MayLend reports whether the budget has room for a loan, which may lie unused for good.
func (s *Stream) MayLend() bool { return !s.out.buffer.Budget().Tight() }

// Lend returns memory for the next bytes of the stream, once Room has shown that
// there is some. The caller may fill it at leisure. Commit or Recall must follow
// before the next write.
func (s *Stream) Lend() []byte {
	s.out.lent = true
	return s.out.buffer.Reserve(s.out.written, min(max(s.carrier.capacity(s), 1), pages.Size))
}

// Recall ends a loan, if there is one. The memory stays the borrower's, but is no
// longer part of the stream.
func (s *Stream) Recall() {
	if s.out.lent {
		s.out.lent = false
		s.out.buffer.Unreserve(s.out.written)
		s.out.release(s.out.acked)
	}
}

// Commit adds n lent bytes to the stream. More is as for Append.
func (s *Stream) Commit(now units.Time, n int, more bool) {
	s.out.lent = false
	s.out.written += wire.Seq(n)
	s.out.release(s.out.acked)
	var corkUntil units.Time
	if more {
		corkUntil = now.Add(path.Granularity)
	}
	s.carrier.onWrite(s, units.Bytes(n), corkUntil)
}

// Gathering reports whether less than a full batch waits, and there is room for more.
func (s *Stream) Gathering() bool {
	return s.carrier.unsent(s) < packet.BatchSize-pages.Size && s.Room() > 0
}

// CloseWrite ends the stream after what has been written.
func (s *Stream) CloseWrite() {
	if !s.out.closed {
		s.out.closed = true
		s.carrier.onCloseWrite(s)
	}
}

// Readable returns the bytes that wait for the application.
func (s *Stream) Readable() units.Bytes { return s.in.readable() }

// Finished reports whether all that the peer will send has arrived.
func (s *Stream) Finished() bool { return s.in.finished() }

// Read moves waiting bytes into p.
func (s *Stream) Read(p []byte) int {
	n := int(min(units.Bytes(len(p)), s.Readable()))
	s.in.buffer.Get(s.in.read, p[:n])
	s.Consume(n)
	return n
}

// Peek returns the next waiting bytes, which stay valid until Consume.
func (s *Stream) Peek() []byte {
	if s.Readable() == 0 {
		return nil
	}
	span := s.in.buffer.Span(s.in.read)
	return span[:min(units.Bytes(len(span)), s.Readable())]
}

// Consume drops n waiting bytes.
func (s *Stream) Consume(n int) { s.carrier.consume(s, units.Bytes(n)) }

func (s *Stream) shrink() {
	s.window.idle = true
	s.out.buffer.Shrink()
	s.in.shrink()
}

// Stats counts the bytes of all a connection's streams.
type Stats struct {
	Unsent, Acked, Received units.Bytes
	// ReceiveWindow is the size to which the connection's window has tuned itself.
	ReceiveWindow units.Bytes
}

// An Arrival is the data of a segment, with what the connection knows of it.
type Arrival struct {
	Now units.Time
	RTT time.Duration
	// Before is the positions that had arrived until now.
	Before *rangeset.Reassembly
	// Edge is the end of the window that the peer may be using.
	Edge    wire.Seq
	Segment *packet.Segment
	// Early says that the handshake has not finished.
	Early bool
}
