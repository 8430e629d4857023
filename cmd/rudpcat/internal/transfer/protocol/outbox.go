package protocol

import (
	"context"
	"encoding/binary"
	"io"
	"sync"
	"time"

	"example.com/rudp/cmd/rudpcat/internal/transfer"
)

// An Outbox gathers messages from several goroutines into frames, which Run
// writes to the stream.
type Outbox struct {
	wake chan struct{} // the frame has begun or filled, or the outbox has closed

	mu     sync.Mutex
	room   sync.Cond
	frame  []byte // starts with room for the header
	closed bool
}

func NewOutbox() *Outbox {
	o := &Outbox{wake: make(chan struct{}, 1), frame: make([]byte, frameHeader)}
	o.room.L = &o.mu
	return o
}

// Send queues a message, waiting for room. A closed outbox drops it: by then
// the transfer's context has ended, or nothing remains to be said.
func (o *Outbox) Send(k Kind, body []byte) {
	// File data leaves room for other messages, or it would starve the offers.
	limit := 2 * FrameTarget
	if k == KindData {
		limit = FrameTarget
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	for len(o.frame) >= limit && !o.closed {
		o.room.Wait()
	}
	if o.closed {
		return
	}
	first := len(o.frame) == frameHeader
	o.frame = binary.AppendUvarint(append(o.frame, byte(k)), uint64(len(body)))
	o.frame = append(o.frame, body...)
	if first || len(o.frame) >= FrameTarget {
		o.signal()
	}
}

func (o *Outbox) signal() {
	select {
	case o.wake <- struct{}{}:
	default:
	}
}

// Close makes Run return once it has written what is queued.
func (o *Outbox) Close() {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.closed = true
	o.room.Broadcast()
	o.signal()
}

// next waits until a frame is due and swaps spare for it. The frame is empty
// if it is a heartbeat.
func (o *Outbox) next(timer *time.Timer, spare []byte) (frame []byte, last bool) {
	timer.Reset(Heartbeat)
	o.mu.Lock()
	defer o.mu.Unlock()
	for due, gathering := false, false; !due && !o.closed && len(o.frame) < FrameTarget; {
		if !gathering && len(o.frame) > frameHeader {
			gathering = true
			timer.Reset(GatherTime)
		}
		o.mu.Unlock()
		select {
		case <-o.wake:
		case <-timer.C:
			due = true
		}
		o.mu.Lock()
	}
	frame, o.frame = o.frame, spare[:frameHeader]
	o.room.Broadcast()
	return frame, o.closed
}

// Run writes the greeting and then frames, until the outbox or ctx ends.
func (o *Outbox) Run(ctx context.Context, w io.Writer, c *Compressor) error {
	defer o.Close()
	defer context.AfterFunc(ctx, o.Close)()
	timer := time.NewTimer(Heartbeat)
	defer timer.Stop()

	if _, err := w.Write(append([]byte(magic), Version)); err != nil {
		return &transfer.StreamError{Err: err}
	}
	frame := make([]byte, frameHeader)
	for last := false; !last; {
		frame, last = o.next(timer, frame)
		out, unpacked := frame, 0
		if packed := c.pack(frame[frameHeader:]); packed != nil {
			out, unpacked = packed, len(frame)-frameHeader
		}
		if last && len(out) == frameHeader {
			break
		}
		binary.BigEndian.PutUint32(out, uint32(len(out)-frameHeader))
		binary.BigEndian.PutUint32(out[4:], uint32(unpacked))
		start := time.Now()
		if _, err := w.Write(out); err != nil {
			return &transfer.StreamError{Err: err}
		}
		c.sent(time.Since(start))
	}
	return nil
}
