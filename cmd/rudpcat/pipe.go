package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"runtime"
	"sync"
	"time"

	"example.com/rudp/transport"
	"example.com/rudp/units"
)

// pipe joins standard input and output to a peer.
func (a *app) pipe(ctx context.Context, args []string) error {
	p := &pipe{app: a, typedIn: isTerminal(os.Stdin), shownOut: isTerminal(os.Stdout), throttle: newThrottle(units.Rate(a.limit))}
	if a.listen {
		return p.serve(ctx, args)
	}
	address, err := dialAddress(args)
	if err != nil {
		return err
	}
	if a.keep {
		return usagef("-k needs -l")
	}
	cfg, err := a.dialConfig()
	if err != nil {
		return err
	}
	tuneForPipe(cfg)
	conn, err := dial(ctx, address, cfg)
	if err != nil {
		return err
	}
	return p.run(ctx, conn)
}

// preferOneThread keeps a stream on one core, where its bytes stay in the cache
// and no thread wakes another: that saves a third of the CPU. A conversation
// between two programs is left alone, as each blocking call would delay it.
func preferOneThread() {
	if os.Getenv("GOMAXPROCS") == "" && (neverWaits(os.Stdin) || neverWaits(os.Stdout)) {
		runtime.GOMAXPROCS(1)
	}
}

func neverWaits(f *os.File) bool {
	info, err := f.Stat()
	return err == nil && (info.Mode().IsRegular() || info.Mode()&fs.ModeCharDevice != 0 && !isTerminal(f))
}

func tuneForPipe(cfg *transport.Config) {
	cfg.ConfirmEOF = true // the peer's success waits on our last write
}

type pipe struct {
	*app
	typedIn, shownOut bool // standard input and output are terminals
	throttle          *throttle
	shared            sharedInput
}

// A stdioError is a failure of standard input or output, not of the peer.
type stdioError struct {
	what string
	err  error
}

func (e *stdioError) Error() string { return fmt.Sprintf("cannot %s: %v", e.what, e.err) }

// blame marks err as a stdioError if it comes from a file.
func blame(what string, err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return &stdioError{what, pathErr.Err}
	}
	return err
}

const (
	readingInput  = "read standard input"
	writingOutput = "write to standard output"
)

func (p *pipe) serve(ctx context.Context, args []string) error {
	address, err := listenAddress(args)
	if err != nil {
		return err
	}
	ln, err := p.startListener(address, "%s", tuneForPipe)
	if err != nil {
		return err
	}
	defer ln.Close()
	for {
		conn, err := accept(ctx, ln)
		if err != nil {
			return stopServing(err, !p.keep)
		}
		if !p.keep {
			ln.Close()
			return p.run(ctx, conn)
		}
		err = p.run(ctx, conn)
		if _, ours := errors.AsType[*stdioError](err); ours || ctx.Err() != nil {
			return err
		} else if err != nil {
			p.console.warn("%s: %s", conn.RemoteAddr(), describe(err))
		}
	}
}

// run serves one connection, and reports on it.
func (p *pipe) run(ctx context.Context, conn *transport.Conn) error {
	preferOneThread()
	go runtime.GC() // lets the buffers use the 19 MiB that stretching the key took
	start, total := time.Now(), inputSize()
	stopProgress := p.console.showProgress(func() reading {
		s := conn.Stats()
		switch {
		case p.console.terminal && p.shownOut && (p.typedIn || s.BytesReceived > 0):
			return reading{} // a status line would garble the conversation
		case s.BytesReceived > s.BytesAcked:
			return reading{done: s.BytesReceived}
		}
		return reading{done: s.BytesAcked, total: total}
	})
	err := p.copyBothWays(ctx, conn)
	stopProgress()

	record := newRecord(start, err).over(conn)
	p.records.add(record)
	if s := record.Stats; err == nil {
		p.console.info("sent %s and received %s %s%s", size(s.BytesAcked), size(s.BytesReceived),
			pace(s.BytesAcked+s.BytesReceived, time.Since(start)), lossRepaired(s))
		p.hintAtBuffer(s, time.Since(start))
	}
	return err
}

