// Package peer holds what every command does with a connection: addresses, codes,
// dialling and listening, ending it with a reason, and wording its errors.
package peer

import (
	"context"
	"errors"
	"fmt"

	"example.com/rudp/transport"
)

// A Dialer makes a new connection to the peer at each call.
type Dialer func(context.Context, *transport.Config) (*transport.Conn, error)

// A Listener gives the connections of peers, as a [transport.Listener] does.
type Listener interface {
	AcceptConn(context.Context) (*transport.Conn, error)
	Close() error
}

// A DialError reports a connection that could not be made.
type DialError struct {
	Address string
	Err     error
}

func (e *DialError) Unwrap() error { return e.Err }

func (e *DialError) Error() string {
	cause := Describe(e.Err)
	switch {
	case errors.Is(e.Err, transport.ErrWrongKey):
		cause = "wrong code: the listener has a different one"
	case ResetWith(e.Err, transport.ResetRefused):
		cause = "connection refused: the listener has a peer already (-k makes it serve more)"
	case errors.Is(e.Err, transport.ErrRefused):
		cause = "connection refused: nothing is listening on that UDP port"
	case errors.Is(e.Err, transport.ErrUnreachable):
		cause += ": check the address, and this machine's network"
	case errors.Is(e.Err, transport.ErrHandshakeTimeout):
		cause = "no answer (timed out): is the listener running, and does every firewall let that UDP port through?"
	}
	return fmt.Sprintf("cannot connect to %s: %s", e.Address, cause)
}

// Accept waits for a peer. If ctx ends first, it gives the cause.
func Accept(ctx context.Context, ln Listener) (*transport.Conn, error) {
	conn, err := ln.AcceptConn(ctx)
	if err != nil && ctx.Err() != nil {
		return nil, context.Cause(ctx)
	}
	return conn, err
}

// StopServing returns the outcome of a listener that serves until it is stopped:
// a signal is its normal end, unless it leaves work undone.
func StopServing(err error, undone bool) error {
	if errors.Is(err, ErrInterrupted) && !undone {
		return nil
	}
	return err
}
