package tunnel

import (
	"cmp"
	"context"
	"net"

	"example.com/rudp/transport"
)

// Work is what a command of the caller's own, such as a shell, gets of a tunnel's connection.
type Work struct {
	// Streams are the same, in the same order, at both ends. The server learns of them
	// when the client has written to the last.
	Streams []*transport.Stream
	// AgentSocket is where the server listens for an [AgentForward], if there is one.
	AgentSocket string
}

// A WorkFunc is one end of such a command. Its context ends with the connection.
type WorkFunc func(context.Context, Work) error

// RunWork runs work beside the forwards, on one connection. Like ssh it then stops
// listening, and waits for the forwarded connections that are open. A break that the
// connection does not outlive is an error.
func (c *Client) RunWork(ctx context.Context, streams int, work WorkFunc) error {
	return c.runOnce(ctx, streams, func(ctx context.Context, _ *session, w Work) error { return work(ctx, w) })
}

func (c *Client) runOnce(ctx context.Context, streams int, work func(context.Context, *session, Work) error) error {
	c.prepare()
	conn, err := retry(ctx, c, c.Retry, c.Connect)
	if err != nil {
		return err
	}
	s := c.newSession(conn)
	err = c.workOn(ctx, s, streams, work)
	s.end(c.Reporter, err)
	return err
}

func (c *Client) workOn(ctx context.Context, s *session, streams int, work func(context.Context, *session, Work) error) error {
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	defer context.AfterFunc(s.ctx, func() { fail(context.Cause(s.ctx)) })()
	defer c.closePorts()
	if err := c.openPorts(ctx); err != nil {
		return err
	}
	greeting, err := c.sayHello(ctx, s, streams)
	if err != nil {
		return s.explain(ctx, err)
	}
	var w Work
	for range streams {
		stream, err := s.conn.OpenStream(ctx)
		if err != nil {
			return s.explain(ctx, err)
		}
		w.Streams = append(w.Streams, stream)
	}
	// The work does not wait for the welcome. A server that refuses does none of it.
	welcomed := make(chan struct{})
	go func() {
		defer close(welcomed)
		if err := c.awaitWelcome(ctx, greeting); err != nil {
			fail(s.explain(ctx, err))
			return
		}
		c.announceChosenPorts()
	}()
	c.serve(s)
	go c.watch(ctx, s, false)

	if err := work(ctx, s, w); err != nil {
		return s.explain(ctx, err)
	}
	<-welcomed
	c.closePorts()
	s.awaitIdle(ctx)
	if ctx.Err() != nil || !s.used.Load() {
		return context.Cause(ctx)
	}
	return awaitDelivery(ctx, s.conn)
}

// announceChosenPorts uses ssh's words, which scripts look for.
func (c *Client) announceChosenPorts() {
	for number, f := range c.Forwards {
		if _, port, err := net.SplitHostPort(c.bound[number]); err == nil && f.Kind == Remote && f.Listen.anyPort() {
			c.Info("Allocated port %s for remote forward to %s", port, cmp.Or(f.Target.Name, "socks:0"))
		}
	}
}
