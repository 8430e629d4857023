package transport

import (
	"cmp"
	"errors"
	"io"
	"net"
	"time"

	"example.com/rudp/units"
)

// gatherTime is the longest that ReadFrom holds data back to fill a batch. It does
// so only while its source fills every read.
const gatherTime = time.Millisecond

// idleRead is the size of ReadFrom's reads while its source may block, so that an
// idle copy holds no page.
const idleRead = 2048

// Write copies p into the send buffer, waiting for room as needed, and sends
// without delay. Concurrent calls do not interleave. That it returned says
// nothing of delivery; WaitDelivered and [Conn.Close] do.
func (s *streamIO) Write(p []byte) (int, error) {
	s.conn.mu.Lock()
	defer s.conn.mu.Unlock()
	return s.write(p)
}

func (s *streamIO) write(p []byte) (total int, err error) {
	if err := s.enterWriter(); err != nil {
		return 0, err
	}
	defer s.writer.leave()
	if len(p) == 0 {
		return 0, s.writeErr()
	}
	for total < len(p) {
		room, err := s.awaitRoom()
		if err != nil {
			return total, err
		}
		now, n := s.conn.now(), int(min(room, units.Bytes(len(p)-total)))
		s.bytes.Append(now, p[total:total+n], total+n < len(p))
		total += n
		s.conn.flushWritten(now, n)
	}
	return total, nil
}

// enterWriter waits for a writer's turn, and takes back what a ReadFrom has borrowed.
func (s *streamIO) enterWriter() error {
	if err := s.enter(&s.writer); err != nil {
		return err
	}
	s.writes++
	s.bytes.Recall()
	return nil
}

// ReadFrom sends what r gives until its end, reading straight into the send
// buffer. [io.Copy] uses it. What one read gives is like one Write: other writes
// may come in between, and the write deadline applies.
func (s *streamIO) ReadFrom(r io.Reader) (total int64, err error) {
	s.conn.mu.Lock()
	defer s.conn.mu.Unlock()
	small := make([]byte, idleRead)
	for flowing := false; ; {
		lent := flowing && s.bytes.MayLend()
		span, err := s.spanToFill(small, lent)
		if err != nil {
			return total, err
		}
		writes := s.writes
		early := s.conn.core.Early() // the handshake may end with a smaller window
		n, readErr := s.unlocked(r.Read, span)
		flowing = n == len(span) && readErr == nil
		if s.writes == writes && early == s.conn.core.Early() && s.writeErr() == nil {
			s.commit(span[:n], lent, flowing)
		} else {
			n, err = s.writeInstead(span[:n], writes)
		}
		total += int64(n)
		if err != nil || readErr == io.EOF {
			return total, err
		}
		if readErr != nil {
			return total, readErr
		}
	}
}

// spanToFill waits for room, and returns memory for ReadFrom's next read: a loan from
// the send buffer, or else part of small. The room lasts until another writer's turn.
func (s *streamIO) spanToFill(small []byte, lend bool) ([]byte, error) {
	if err := s.enterWriter(); err != nil {
		return nil, err
	}
	defer s.writer.leave()
	room, err := s.awaitRoom()
	switch {
	case err != nil:
		return nil, err
	case lend:
		return s.bytes.Lend(), nil
	}
	return small[:min(room, idleRead)], nil
}

// commit sends what was read into the memory from spanToFill. Flowing says that
// the next read is likely to bring more at once.
func (s *streamIO) commit(data []byte, lent, flowing bool) {
	now := s.conn.now()
	if lent {
		s.bytes.Commit(now, len(data), flowing)
	} else {
		s.bytes.Append(now, data, flowing)
	}
	if flowing && s.bytes.Gathering() {
		s.conn.arm(now, now.Add(gatherTime))
	} else {
		s.conn.flushWritten(now, len(data))
	}
}

// writeInstead sends what ReadFrom has read, if the room that it had found in a turn is
// gone. It ends the loan first, for a stream that has closed would never give that back.
func (s *streamIO) writeInstead(data []byte, turn uint32) (int, error) {
	if s.writes == turn {
		s.bytes.Recall()
	}
	if len(data) == 0 {
		return 0, nil
	}
	return s.write(data)
}

var errWriteClosed = errors.New("write after CloseWrite")

func (s *streamIO) closeWrite() error {
	c := s.conn
	c.mu.Lock()
	defer c.mu.Unlock()
	if s.unusable() {
		return net.ErrClosed
	}
	s.writeClosed = true
	s.bytes.CloseWrite()
	c.flush(c.now())
	s.writer.ready.Broadcast()
	return cmp.Or(s.reportLoss(s.bytes.Written()), publicError(c.core.DeliveryErr()))
}

func (s *streamIO) writeErr() error {
	switch {
	case s.unusable():
		return net.ErrClosed
	case s.writeClosed:
		return errWriteClosed
	}
	return s.sendErr()
}

// sendErr returns why the peer takes no more of the stream, or nil.
func (s *streamIO) sendErr() error {
	if s.bytes.Stopped() != nil {
		return s.stopErr()
	}
	return s.conn.connWriteErr()
}

// stopErr returns the error of a stream that the peer has stopped.
func (s *streamIO) stopErr() error {
	if stop := s.bytes.Stopped(); stop.Reset {
		return &StreamError{Code: ResetCode(stop.Code)}
	}
	return errStreamClosed
}

// connWriteErr returns why nothing more can be sent on any stream, or nil.
func (c *Conn) connWriteErr() error {
	if c.closed || c.aborted {
		return net.ErrClosed
	}
	return publicError(c.core.WriteErr())
}

// awaitRoom waits until something may be written, and returns how much.
func (s *streamIO) awaitRoom() (units.Bytes, error) {
	for {
		if err := cmp.Or(s.interrupted(&s.writer), s.writeErr()); err != nil {
			return 0, err
		}
		if room := min(s.bytes.Room(), s.turn()); room > 0 {
			return room, nil
		}
		s.writer.ready.Wait()
	}
}
