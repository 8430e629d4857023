package netsim

import (
	"errors"
	"net"
	"net/netip"
	"os"
	"sync"
	"syscall"
	"time"

	"github.com/pion/transport/v3/deadline"

	"example.com/rudp/internal/ring"
	"example.com/rudp/wire"
)

const (
	maxDatagram   = 65507    // as for UDP over IPv4
	receiveBuffer = 64 << 20 // bytes that a socket holds unread
	datagramCost  = 64       // what each counts beyond its data, so that empty ones are bounded too
)

// A Socket is a host's UDP socket. Its addresses are [*net.UDPAddr]s, and its
// errors match [net.ErrClosed] and [os.ErrDeadlineExceeded] as a real socket's do.
type Socket struct {
	network *Network
	host    *host
	local   netip.AddrPort

	// The latest destination in both forms, which spares an allocation. Network.mu guards them.
	peer     *net.UDPAddr
	peerAddr netip.AddrPort

	readDeadline, writeDeadline *deadline.Deadline
	readable                    chan struct{} // holds a token while a reader should look at inbox
	closed                      chan struct{}

	mu       sync.Mutex
	inbox    ring.Ring[datagram]
	buffered int
}

var _ net.PacketConn = (*Socket)(nil)

type datagram struct {
	data []byte
	from net.Addr
	ecn  wire.ECN
}

func (d datagram) cost() int { return len(d.data) + datagramCost }

func newSocket(n *Network, h *host, local netip.AddrPort) *Socket {
	return &Socket{
		network: n, host: h, local: local,
		readDeadline: deadline.New(), writeDeadline: deadline.New(),
		readable: make(chan struct{}, 1), closed: make(chan struct{}),
	}
}

// ReadFrom waits for a datagram. What does not fit in p is discarded.
func (s *Socket) ReadFrom(p []byte) (int, net.Addr, error) {
	n, from, _, err := s.ReadFromECN(p)
	return n, from, err
}

// ReadFromECN is ReadFrom, and also returns the datagram's ECN field.
func (s *Socket) ReadFromECN(p []byte) (int, net.Addr, wire.ECN, error) {
	for {
		if err := s.check(s.readDeadline); err != nil {
			return 0, nil, wire.NotECT, s.opError("read", err)
		}
		if d, ok := s.take(); ok {
			return copy(p, d.data), d.from, d.ecn, nil
		}
		select {
		case <-s.readable:
		case <-s.closed:
		case <-s.readDeadline.Done():
		}
	}
}

// WriteTo sends a datagram, and never blocks. One to an address that no socket
// has crosses the link and vanishes.
func (s *Socket) WriteTo(p []byte, addr net.Addr) (int, error) {
	return s.WriteToECN(p, addr, wire.NotECT)
}

// WriteToECN is WriteTo with a value for the datagram's ECN field.
func (s *Socket) WriteToECN(p []byte, addr net.Addr, ecn wire.ECN) (int, error) {
	err := s.check(s.writeDeadline)
	to, _ := addr.(*net.UDPAddr)
	switch {
	case err != nil:
	case to == nil || to.IP.To4() == nil:
		err = errors.New("the destination must be an IPv4 *net.UDPAddr")
	case ecn > wire.CE:
		err = syscall.EINVAL
	case len(p) > maxDatagram:
		err = syscall.EMSGSIZE
	default:
		s.network.send(s, p, addrPort(to), ecn)
		return len(p), nil
	}
	return 0, s.opError("write", err)
}

// Close closes the socket. What it has sent still arrives.
func (s *Socket) Close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.isClosed() {
		return s.opError("close", net.ErrClosed)
	}
	close(s.closed)
	s.inbox = ring.Ring[datagram]{}
	s.readDeadline.Set(time.Time{})
	s.writeDeadline.Set(time.Time{})
	return nil
}

// NeverBlocks tells package transport that WriteTo needs no send queue, so that packets enter
// the network in the order in which endpoints make them. It is false for a conn that only embeds s.
func (s *Socket) NeverBlocks(conn net.PacketConn) bool { return conn == net.PacketConn(s) }

// LocalAddr returns the address that the socket was created with. Behind a NAT it is private.
func (s *Socket) LocalAddr() net.Addr { return net.UDPAddrFromAddrPort(s.local) }

// SetDeadline sets the read and write deadlines.
func (s *Socket) SetDeadline(t time.Time) error {
	if err := s.SetReadDeadline(t); err != nil {
		return err
	}
	return s.SetWriteDeadline(t)
}

// SetReadDeadline sets the deadline of current and future calls to ReadFrom.
func (s *Socket) SetReadDeadline(t time.Time) error { return s.set(s.readDeadline, t) }

// SetWriteDeadline sets the deadline of future calls to WriteTo.
func (s *Socket) SetWriteDeadline(t time.Time) error { return s.set(s.writeDeadline, t) }

func (s *Socket) set(d *deadline.Deadline, t time.Time) error {
	if s.isClosed() {
		return s.opError("set", net.ErrClosed)
	}
	d.Set(t)
	return nil
}

func (s *Socket) deliver(d datagram) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.isClosed() || s.buffered+d.cost() > receiveBuffer {
		return
	}
	s.inbox.Push(d)
	s.buffered += d.cost()
	s.wakeReader()
}

func (s *Socket) take() (datagram, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.inbox.Len() == 0 {
		return datagram{}, false
	}
	d := s.inbox.Pop()
	s.buffered -= d.cost()
	if s.inbox.Len() > 0 {
		s.wakeReader()
	}
	return d, true
}

func (s *Socket) wakeReader() {
	select {
	case s.readable <- struct{}{}:
	default:
	}
}

func (s *Socket) isClosed() bool {
	select {
	case <-s.closed:
		return true
	default:
		return false
	}
}

func (s *Socket) check(d *deadline.Deadline) error {
	switch at, set := d.Deadline(); {
	case s.isClosed():
		return net.ErrClosed
	case set && (time.Until(at) <= 0 || d.Err() != nil): // the timer may not have run yet
		return os.ErrDeadlineExceeded
	}
	return nil
}

func (s *Socket) opError(op string, err error) error {
	return &net.OpError{Op: op, Net: "udp", Source: s.LocalAddr(), Err: err}
}
