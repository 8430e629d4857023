package core

import (
	"example.com/rudp/internal/pages"
	"example.com/rudp/units"
	"example.com/rudp/wire"
)

// minBacklog is how much unsent data a sender accepts however small its window.
const minBacklog = 512 * units.KiB

// An outbox is what the application has written and the peer has not acknowledged.
type outbox struct {
	buffer  pages.Buffer
	written wire.Seq // also the position of the FIN
	closed  bool
	lent    bool // the application is filling the span after written
	// corkUntil holds back a short segment that the next write is about to fill.
	corkUntil units.Time
}

// backlog is the most unsent data to hold: enough to fill the window at once.
func (s *Sender) backlog() units.Bytes {
	return max(minBacklog, min(s.limits.Window, s.edge.Sub(s.una))/2)
}

// Room returns how much Write would take.
func (s *Sender) Room() units.Bytes {
	limit := s.config.SendBuffer
	if s.config.Budget.Tight() {
		limit = min(limit, pages.Size)
	}
	return max(min(limit-s.written.Sub(s.una), s.backlog()-s.written.Sub(s.max)), 0)
}

// Roomy reports whether there is enough room to be worth waking a writer.
func (s *Sender) Roomy() bool {
	return s.una >= s.written || s.Room() >= min(minBacklog/2, s.config.SendBuffer/4)
}

// Write takes as much of p as there is room for.
func (s *Sender) Write(now units.Time, p []byte) int {
	n := int(min(units.Bytes(len(p)), s.Room()))
	s.buffer.Put(s.written, p[:n])
	s.Commit(now, n, n < len(p))
	return n
}

// Lend returns memory for the next bytes of the stream, once Room has shown
// that there is some. The caller may fill it at leisure, and must then call Commit.
func (s *Sender) Lend() []byte {
	s.lent = true
	span := s.buffer.Span(s.written)
	return span[:min(units.Bytes(len(span)), max(s.config.SendBuffer-s.Unacked(), 1))]
}

// Commit adds n lent bytes to the stream. More says that others follow at once.
func (s *Sender) Commit(now units.Time, n int, more bool) {
	s.lent, s.corkUntil = false, 0
	s.written += wire.Seq(n)
	if more {
		s.corkUntil = now.Add(granularity)
	}
	s.releaseAcked()
}

// Gathering reports whether less than a full batch waits, and there is room for more.
func (s *Sender) Gathering() bool { return s.written.Sub(s.max) < batchSize-pages.Size && s.Room() > 0 }

// CloseWrite ends the stream after what has been written.
func (s *Sender) CloseWrite() { s.closed = true }

// Unacked returns the bytes written that the peer has not acknowledged.
func (s *Sender) Unacked() units.Bytes { return max(s.written.Sub(s.una), 0) }

// Acked returns the bytes that the peer has acknowledged in order.
func (s *Sender) Acked() units.Bytes { return min(s.una, s.written).Sub(s.config.FirstSeq) }

func (s *Sender) releaseAcked() {
	if s.una >= s.written && !s.lent {
		s.buffer.Reset(s.written)
	} else {
		s.buffer.DiscardBelow(min(s.una, s.written))
	}
}