// inputSize returns what is left of standard input, or 0 if it is not a file.
func inputSize() units.Bytes {
	info, err := os.Stdin.Stat()
	if err != nil || !info.Mode().IsRegular() {
		return 0
	}
	offset, _ := os.Stdin.Seek(0, io.SeekCurrent)
	return units.Bytes(info.Size() - offset)
}

// readerGrace lets the end of a stream arrive after a reader that wanted exactly
// all of it has quit.
const readerGrace = 500 * time.Millisecond

func (p *pipe) copyBothWays(ctx context.Context, conn *transport.Conn) (err error) {
	defer context.AfterFunc(ctx, func() { abort(conn, context.Cause(ctx)) })()
	endInput := make(chan struct{})
	stopInput := sync.OnceFunc(func() { close(endInput) })
	defer stopInput()

	sent, received := make(chan error, 1), make(chan error, 1)
	go func(done chan<- error) { done <- p.sendInput(conn, endInput) }(sent)
	go func() { received <- p.receiveOutput(conn, stopInput) }()
	broken, readerGone := conn.Done(), readerGone()

	var refused error
	for sent != nil || received != nil {
		select {
		case err = <-sent:
			sent = nil
			if _, ours := errors.AsType[*stdioError](err); !ours {
				refused, err = err, nil // what did arrive is written out first
			}
		case err = <-received:
			received, readerGone = nil, nil
		case <-readerGone:
			err = &stdioError{writingOutput, errors.New("broken pipe: its reader has quit")}
		case <-broken: // standard input may be silent for ever
			broken, sent = nil, nil
		case <-ctx.Done():
			err = context.Cause(ctx)
		}
		if err != nil {
			abort(conn, err)
			return firstCause(ctx, err)
		}
	}
	if err := cmp.Or(conn.Close(), refused); err != nil {
		return firstCause(ctx, err)
	}
	return nil
}

// firstCause prefers the reason why ctx ended to the errors that followed.
func firstCause(ctx context.Context, err error) error {
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	return err
}

func (p *pipe) sendInput(conn *transport.Conn, end <-chan struct{}) (err error) {
	if p.typedIn || p.keep {
		err = p.shared.copyTo(conn, end)
	} else {
		_, err = conn.ReadFrom(os.Stdin)
	}
	if err != nil {
		return blame(readingInput, err)
	}
	conn.CloseWrite() // Close says whether all was delivered
	return nil
}

func (p *pipe) receiveOutput(conn *transport.Conn, stopInput func()) error {
	n, err := conn.WriteTo(p.output())
	if err == nil && !p.keep && !p.shownOut {
		err = endOutput() // the reader sees the end while input may still flow
	}
	// Someone may be typing to a peer that only listens.
	if p.typedIn && !(p.shownOut && n == 0) {
		stopInput()
	}
	return blame(writingOutput, err)
}

// output returns standard output, with no status line in the way of it.
func (p *pipe) output() io.Writer {
	if !p.shownOut {
		return p.throttle.writer(os.Stdout)
	}
	return p.throttle.writer(writerFunc(func(b []byte) (int, error) {
		p.console.setStatus("")
		return os.Stdout.Write(b)
	}))
}

// A sharedInput is standard input for connections that may end before it does.
type sharedInput struct {
	once   sync.Once
	blocks chan []byte
	err    error // set before blocks closes
}

func (in *sharedInput) read() {
	defer close(in.blocks)
	// One buffer is being written, and the other is being filled.
	buffers := [2][]byte{make([]byte, 256<<10), make([]byte, 256<<10)}
	for in.err == nil {
		n, err := readInput(buffers[0])
		if in.err = err; n > 0 {
			in.blocks <- buffers[0][:n]
			buffers[0], buffers[1] = buffers[1], buffers[0]
		}
	}
}

// copyTo copies until the input ends or end is closed.
func (in *sharedInput) copyTo(w io.Writer, end <-chan struct{}) error {
	in.once.Do(func() {
		in.blocks = make(chan []byte)
		go in.read()
	})
	for {
		select {
		case <-end:
			return nil
		case block, ok := <-in.blocks:
			if !ok && in.err == io.EOF {
				return nil
			} else if !ok {
				return in.err
			}
			if _, err := w.Write(block); err != nil {
				return err
			}
		}
	}
}
