package job

import (
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"example.com/rudp/cmd/rudpcat/internal/peer"
	"example.com/rudp/cmd/rudpcat/internal/remote"
	"example.com/rudp/cmd/rudpcat/internal/transfer"
	"example.com/rudp/transport"
)

// Persist calls try until it succeeds, fails for good, or has got nowhere for
// the time that --retry gives.
func (j *Job) Persist(ctx context.Context, try func() error) error {
	var deadline time.Time
	return peer.Retry(ctx, func() (until time.Time, err error) {
		before := j.monitor.Load()
		err = try()
		if j.Retry == 0 || ctx.Err() != nil || !mayPass(err) && !j.peerMayReturn(err) {
			return until, err
		}
		if p := j.progress(); deadline.IsZero() || j.monitor.Load() != before && p.BytesDone > p.Reused {
			deadline = time.Now().Add(j.Retry - j.waitedOut())
		}
		if time.Until(deadline) <= 0 {
			err = fmt.Errorf("gave up after retrying for %v: %s", j.Retry, peer.Describe(err))
		}
		return deadline, err
	}, func(cause string, left time.Duration) {
		j.Info("%s; retrying for up to %v", cause, left.Round(time.Second))
	})
}

// waitedOut returns how much longer than the timeout the latest connection has waited for its
// peer. That counts as retrying.
func (j *Job) waitedOut() time.Duration {
	if j.conn == nil {
		return 0
	}
	silence := time.Duration(math.MaxInt64)
	for _, path := range j.conn.Paths() {
		silence = min(silence, path.Silence)
	}
	return max(silence-j.Timeout, 0)
}

// mayPass reports whether err is of the kind that an outage causes.
func mayPass(err error) bool {
	if login, ok := errors.AsType[*remote.LoginError](err); ok {
		return !login.Refused
	}
	if errors.Is(err, transport.ErrWrongKey) || errors.Is(err, transport.ErrVersion) {
		return false
	}
	if peer.ResetWith(err, peer.ResetFailed) || peer.ResetWith(err, peer.ResetInterrupted) {
		return false
	}
	_, broken := errors.AsType[*transfer.StreamError](err)
	_, unreachable := errors.AsType[*peer.DialError](err)
	return broken || unreachable
}

// peerMayReturn reports whether err comes from a peer that was stopped by its machine,
// as for a reboot, and not by its user. cp's far side has no user of its own.
func (j *Job) peerMayReturn(err error) bool {
	if _, broken := errors.AsType[*transfer.StreamError](err); !broken {
		return false
	}
	return peer.WasTerminated(err) || j.OwnsPeer && peer.ResetWith(err, peer.ResetInterrupted)
}
