package peer

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strings"
	"time"

	"example.com/rudp/transport"
)

// The causes with which a signal ends the work. All match ErrInterrupted.
var (
	ErrInterrupted = errors.New("interrupted")
	// ErrTerminated is what a shutdown or the restart of a service gives.
	ErrTerminated = fmt.Errorf("%w by SIGTERM", ErrInterrupted)
	ErrHungUp     = fmt.Errorf("%w by SIGHUP", ErrInterrupted)
)

// ErrReplaced ends a connection that is silent, for the sake of one that waits.
var ErrReplaced = errors.New("a new connection took the place of this silent one")

// signalDelay is ample for a signal to reach this program's context, on a busy machine too.
const signalDelay = 100 * time.Millisecond

// ConfirmEnd tells the end of a pipe's data from its writer's death by a signal. Ctrl-C, or a
// supervisor, stops all programs of a pipeline at once, and the end of the pipe may be seen before
// the signal is. ConfirmEnd waits a moment, and returns the cause if ctx has ended by then.
func ConfirmEnd(ctx context.Context) error {
	Pause(ctx, signalDelay)
	return context.Cause(ctx)
}

// The codes with which rudpcat resets a connection. Peers of other versions
// read them.
const (
	ResetFailed      transport.ResetCode = 1
	ResetInterrupted transport.ResetCode = 2
	ResetBusy        transport.ResetCode = 3
	ResetFinished    transport.ResetCode = 4 // the job is done, and what is in flight is of no use
	ResetBroken      transport.ResetCode = 5 // another attempt is welcome
)

// Abort resets a connection, and waits a few round trips at most for the peer to
// hear why.
func Abort(conn *transport.Conn, cause error) {
	conn.Abort(ResetFor(cause))
	<-conn.Done()
}

// ResetFor returns the code and the reason that tell a peer of cause.
func ResetFor(cause error) (transport.ResetCode, string) {
	code := ResetFailed
	if errors.Is(cause, ErrInterrupted) {
		code = ResetInterrupted
	}
	return code, Describe(cause)
}

// ResetWith reports whether err comes from a peer's reset with the given code.
func ResetWith(err error, code transport.ResetCode) bool {
	reset, ok := errors.AsType[*transport.ResetError](err)
	return ok && reset.Code == code
}

// WasTerminated reports whether err comes from a peer that ended with [ErrTerminated].
func WasTerminated(err error) bool {
	reset, ok := errors.AsType[*transport.ResetError](err)
	return ok && reset.Code == ResetInterrupted && reset.Reason == ErrTerminated.Error()
}

// Describe words an error for the user, without the names of system calls.
func Describe(err error) string {
	if _, ok := errors.AsType[*DialError](err); ok {
		return err.Error()
	}
	if WasTerminated(err) {
		return "the peer was " + ErrTerminated.Error()
	}
	if ResetWith(err, ResetInterrupted) {
		return "the peer was interrupted"
	}
	if reset, ok := errors.AsType[*transport.ResetError](err); ok && reset.Code <= ResetBroken && reset.Reason != "" {
		return "the peer stopped: " + reset.Reason
	}
	text := err.Error()
	if op, ok := errors.AsType[*net.OpError](err); ok {
		text = strings.Replace(text, op.Error(), op.Err.Error(), 1)
	}
	return text
}

// FirstCause prefers the reason why ctx ended to the errors that followed.
func FirstCause(ctx context.Context, err error) error {
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	return err
}
