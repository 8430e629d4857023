package tunnel

import (
	"context"
	"errors"
	"slices"
	"time"

	"example.com/rudp/cmd/rudpcat/internal/peer"
	"example.com/rudp/cmd/rudpcat/internal/remote"
	"example.com/rudp/transport"
)

const firstPause = 250 * time.Millisecond

var errReplaced = errors.New("the other machine no longer knows the connection")

// retry goes on trying for up to limit, unless that would only repeat the answer.
func retry[T any](ctx context.Context, c *Client, limit time.Duration, try func(context.Context) (T, error)) (result T, err error) {
	deadline := time.Now().Add(limit)
	err = peer.Retry(ctx, func() (until time.Time, err error) {
		result, err = try(ctx)
		if final(err) {
			return until, err
		}
		return deadline, err
	}, func(cause string, _ time.Duration) { c.Info("%s; still trying", cause) })
	return result, err
}

func final(err error) bool {
	_, refused := errors.AsType[refusal](err)
	return refused || remote.Permanent(err) || errors.Is(err, transport.ErrWrongKey) || errors.Is(err, transport.ErrVersion)
}

// maintain keeps the tunnel up, until ctx ends or the server refuses.
func (c *Client) maintain(ctx context.Context, s *session) error {
	for {
		spare, err := c.watch(ctx, s, !c.Rejoins)
		c.setSession(nil, false)
		s.end(c.Reporter, err)
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
		c.Warn("the tunnel is down (%s); reconnecting", peer.Describe(err))
		before := slices.Clone(c.bound)
		s, err = retry(ctx, c, peer.NoTimeout, func(ctx context.Context) (*session, error) {
			if conn := spare; conn != nil {
				spare = nil
				return c.begin(ctx, conn)
			}
			peer.Pause(ctx, firstPause) // a server that ends each session at once must not make this spin
			return c.open(ctx)
		})
		if err != nil {
			return err
		}
		c.announce(before)
		c.Info("the tunnel is up again")
	}
}

// watch returns when the session is over, and why. While no path works, it holds new connections back.
//
// Silence alone does not end a session, for an outage and a restart sound alike. But if a
// new connection gets through while the old one stays silent, the far side has lost the
// old one. With mayReplace, watch tries that, and returns the new one.
func (c *Client) watch(ctx context.Context, s *session, mayReplace bool) (spare *transport.Conn, err error) {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	defer context.AfterFunc(s.ctx, func() { cancel(context.Cause(s.ctx)) })()
	for peer.AwaitPaths(ctx, s.conn, peer.Unreachable) {
		c.setSession(s, true)
		if !peer.AwaitPathsFor(ctx, s.conn, answerTime, peer.Reachable) && s.conn.Context().Err() == nil && ctx.Err() == nil {
			c.reportSilence(true)
			if mayReplace {
				spare = c.redial(ctx, s)
			}
			if spare != nil {
				return spare, errReplaced
			}
			if peer.AwaitPaths(ctx, s.conn, peer.Reachable) {
				c.reportSilence(false)
			}
		}
		c.setSession(s, false)
	}
	<-ctx.Done()
	return nil, context.Cause(ctx)
}

func (c *Client) reportSilence(silent bool) {
	switch {
	case c.OnSilence != nil:
		c.OnSilence(silent)
	case silent:
		c.Info("the other machine does not answer; open connections wait for it")
	default:
		c.Info("the other machine answers again")
	}
}

// redial returns a new connection, or nil if the old one is heard again or no new one can be had.
func (c *Client) redial(ctx context.Context, old *session) *transport.Conn {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	go func() {
		peer.AwaitPaths(ctx, old.conn, peer.Reachable)
		cancel()
	}()
	conn, err := retry(ctx, c, peer.NoTimeout, c.Connect)
	if err != nil {
		return nil
	}
	if peer.Answers(old.ctx, old.conn, answerTime) {
		peer.Abort(conn, peer.ErrInterrupted)
		return nil
	}
	return conn
}
