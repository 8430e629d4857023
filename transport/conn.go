package transport

import (
	"cmp"
	"context"
	"crypto/tls"
	"net"
	"sync/atomic"
	"time"

	"example.com/rudp/internal/proto/conn"
	"example.com/rudp/internal/proto/handshake"
	"example.com/rudp/internal/proto/packet"
	"example.com/rudp/trace"
	"example.com/rudp/units"
)

// A Conn is a reliable, encrypted byte stream in both directions. It is a
// [net.Conn], and its methods may be called concurrently.
//
// With [Config.MaxStreams] and [Config.Datagrams] it carries further streams, and
// datagrams, beside its own.
//
// It has no goroutine. Whoever makes work does it, under one lock: the
// endpoint's reader, the application, or the connection's one timer.
type Conn struct {
	streamIO

	endpoint  *Endpoint
	listener  *Listener // nil if this end dialed
	id        packet.ConnID
	firstID   packet.ConnID // what the client called the server at first
	tlsState  atomic.Pointer[tls.ConnectionState]
	handshook chan struct{} // of a connection that began early; closed when the handshake has finished
	began     time.Time
	gone      chan struct{}
	lingered  chan struct{} // closed when Close has waited enough; made by Close

	mu    connLock
	core  *conn.Conn
	paths []*connPath
	path  *connPath // the best
	waits *muxWaits // nil unless the connection is multiplexed
	pings waitQueue

	pathChanges  int           // of the core, when they were last looked at
	pathsChanged chan struct{} // nil unless the application waits
	socketRoles  []socketRole
	endedPaths   []Path   // those that have carried most
	finding      *finding // nil until there is a Finder

	// unanswered is what has arrived since the application last wrote.
	unanswered units.Bytes
	turns      turns
	timer      *time.Timer
	timerAt    units.Time // when timer fires, or units.Never

	tickets     *handshake.TicketReader // a client's, while its ticket may come
	unconfirmed *handshaker             // a client's, until the server is heard
	lingering   bool                    // lingered is open
	unwatched   bool                    // no call will report how it ends
	closedAsTCP bool                    // by the net.Conn from AsTCP
	ended       bool                    // gone is closed
}

var _ net.Conn = (*Conn)(nil)

func newConn(h *handshaker, session handshake.Session) *Conn {
	e := h.endpoint
	c := &Conn{
		endpoint: e, listener: h.listener, id: h.id, firstID: h.firstID,
		began: time.Now(), gone: make(chan struct{}), timerAt: units.Never,
	}
	c.mu.conn = c
	if h.client {
		c.unconfirmed = h
	} else {
		c.began = h.began // packets may have come since then
	}
	c.core = conn.New(c.now(), e.connConfig(), session, e.routeTo(h.path), units.Time(e.began.Sub(c.began)))
	c.path = c.pathFor(c.core.Best(), h.path)
	c.init(c, c.core.First())
	if c.core.Mux() != nil {
		c.waits = new(muxWaits)
	}
	return c
}

// connConfig returns the settings of a new connection, whose events carry its number.
func (e *Endpoint) connConfig() *conn.Config {
	if e.core.Sequence.Tracer == nil {
		return e.core
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	config, number := *e.core, e.opened
	e.opened++
	config.Sequence.Tracer = func(event trace.Event) {
		event.Conn = number
		e.core.Sequence.Tracer(event)
	}
	return &config
}

func (c *Conn) now() units.Time { return units.Time(time.Since(c.began)) }

// LocalAddr returns the address of the socket of the path in use.
func (c *Conn) LocalAddr() net.Addr {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.endpoint.socketOf(c.path.to).LocalAddr()
}

// RemoteAddr returns the peer's address, which changes if the peer moves, or if another
// path comes into use.
func (c *Conn) RemoteAddr() net.Addr {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.remoteAddr(c.path)
}

// Done returns a channel that is closed when the connection has ended, well or
// badly. What it received stays readable.
func (c *Conn) Done() <-chan struct{} { return c.gone }

// Err returns why the connection failed, or nil if it has not.
func (c *Conn) Err() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	return publicError(c.core.Err())
}

// Ping asks the peer's transport for an answer, again and again if packets are
// lost, and returns how long the answer took. The peer's program takes no part.
func (c *Conn) Ping(ctx context.Context) (time.Duration, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if err := c.pingErr(); err != nil {
		return 0, err
	}
	began := c.now()
	mark := c.core.Ping(began)
	c.flush(began)
	if err := c.await(ctx, &c.pings, func() bool { return c.core.Answered(mark) }, c.pingErr); err != nil {
		return 0, err
	}
	return c.now().Sub(began), nil
}

// pingErr returns why no answer can be expected, or nil.
func (c *Conn) pingErr() error {
	if c.closed || c.aborted || c.ended || c.core.Err() != nil {
		return cmp.Or(c.connWriteErr(), net.ErrClosed)
	}
	return nil
}
