package main

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"math/big"
	"net"
	"strings"
	"syscall"
	"time"

	"github.com/quic-go/quic-go"
	"github.com/xtaci/kcp-go/v5"

	"example.com/rudp/congestion"
	"example.com/rudp/recovery"
	"example.com/rudp/transport"
)

// A stack is one contender's way to make encrypted byte streams.
type stack interface {
	listen(addr string) (accept func() (stream, error), err error)
	dial(addr string) (stream, error)
}

type stream = io.ReadWriteCloser

// newStack returns the named stack. For idling, its connections keep
// themselves alive and all those that it dials share one socket.
func newStack(name string, idling bool) (stack, error) {
	tlsConfig, err := selfSigned()
	if err != nil {
		return nil, err
	}
	var shared net.PacketConn
	if idling {
		shared, err = net.ListenPacket("udp4", "127.0.0.1:0")
		if err != nil {
			return nil, err
		}
	}
	switch name {
	case "rudp":
		return newRUDP(tlsConfig, shared)
	case "rack-cubic", "rack-bbr":
		return newRACK(tlsConfig, strings.TrimPrefix(name, "rack-"))
	case "quic":
		return newQUIC(tlsConfig, shared), nil
	case "bbr", "cubic":
		return tcpStack{tls: tlsConfig, controller: name}, nil
	case "mptcp":
		return tcpStack{tls: tlsConfig, controller: "bbr", multipath: true}, nil
	case "kcp":
		block, err := kcp.NewAESBlockCrypt(make([]byte, 16))
		return kcpStack{block}, err
	}
	return nil, fmt.Errorf("unknown stack %q", name)
}

// selfSigned gives every stack the same handshake to pay for. It trusts any
// peer, which is safe only inside a trial's namespaces.
func selfSigned() (*tls.Config, error) {
	public, key, err := ed25519.GenerateKey(nil)
	if err != nil {
		return nil, err
	}
	template := &x509.Certificate{SerialNumber: big.NewInt(1), NotAfter: time.Now().Add(24 * time.Hour)} // an expired one ends its sessions
	der, err := x509.CreateCertificate(rand.Reader, template, template, public, key)
	return &tls.Config{
		Certificates:       []tls.Certificate{{Certificate: [][]byte{der}, PrivateKey: key}},
		InsecureSkipVerify: true,
		NextProtos:         []string{"peers"},
		// Only one trial resumes sessions, for rudp alone would do so by default.
		SessionTicketsDisabled: true,
	}, err
}

// rudpStack is rudp with its defaults.
type rudpStack struct {
	config *transport.Config
	shared *transport.Endpoint
}

func newRUDP(tlsConfig *tls.Config, shared net.PacketConn) (s rudpStack, err error) {
	s.config = &transport.Config{TLS: tlsConfig}
	if shared != nil {
		s.shared, err = transport.NewEndpoint(shared, s.config)
	}
	return s, err
}

// newRACK is rudp set up as Linux's TCP is, with one of its controllers.
func newRACK(tlsConfig *tls.Config, controller string) (s rudpStack, err error) {
	s.config = &transport.Config{TLS: tlsConfig}
	s.config.Recovery, err = recovery.Parse("rack")
	if err == nil {
		s.config.Congestion, err = congestion.Parse(controller)
	}
	return s, err
}

func (s rudpStack) listen(addr string) (func() (stream, error), error) {
	l, err := transport.Listen(addr, s.config)
	return func() (stream, error) { return l.Accept() }, err
}

func (s rudpStack) dial(addr string) (stream, error) {
	if s.shared == nil {
		return transport.Dial(context.Background(), addr, s.config)
	}
	to, err := net.ResolveUDPAddr("udp", addr)
	if err != nil {
		return nil, err
	}
	return s.shared.Dial(context.Background(), to)
}

// quicStack is one quic-go stream a connection, with windows that never limit it.
type quicStack struct {
	tls    *tls.Config
	config *quic.Config
	shared *quic.Transport
}

func newQUIC(tlsConfig *tls.Config, shared net.PacketConn) quicStack {
	s := quicStack{tls: tlsConfig, config: &quic.Config{
		InitialStreamReceiveWindow: 32 << 20, MaxStreamReceiveWindow: 64 << 20,
		InitialConnectionReceiveWindow: 32 << 20, MaxConnectionReceiveWindow: 64 << 20,
	}}
	if shared != nil {
		s.shared, s.config.KeepAlivePeriod = &quic.Transport{Conn: shared}, 15*time.Second
	}
	return s
}

