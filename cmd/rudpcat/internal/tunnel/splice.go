package tunnel

import (
	"context"
	"errors"
	"io"
	"time"

	"example.com/rudp/cmd/rudpcat/internal/peer"
	"example.com/rudp/transport"
)

const (
	// resetTimeout is how long a reset waits, at each step, for the data before it.
	resetTimeout = time.Minute
	// checkGap is how often a half-closed connection is checked for an end that has gone.
	checkGap = 4 * time.Second
)

// splice joins a socket to a stream until both directions have ended, and closes
// both. An end of data stays a half-close, and a reset stays a reset that follows
// the data before it. It returns the stream's failure, if any.
func splice(ctx context.Context, local socket, stream *transport.Stream) error {
	ctx, giveUp := context.WithCancel(ctx)
	defer giveUp()
	defer context.AfterFunc(ctx, func() { local.Reset(ctx) })()
	receiving, received := context.WithCancel(ctx)
	defer received()
	sent := make(chan error, 1)
	go func() {
		err := sendFrom(local, stream)
		sent <- err
		if err != nil { // the socket's program may read on only once it has written
			defer time.AfterFunc(resetTimeout, giveUp).Stop()
			discard(ctx, local)
		} else if awaitGone(receiving, local) {
			stream.CloseWithError(codeReset)
		}
	}()

	out := &recorder{socket: local}
	_, err := stream.WriteTo(out)
	received()
	switch {
	case out.err != nil: // what the socket received before it broke still goes
		go stream.WriteTo(io.Discard) // the same holds for the far program
		stream.SetWriteDeadline(time.Now().Add(resetTimeout))
		<-sent
		stream.CloseWithError(codeReset)
		local.Close()
		return nil
	case err == nil:
		local.CloseWrite()
		err = awaitSending(stream, sent)
	}
	stream.Close()
	if err != nil {
		local.Reset(ctx)
	} else {
		local.Close()
	}
	return err
}

// awaitSending also returns at a reset of the stream, which a silent socket would never run into.
func awaitSending(stream *transport.Stream, sent <-chan error) error {
	select {
	case err := <-sent:
		return err
	case <-stream.Context().Done():
	}
	if reset, ok := errors.AsType[*transport.StreamError](context.Cause(stream.Context())); ok {
		return reset
	}
	return <-sent
}

// awaitGone reports whether a socket that has ended its data goes away before ctx ends.
// Without a write to it nothing else would tell, and a silent target would be held for ever.
func awaitGone(ctx context.Context, local socket) bool {
	for peer.Pause(ctx, checkGap) {
		if local.Gone() {
			return ctx.Err() == nil
		}
	}
	return false
}

// sendFrom returns an error if the stream did not take all that the socket gave.
func sendFrom(local socket, stream *transport.Stream) error {
	in := &recorder{socket: local}
	_, err := stream.ReadFrom(in)
	switch {
	case in.err != nil && in.err != io.EOF:
		return stream.CloseWithError(codeReset)
	case err != nil:
		return err
	}
	return stream.CloseWrite()
}

// discard drops what r gives, and returns when ctx has ended.
func discard(ctx context.Context, r io.Reader) {
	for buffer := make([]byte, 32<<10); ctx.Err() == nil; {
		if _, err := r.Read(buffer); err != nil {
			<-ctx.Done()
		}
	}
}

// A recorder tells the socket's error from the stream's, in a copy between the two.
type recorder struct {
	socket socket
	err    error
}

func (r *recorder) Read(p []byte) (n int, err error) {
	n, r.err = r.socket.Read(p)
	return n, r.err
}

func (r *recorder) Write(p []byte) (n int, err error) {
	n, r.err = r.socket.Write(p)
	return n, r.err
}
