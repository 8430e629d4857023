package relay

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"sync/atomic"
	"time"

	"example.com/rudp/internal/udp"
)

const (
	tcpDialTimeout = 10 * time.Second
	tcpRedialAfter = time.Second
	// tcpPatience, and two round trips, is how long a connection may be silent.
	tcpPatience = 700 * time.Millisecond
	// tcpLinger bounds the wait for the last packets to be read by the relay.
	tcpLinger = time.Second
)

var errNotRelay = errors.New("something else listens")

// A tcpRoute is the way to the relay where UDP is shut.
type tcpRoute struct {
	socket *tcpSocket // nil unless open
	route  *route
	ended  <-chan struct{} // the socket's, or nil
	err    error           // of the latest attempt
	// patience is how long the socket may owe an answer before another is dialed. Its first answer sets it.
	patience time.Duration

	dialing  bool
	dialedAt time.Time // when the latest attempt began
	dialAt   time.Time // the earliest for another attempt
	opened   chan tcpOutcome
}

type tcpOutcome struct {
	conn net.Conn
	err  error
}

// A tcpSocket is a TCP connection to the relay, as a further socket of the endpoint.
type tcpSocket struct {
	*udp.Shared
	conn     net.Conn
	openedAt time.Time
	heardAt  atomic.Int64 // in nanoseconds after openedAt
}

func (t *tcpSocket) heardSince(then time.Time) bool {
	return t.openedAt.Add(time.Duration(t.heardAt.Load())).After(then)
}

func (t *tcpSocket) carry(datagram []byte, _ []int) { t.Send(udp.Path{}, datagram) }

// A lingeringConn lets the relay read all before it closes. To close with unread
// bytes would reset the connection, and lose those on their way.
type lingeringConn struct {
	net.Conn
	ended  chan struct{}
	socket *tcpSocket
}

func (c lingeringConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	c.socket.heardAt.Store(int64(time.Since(c.socket.openedAt)))
	return n, err
}

type halfCloser interface{ CloseWrite() error }

func (c lingeringConn) Close() error {
	close(c.ended)
	if half, ok := c.Conn.(halfCloser); ok && half.CloseWrite() == nil {
		_ = c.SetReadDeadline(time.Now().Add(tcpLinger))
		_, _ = io.Copy(io.Discard, c.Conn)
	}
	return c.Conn.Close()
}

// tendTCP opens a connection when only a standby or nothing reaches the relay, and closes one that is not needed.
// TCP cannot follow a new address, so it also opens one beside a connection that has fallen silent.
func (s *session) tendTCP(now time.Time) {
	t, m := &s.tcp, &s.member
	onStandby := m.active != nil && m.active.standby
	wanted := onStandby || m.needsOtherRoute(now)
	if t.socket != nil {
		if t.patience == 0 && t.route.mapped.IsValid() {
			t.patience = tcpPatience + 2*now.Sub(t.socket.openedAt)
		}
		patience := cmp.Or(t.patience, tcpDialTimeout)
		wanted = m.silence(now) >= patience && !t.socket.heardSince(now.Add(-patience))
	}
	switch {
	case wanted && !t.dialing && !now.Before(t.dialAt):
		t.dialing, t.dialedAt = true, now
		go s.dialTCP()
	case t.socket != nil && m.active != nil && m.active != t.route && !onStandby && m.silence(now) == 0:
		s.dropTCP()
	}
}

func (s *session) dropTCP() {
	s.tcp.socket.conn.Close() // the endpoint then removes the socket, and its paths
	s.forgetTCP()
}

func (s *session) dialTCP() {
	ctx, cancel := context.WithTimeout(s.ctx, tcpDialTimeout)
	defer cancel()
	conn, err := s.client.network.dialTCP(ctx, s.client.settings.Address)
	select {
	case s.tcp.opened <- tcpOutcome{conn, err}:
	case <-s.ctx.Done():
		if err == nil {
			conn.Close()
		}
	}
}

func (s *session) onTCPOpened(outcome tcpOutcome) {
	t := &s.tcp
	t.dialing, t.dialAt = false, time.Now().Add(tcpRedialAfter)
	if outcome.err != nil {
		t.err = outcome.err
		return
	}
	if t.socket != nil && t.socket.heardSince(t.dialedAt) { // it had only paused
		outcome.conn.Close()
		return
	} else if t.socket != nil {
		s.dropTCP()
	}
	socket := &tcpSocket{conn: outcome.conn, openedAt: time.Now()}
	conn := lingeringConn{outcome.conn, make(chan struct{}), socket}
	// The relay may drop packets, so the stream is not reliable from end to end.
	stream := udp.NewStream(conn, conn.RemoteAddr().String(), false)
	socket.Shared = udp.Share(stream, udp.Options{}, func(datagram []byte, _ udp.Path) { s.tap(datagram, way{tcp: socket}) })
	if err := s.endpoint.AddSocket(socket.Shared); err != nil {
		t.err = err
		outcome.conn.Close()
		return
	}
	t.socket, t.ended = socket, conn.ended
	t.route = s.member.addRoute(way{tcp: socket})
	s.member.askForCookie(t.route)
	// The dial has looked the name up again, and the relay may have moved.
	if address, err := netip.ParseAddrPort(conn.RemoteAddr().String()); err == nil {
		s.learn(address)
	}
}

// onTCPEnded follows the relay's closing of the connection, or its failure.
func (s *session) onTCPEnded() {
	if !s.tcp.route.mapped.IsValid() {
		s.tcp.err = errNotRelay
	}
	s.forgetTCP()
}

func (s *session) forgetTCP() {
	t := &s.tcp
	s.member.removeRoute(time.Now(), t.route)
	t.socket, t.route = nil, nil
	t.ended, t.patience = nil, 0
}

// closeTCP ends the connection, if there is one. If it is in use, what is queued leaves first.
func (s *session) closeTCP() {
	switch t := &s.tcp; {
	case t.socket == nil:
	case t.route == s.member.active:
		_ = t.socket.Close() // nobody is left to tell
	default:
		t.socket.conn.Close()
	}
}