// A quicStream waits for its stream on first use, so that accept never waits for one client.
type quicStream struct {
	conn *quic.Conn
	*quic.Stream
}

func (s *quicStream) Read(p []byte) (n int, err error) {
	if s.Stream == nil {
		s.Stream, err = s.conn.AcceptStream(context.Background())
		if err != nil {
			return 0, err
		}
	}
	return s.Stream.Read(p)
}

func (s *quicStream) Close() error { return s.conn.CloseWithError(0, "") }

// A quicListener may or may not accept early data.
type quicListener interface {
	Accept(context.Context) (*quic.Conn, error)
}

func (s quicStack) listen(addr string) (_ func() (stream, error), err error) {
	var l quicListener
	if s.config.Allow0RTT {
		l, err = quic.ListenAddrEarly(addr, s.tls, s.config)
	} else {
		l, err = quic.ListenAddr(addr, s.tls, s.config)
	}
	return func() (stream, error) {
		conn, err := l.Accept(context.Background())
		return &quicStream{conn: conn}, err
	}, err
}

func (s quicStack) dial(addr string) (stream, error) {
	conn, err := s.connect(addr)
	if err != nil {
		return nil, err
	}
	first, err := conn.OpenStream()
	return &quicStream{conn, first}, err
}

func (s quicStack) connect(addr string) (*quic.Conn, error) {
	if s.config.Allow0RTT {
		return quic.DialAddrEarly(context.Background(), addr, s.tls, s.config)
	}
	if s.shared == nil {
		return quic.DialAddr(context.Background(), addr, s.tls, s.config)
	}
	to, err := net.ResolveUDPAddr("udp", addr)
	if err != nil {
		return nil, err
	}
	return s.shared.Dial(context.Background(), to, s.tls, s.config)
}

// tcpStack is kernel TCP under TLS 1.3.
type tcpStack struct {
	tls        *tls.Config
	controller string
	multipath  bool
}

func (s tcpStack) control(_, _ string, c syscall.RawConn) (err error) {
	if err := c.Control(func(fd uintptr) {
		err = syscall.SetsockoptString(int(fd), syscall.IPPROTO_TCP, syscall.TCP_CONGESTION, s.controller)
	}); err != nil {
		return err
	}
	return err
}

func (s tcpStack) listen(addr string) (func() (stream, error), error) {
	config := net.ListenConfig{Control: s.control}
	config.SetMultipathTCP(s.multipath)
	l, err := config.Listen(context.Background(), "tcp", addr)
	return func() (stream, error) {
		conn, err := l.Accept()
		return tls.Server(conn, s.tls), err
	}, err
}

func (s tcpStack) dial(addr string) (stream, error) {
	dialer := net.Dialer{Control: s.control}
	dialer.SetMultipathTCP(s.multipath)
	conn, err := dialer.Dial("tcp", addr)
	return tls.Client(conn, s.tls), err
}

// kcpStack is kcp-go in its fastest mode: no congestion control, AES, no FEC.
type kcpStack struct{ block kcp.BlockCrypt }

const kcpSocketBuffer = 4 << 20

func (s kcpStack) listen(addr string) (func() (stream, error), error) {
	l, err := kcp.ListenWithOptions(addr, s.block, 0, 0)
	if err != nil {
		return nil, err
	}
	return func() (stream, error) { return tuneKCP(l.AcceptKCP()) }, l.SetReadBuffer(kcpSocketBuffer)
}

func (s kcpStack) dial(addr string) (stream, error) {
	return tuneKCP(kcp.DialWithOptions(addr, s.block, 0, 0))
}

func tuneKCP(c *kcp.UDPSession, err error) (stream, error) {
	if err != nil {
		return nil, err
	}
	_ = c.SetReadBuffer(kcpSocketBuffer) // an accepted session has no socket of its own
	_ = c.SetWriteBuffer(kcpSocketBuffer)
	c.SetNoDelay(1, 10, 2, 1)
	c.SetWindowSize(1024, 1024)
	c.SetMtu(1450)
	return c, nil
}
