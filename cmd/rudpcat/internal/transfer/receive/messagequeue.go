package receive

import (
	"context"
	"io"
	"time"

	"example.com/rudp/cmd/rudpcat/internal/transfer"
	"example.com/rudp/cmd/rudpcat/internal/transfer/partial"
	"example.com/rudp/cmd/rudpcat/internal/transfer/protocol"
)

// A messageQueue lets reading and decompressing run ahead of the disk.
type messageQueue struct {
	full, free chan []byte
	err        error // set before full closes
	dropping   chan struct{}
	ended      chan struct{}

	timer   *time.Timer
	frame   []byte // that current lies in, if held
	held    bool
	rest    []byte // of frame
	current protocol.Message
}

// readAhead starts to read stream. The frames that it holds take about an eighth of window.
func readAhead(stream io.Reader, m *transfer.Monitor, window int64) *messageQueue {
	n := window / 8 / protocol.FrameTarget
	q := &messageQueue{full: make(chan []byte, n), free: make(chan []byte, n),
		dropping: make(chan struct{}), ended: make(chan struct{}), timer: time.NewTimer(partial.StallTime)}
	for range n {
		q.free <- nil
	}
	go func() {
		defer close(q.ended)
		q.err = q.fill(protocol.NewInbox(stream, m, window))
		close(q.full)
		if !isBroken(q.err) {
			io.Copy(io.Discard, stream)
		}
	}()
	return q
}

func (q *messageQueue) fill(in *protocol.Inbox) error {
	for {
		select {
		case frame := <-q.free:
			frame, err := in.Next(frame)
			if err != nil {
				return err
			}
			q.full <- frame
		case <-q.dropping:
			return nil
		}
	}
}

// discard drops all that is still to come. The channel closes when the stream has ended.
func (q *messageQueue) discard() <-chan struct{} {
	close(q.dropping)
	return q.ended
}

// next returns a message, which is valid until the next call. It first calls stalled,
// unless that is nil, if the message is StallTime in coming.
func (q *messageQueue) next(ctx context.Context, stalled func()) (*protocol.Message, error) {
	for len(q.rest) == 0 {
		if err := q.nextFrame(ctx, stalled); err != nil {
			return nil, err
		}
	}
	q.rest = q.current.Cut(q.rest)
	return &q.current, q.current.Err
}

func (q *messageQueue) nextFrame(ctx context.Context, stalled func()) error {
	if q.held {
		q.free <- q.frame
		q.held = false
	}
	q.timer.Reset(partial.StallTime)
	defer q.timer.Stop()
	for {
		select {
		case q.frame, q.held = <-q.full:
			if !q.held {
				return q.err
			}
			q.rest = q.frame
			return nil
		case <-q.timer.C:
			if stalled != nil {
				stalled()
			}
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}
