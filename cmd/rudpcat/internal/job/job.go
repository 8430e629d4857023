// Package job runs one end of a file transfer over connections that may break:
// its attempts and retries, its summary, and the service behind `rudpcat recv`.
package job

import (
	"context"
	"errors"
	"runtime/debug"
	"sync/atomic"
	"time"

	"example.com/rudp/cmd/rudpcat/internal/peer"
	"example.com/rudp/cmd/rudpcat/internal/report"
	"example.com/rudp/cmd/rudpcat/internal/throttle"
	"example.com/rudp/cmd/rudpcat/internal/transfer"
	"example.com/rudp/cmd/rudpcat/internal/transfer/receive"
	"example.com/rudp/cmd/rudpcat/internal/transfer/send"
	"example.com/rudp/cmd/rudpcat/internal/transfer/walk"
	"example.com/rudp/transport"
	"example.com/rudp/units"
)

// A Job is this end of one file transfer, over all its attempts.
type Job struct {
	*report.Reporter
	// Options are what this end's user has asked for. Those of a recv come from its sender.
	Options transfer.Options
	// Root, if set, is the directory that no path may leave.
	Root string

	// Timeout bounds the wait for the peer's first byte, and for a call on a source.
	Timeout time.Duration

	// A sender has Sources. For Bet see [send.Options].
	Sources []walk.Source
	Bet     units.Bytes
	// A receiver has Dest.
	Dest    string
	Receive receive.Options

	// Retry is for how long Persist goes on without progress.
	Retry time.Duration
	// List, if set, prints a change, for a dry run or -v.
	List func(transfer.Change) error
	// OwnsPeer means that the peer was started by this process, and nobody
	// waits for its result.
	OwnsPeer bool

	label    string // starts its messages, where several jobs share the console
	onRoot   func(name string)
	throttle *throttle.Throttle // slows what arrives
	silent   bool               // shows no progress of its own

	start    time.Time
	attempts int
	conn     *transport.Conn // of the latest attempt
	monitor  atomic.Pointer[transfer.Monitor]
	planned  atomic.Int64 // names written, or in a dry run to be
	deleted  atomic.Int64
	listErr  atomic.Pointer[error] // from List
}

// gcPercent halves Go's allowance for garbage. A copy's heap is small, and half of it is
// buffers without pointers, so collecting it more often costs little.
const gcPercent = 50

// New returns a job that starts now.
func New(to *report.Reporter) *Job {
	debug.SetGCPercent(gcPercent)
	j := &Job{Reporter: to, Bet: send.MaxBet, start: time.Now()}
	j.monitor.Store(new(transfer.Monitor))
	return j
}

// ReceiveAsAsked makes j the receiving end of a cp. Its user has logged in, and so has
// consented to all that j.Options ask for, and to nothing else.
func (j *Job) ReceiveAsAsked(dest string) {
	j.Dest = dest
	j.Receive = receive.Options{Overwrite: true, AllowOwners: true, AllowDelete: true, AsTarget: true, Asked: &j.Options}
}

// IsSender reports whether this end has the sources.
func (j *Job) IsSender() bool { return j.Sources != nil }

// SendOptions returns those that all of a sender's attempts share.
func (j *Job) SendOptions() send.Options {
	return send.Options{
		Options: j.Options, Root: j.Root, Bet: j.Bet, Timeout: j.Timeout, Retry: j.Retry, ConfirmEnd: peer.ConfirmEnd,
	}
}

// CheckSources finds the mistakes that are worth finding before a sender connects.
func (j *Job) CheckSources(ctx context.Context) error {
	if !j.IsSender() {
		return nil
	}
	return send.CheckSources(ctx, j.Sources, j.SendOptions())
}

// Attempts counts the attempts that got as far as a link.
func (j *Job) Attempts() int { return j.attempts }

// SendTo runs a sender's job to its end, over connections that it dials.
func (j *Job) SendTo(ctx context.Context, connect peer.Dialer, cfg *transport.Config) error {
	if err := j.CheckSources(ctx); err != nil {
		return err
	}
	return j.Conclude(j.Persist(ctx, func() error {
		conn, err := connect(ctx, cfg)
		if err != nil {
			return err
		}
		ctx, redial := context.WithCancelCause(ctx)
		defer redial(nil)
		go func() {
			// A receiver that has restarted knows nothing of this connection, so a sender that can resume does not wait it out.
			if j.Retry > 0 && peer.AwaitOutage(ctx, conn, j.Timeout) && !j.progress().Streamed {
				redial(&transfer.StreamError{Err: transport.ErrIdleTimeout})
			}
		}()
		return j.Attempt(ctx, conn)
	}))
}

func (j *Job) progress() transfer.Progress { return j.monitor.Load().Progress() }

// Attempt runs the transfer over conn, and ends conn.
func (j *Job) Attempt(ctx context.Context, conn *transport.Conn) (err error) {
	l := &link{conn: conn, in: j.throttle.Reader(conn), timeout: j.Timeout}
	m := &transfer.Monitor{
		OnNotice: func(n transfer.Notice) { j.Warn("%s%s", j.label, n.Text) },
		OnChange: j.list,
		OnRoot:   j.onRoot,
	}
	j.attempts++
	j.conn = conn
	j.monitor.Store(m)
	if !j.silent {
		var shares report.Shares
		defer j.ShowProgress(func() report.Reading { return readFiles(m.Progress(), shares.Read(conn.Paths())) })()
	}
	defer j.TellOutages(conn, j.label)()
	if j.IsSender() {
		options := j.SendOptions()
		options.Monitor, options.IdleRate = m, l.idleRate
		err = send.Run(ctx, l, j.Sources, options)
	} else {
		options := j.Receive
		options.Monitor, options.Root = m, j.Root
		err = receive.Run(ctx, l, j.Dest, options)
	}
	j.Options.Checkpoint = m.Checkpoint()
	if RanToEnd(err) {
		l.finish(!j.IsSender() && !j.OwnsPeer)
	}
	return err
}

// RanToEnd reports whether err is the result of a transfer that was not cut short.
func RanToEnd(err error) bool { return err == nil || errors.Is(err, transfer.ErrIncomplete) }

// list prints a change, at the end that asked for them.
func (j *Job) list(c transfer.Change) {
	if c.Written() {
		j.planned.Add(1)
	} else if c.Deleted() {
		j.deleted.Add(1)
	}
	if j.List != nil {
		if err := j.List(c); err != nil {
			j.listErr.Store(new(report.AsStdioError(report.WritingOutput, err)))
		}
	}
}
