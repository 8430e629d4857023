package relay

import (
	"cmp"
	"context"
	"errors"
	"time"

	"example.com/rudp/transport"
)

const (
	defaultJoinWithin = 10 * time.Second
	// tellWaitingAfter is when a dialer says that it is alone.
	tellWaitingAfter = 2 * time.Second
)

var (
	errAbandoned  = errors.New("the other end left the relay")
	errWaitIsOver = errors.New("the wait is over")
)

func joinWithin(config *transport.Config) time.Duration {
	return cmp.Or(config.HandshakeTimeout, defaultJoinWithin)
}

// Dial connects to an end that listens with the same code, and waits that long for one to
// come. Zero waits until ctx ends. config may be nil, and its TLS is ignored.
func (c *Client) Dial(ctx context.Context, config *transport.Config, wait time.Duration) (*transport.Conn, error) {
	config = cmp.Or(config, new(transport.Config))
	addresses, err := c.resolve(ctx)
	if err != nil {
		return nil, err
	}
	began := time.Now()
	for first := true; ; first = false {
		s, err := c.newSession(config, addresses, 0)
		if err != nil {
			return nil, err
		}
		s.start(joinWithin(config))
		conn, err := s.dial(ctx, began, wait)
		if err == nil {
			s.carry(conn)
			return conn, nil
		}
		s.stop(err)
		// The listener may have been killed while it waited, and be started again.
		switch {
		case !errors.Is(err, errAbandoned):
			return nil, err
		case first: // its successor gets the whole wait
			began = time.Now()
		case wait > 0 && time.Since(began) >= wait:
			return nil, noPeer(wait, false)
		}
	}
}

func (s *session) dial(ctx context.Context, began time.Time, wait time.Duration) (*transport.Conn, error) {
	if err := s.await(ctx, s.joined); err != nil {
		return nil, err
	}
	if err := s.awaitListener(ctx, began, wait); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	go func() { cancel(cmp.Or(s.await(ctx, s.abandoned), errAbandoned)) }()
	conn, err := s.handshake(ctx)
	if errors.Is(err, transport.ErrHandshakeTimeout) && !s.paired.fired() { // the relay has not heard from the listener either
		return nil, errAbandoned
	}
	return conn, err
}

// handshake begins again whenever the session takes another way to the relay, which then forwards nothing by the old one.
func (s *session) handshake(ctx context.Context) (*transport.Conn, error) {
	for {
		at, _ := s.standing()
		attempt, cancel := context.WithCancel(ctx)
		go func() {
			_ = s.await(attempt, at.left) // whichever comes, the attempt is over
			cancel()
		}()
		conn, err := s.endpoint.DialPath(attempt, s.pathThrough(at.way))
		cancel()
		if err == nil || !at.left.fired() || ctx.Err() != nil {
			return conn, err
		}
	}
}

func (s *session) awaitListener(ctx context.Context, began time.Time, wait time.Duration) error {
	if s.matched.fired() {
		return nil
	}
	if wait > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithDeadlineCause(ctx, began.Add(wait), errWaitIsOver)
		defer cancel()
		defer time.AfterFunc(tellWaitingAfter, func() {
			n := &s.client.notices
			n.sayOnce(&n.waiting, "waiting at the relay for the other end, which needs the same code")
		}).Stop()
	}
	err := s.await(ctx, s.matched)
	if _, twin := s.standing(); err == errWaitIsOver {
		return noPeer(wait, twin)
	}
	return err
}
