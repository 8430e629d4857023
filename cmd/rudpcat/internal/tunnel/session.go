package tunnel

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"sync/atomic"
	"time"

	"example.com/rudp/cmd/rudpcat/internal/login"
	"example.com/rudp/cmd/rudpcat/internal/peer"
	"example.com/rudp/cmd/rudpcat/internal/report"
	"example.com/rudp/transport"
)

const (
	// answerTime is how long a live peer may take to acknowledge a ping.
	answerTime = 5 * time.Second
	// idleGap is how often the end of the last connection is looked for.
	idleGap = 100 * time.Millisecond
)

var errFarEndGone = errors.New("rudpcat on the other machine has ended, or cannot be rejoined")

// A session is one connection of a tunnel, at either end.
type session struct {
	conn *transport.Conn
	// ctx ends with the connection.
	ctx     context.Context
	warn    *warner
	began   time.Time
	rejoins bool // as in Client

	// These are set before serve is called, and only read after.
	dialer  dialer
	targets map[forwardNumber]Address // of the forwards for which this end dials
	udp     map[forwardNumber]udpHalf

	open atomic.Int32 // forwarded connections
	used atomic.Bool  // there has been one
}

func newSession(conn *transport.Conn, warn *warner, d dialer) *session {
	ctx, cancel := context.WithCancelCause(context.Background())
	go func() {
		<-conn.Done()
		cancel(endOf(conn))
	}()
	return &session{conn: conn, ctx: ctx, warn: warn, began: time.Now(), dialer: d,
		targets: make(map[forwardNumber]Address), udp: make(map[forwardNumber]udpHalf)}
}

// endOf says why a connection has ended.
func endOf(conn *transport.Conn) error {
	err := login.Explain(conn.Err())
	if errors.Is(err, net.ErrClosed) { // a log-in aborts a connection that it cannot rejoin
		return errFarEndGone
	}
	return cmp.Or(err, errors.New("the peer has closed the tunnel"))
}

// explain prefers the end of ctx or of the connection to an error that may only follow from it.
func (s *session) explain(ctx context.Context, err error) error {
	_, refused := errors.AsType[refusal](err)
	if !refused && ctx.Err() == nil && (s.conn.Err() != nil || errors.Is(err, net.ErrClosed)) {
		return endOf(s.conn)
	}
	return peer.FirstCause(ctx, err)
}

// end resets the connection, and records it. It waits for the peer to hear why, unless the
// work is done or the network is down.
func (s *session) end(r *report.Reporter, cause error) {
	s.conn.Abort(peer.ResetFor(cmp.Or(cause, peer.ErrInterrupted)))
	if cause != nil && peer.Reachable(s.conn.Paths()) {
		<-s.conn.Done()
	}
	if errors.Is(cause, peer.ErrInterrupted) || peer.ResetWith(cause, peer.ResetInterrupted) { // a tunnel's usual end
		cause = nil
	}
	record := report.NewRecord(s.began, cause).Over(s.conn)
	if s.rejoins && record.Via == "udp" { // as opposed to through ssh
		record.Via = "direct"
	}
	r.Records.Add(record)
}

// track counts a connection until the returned function is called.
func (s *session) track() (done func()) {
	s.used.Store(true)
	s.open.Add(1)
	return func() { s.open.Add(-1) }
}

// awaitIdle returns once no forwarded connection is open, or ctx has ended.
func (s *session) awaitIdle(ctx context.Context) {
	for gap := time.Millisecond; s.open.Load() > 0 && peer.Pause(ctx, gap); {
		gap = min(2*gap, idleGap)
	}
}

// forward takes a connection that a forward has accepted through the tunnel.
func (s *session) forward(local socket, number forwardNumber, target Address) {
	defer s.track()()
	var err error
	if target.Network == SOCKS {
		target.Name, err = s.proxy(local, number)
	} else {
		err = s.carry(local, number)
	}
	if reason, failed := dialFailure(err); failed && target.Name != "" {
		s.warn.Warn("the other machine cannot connect to %s: %s", target, reason)
	}
}

// carry sends a connection's bytes without waiting for the far end's dial.
func (s *session) carry(local socket, number forwardNumber) error {
	stream, err := s.openStream(header{forward: number})
	if err != nil {
		local.Reset(s.ctx)
		return err
	}
	return splice(s.ctx, local, stream)
}

func (s *session) openStream(h header) (*transport.Stream, error) {
	stream, err := s.conn.OpenStream(s.ctx)
	if err == nil {
		stream.Write(h.encode()) // a failure shows in the next read
	}
	return stream, err
}

// proxy serves a SOCKS client, which is told of success only once its target has answered.
func (s *session) proxy(local socket, number forwardNumber) (target string, err error) {
	client := &socksClient{conn: local}
	late := time.AfterFunc(setUpTime, func() { local.Close() })
	target, err = client.readRequest()
	late.Stop()
	if err != nil {
		if err != io.EOF { // which is only a check that the port is open
			s.warn.Warn("SOCKS: %s", peer.Describe(err))
		}
		local.Close()
		return "", err
	}
	stream, err := s.openStream(header{number, target})
	if err == nil {
		defer stream.Close()
		_, err = io.ReadFull(stream, make([]byte, 1))
	}
	if err != nil {
		client.answer(socksStatusOf(err))
		local.Close()
		return target, err
	}
	client.answer(socksOK)
	return target, splice(s.ctx, local, stream)
}

// dialFor makes this the end that connects a forward to its target.
func (s *session) dialFor(number forwardNumber, target Address) {
	if target.Network != UDP {
		s.targets[number] = target
		return
	}
	resolve := func() ([]netip.AddrPort, error) { return s.dialer.rules.resolve(s.ctx, s.dialer.lookup, target) }
	s.udp[number] = &udpDialer{ctx: s.ctx, target: target, resolve: resolve, forward: number, send: s.send, warn: s.warn}
}

// serve connects the peer's streams and delivers its datagrams, until the connection ends.
func (s *session) serve(onFailure func(Address, error)) {
	go receiveDatagrams(s.ctx, s.conn, s.udp)
	for {
		stream, err := s.conn.AcceptStream(s.ctx)
		if err != nil {
			return
		}
		done := s.track()
		go func() {
			defer done()
			s.connect(stream, onFailure)
		}()
	}
}

func (s *session) connect(stream *transport.Stream, onFailure func(Address, error)) {
	h, err := readHeader(stream)
	target, ok := s.targetOf(h)
	if err != nil || !ok {
		stream.Abort(codeDenied)
		return
	}
	local, err := s.dialer.dial(s.ctx, target)
	if err != nil {
		onFailure(target, err)
		stream.Abort(codeOf(err))
		return
	}
	if h.target != "" {
		stream.Write([]byte{0})
	}
	splice(s.ctx, local, stream)
}

// targetOf lets the peer name a target only for a SOCKS forward.
func (s *session) targetOf(h header) (target Address, ok bool) {
	target, ok = s.targets[h.forward]
	if target.Network == SOCKS {
		return Address{TCP, h.target}, h.target != ""
	}
	return target, ok && h.target == ""
}

// send waits while the path is full, so that the sockets' own buffers do the dropping.
func (s *session) send(datagram []byte) { s.conn.SendDatagram(s.ctx, datagram) }
