// Package pipe copies between a connection and standard input and output, like
// netcat. It succeeds only if the peer has written out every byte.
package pipe

import (
	"cmp"
	"context"
	"errors"
	"io"
	"runtime"
	"sync"
	"time"

	"example.com/rudp/cmd/rudpcat/internal/peer"
	"example.com/rudp/cmd/rudpcat/internal/report"
	"example.com/rudp/cmd/rudpcat/internal/throttle"
	"example.com/rudp/transport"
	"example.com/rudp/units"
)

// A Pipe joins an input and an output to one peer, or to one after another.
type Pipe struct {
	*report.Reporter
	Stdio
	Throttle *throttle.Throttle // for the output
	// Keep makes Serve take peers until it is stopped. They share the input.
	Keep bool

	shared sharedInput
}

// Stdio is the local end of a pipe.
type Stdio struct {
	In  io.Reader
	Out io.Writer
	// TypedIn and ShownOut mean that In and Out are terminals, and StatusLine
	// that progress is drawn on one.
	TypedIn, ShownOut, StatusLine bool
	// PipedIn means that another program writes In.
	PipedIn bool
	// Begin is called as each connection starts. It returns what is left of In,
	// or 0 if that is unknown, and a channel that closes if the reader of Out quits.
	Begin func() (left units.Bytes, readerGone <-chan struct{})
	// EndOut lets the reader of Out see its end.
	EndOut func() error
}

// Serve takes one peer from ln, or with Keep many.
func (p *Pipe) Serve(ctx context.Context, ln peer.Listener) error {
	conn, err := peer.Accept(ctx, ln)
	if err != nil {
		return peer.StopServing(err, !p.Keep)
	}
	if !p.Keep {
		ln.Close()
		return p.Run(ctx, conn)
	}
	for {
		next, replaced := acceptNext(ctx, ln, conn)
		err := p.Run(replaced, conn)
		if _, ours := errors.AsType[*report.StdioError](err); ours || ctx.Err() != nil {
			return err
		} else if err != nil {
			p.Warn("%s: %s", conn.RemoteAddr(), peer.Describe(err))
		}
		conn, err = next()
		if err != nil {
			return peer.StopServing(err, false)
		}
	}
}

// replaceAfter is the outage after which a peer gives way to one that waits.
const replaceAfter = 10 * time.Second

// acceptNext takes the peer that follows current, and next waits for that. So that a dead
// peer locks nobody out, replaced ends if current is silent while its successor waits.
func acceptNext(ctx context.Context, ln peer.Listener, current *transport.Conn) (next func() (*transport.Conn, error), replaced context.Context) {
	replaced, replace := context.WithCancelCause(ctx)
	accept := sync.OnceValues(func() (*transport.Conn, error) { return peer.Accept(ctx, ln) })
	go func() {
		if _, err := accept(); err == nil && peer.AwaitOutage(replaced, current, replaceAfter) {
			replace(peer.ErrReplaced)
		}
	}()
	return func() (*transport.Conn, error) {
		replace(nil)
		return accept()
	}, replaced
}

// Tune sets what a pipe needs of its connections.
func Tune(cfg *transport.Config) {
	cfg.ConfirmEOF = true // the peer's success waits on our last write
}

// Run serves one connection, and reports on it.
func (p *Pipe) Run(ctx context.Context, conn *transport.Conn) error {
	total, readerGone := p.Begin()
	go runtime.GC() // lets the buffers use the 19 MiB that stretching the key took
	start := time.Now()
	var shares report.Shares
	stopProgress := p.ShowProgress(func() report.Reading {
		s := conn.Stats()
		switch {
		case p.StatusLine && p.ShownOut && (p.TypedIn || s.BytesReceived > 0):
			return report.Reading{} // a status line would garble the conversation
		case s.BytesReceived > s.BytesAcked:
			return report.Reading{Done: s.BytesReceived, Note: shares.Read(conn.Paths())}
		}
		return report.Reading{Done: s.BytesAcked, Total: total, Note: shares.Read(conn.Paths())}
	})
	stopWatching := p.TellOutages(conn, "")
	err := p.copyBothWays(ctx, conn, readerGone)
	stopWatching()
	stopProgress()

	record := report.NewRecord(start, err).Over(conn)
	p.Records.Add(record)
	if s := record.Stats; err == nil {
		p.Info("sent %s and received %s %s%s%s", report.Size(s.BytesAcked), report.Size(s.BytesReceived),
			report.Pace(s.BytesAcked+s.BytesReceived, time.Since(start)), report.LossRepaired(s), report.Route(record.Via))
		p.HintAtBuffer(s, time.Since(start))
	}
	return err
}

func (p *Pipe) copyBothWays(ctx context.Context, conn *transport.Conn, readerGone <-chan struct{}) (err error) {
	defer context.AfterFunc(ctx, func() { peer.Abort(conn, context.Cause(ctx)) })()
	endInput := make(chan struct{})
	stopInput := sync.OnceFunc(func() { close(endInput) })
	defer stopInput()

	sent, received := make(chan error, 1), make(chan error, 1)
	go func(done chan<- error) { done <- p.sendInput(ctx, conn, endInput) }(sent)
	go func() { received <- p.receiveOutput(conn, stopInput) }()
	broken := conn.Done()

	var refused error
	for sent != nil || received != nil {
		select {
		case err = <-sent:
			sent = nil
			if _, ours := errors.AsType[*report.StdioError](err); !ours {
				refused, err = err, nil // what did arrive is written out first
			}
		case err = <-received:
			received, readerGone = nil, nil
		case <-readerGone:
			err = &report.StdioError{What: report.WritingOutput, Err: errors.New("broken pipe: its reader has quit")}
		case <-broken: // standard input may be silent for ever
			broken, sent = nil, nil
		case <-ctx.Done():
			err = context.Cause(ctx)
		}
		if err != nil {
			peer.Abort(conn, err)
			return peer.FirstCause(ctx, err)
		}
	}
	if err := cmp.Or(conn.Close(), refused); err != nil {
		return peer.FirstCause(ctx, err)
	}
	return nil
}

func (p *Pipe) sendInput(ctx context.Context, conn *transport.Conn, end <-chan struct{}) (err error) {
	if p.TypedIn || p.Keep {
		err = p.shared.copyTo(conn, p.In, end)
	} else {
		_, err = conn.ReadFrom(p.In)
	}
	if err != nil {
		return report.AsStdioError(report.ReadingInput, err)
	}
	if p.PipedIn {
		if err := peer.ConfirmEnd(ctx); err != nil {
			return err
		}
	}
	conn.CloseWrite() // Close says whether all was delivered
	return nil
}

func (p *Pipe) receiveOutput(conn *transport.Conn, stopInput func()) error {
	n, err := conn.WriteTo(p.Throttle.Writer(p.Out))
	if err == nil && !p.Keep && !p.ShownOut {
		err = p.EndOut() // the reader sees the end while input may still flow
	}
	// Someone may be typing to a peer that only listens.
	if p.TypedIn && !(p.ShownOut && n == 0) {
		stopInput()
	}
	return report.AsStdioError(report.WritingOutput, err)
}
