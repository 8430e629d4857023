// Package udp moves datagrams in batches, without allocating per packet.
//
// On Linux a [Socket] uses sendmmsg and recvmmsg with segmentation offload
// (GSO and GRO), and a wildcard listener answers from the address that it was
// called on. Other systems, and any [net.PacketConn] that is not a
// [net.UDPConn], take a portable path of one datagram per call, on which the
// system picks the source address.
package udp

import (
	"net"
	"net/netip"
	"os"
	"reflect"
	"sync/atomic"
	"syscall"
	"time"

	"example.com/rudp/units"
	"example.com/rudp/wire"
)

const (
	// maxPayload is the most that one IPv4 datagram, or one segmented send, holds.
	maxPayload = 65507
	// socketBuffer is asked for in each direction: 5 ms of traffic at 10 Gbit/s.
	socketBuffer = int(7 * units.MiB)
	// minSocketBuffer is above the defaults of the systems, which must not be lowered.
	minSocketBuffer = int(800 * units.KiB)
)

// Options configure a Socket.
type Options struct {
	// DisableOffload turns off GSO and GRO; system calls stay batched.
	// Setting RUDP_DISABLE_OFFLOAD=1 in the environment does the same.
	DisableOffload bool
}

func (o Options) offload() bool {
	return !o.DisableOffload && os.Getenv("RUDP_DISABLE_OFFLOAD") != "1"
}

// A Message is one or more datagrams that came over one path.
type Message struct {
	Data   []byte // datagrams of Stride bytes each, the last perhaps shorter
	Stride int    // always positive
	Path   Path
	ECN    wire.ECN // of each datagram
	// Arrived is when the system received it, or zero if that is not known. A reader that is
	// behind gets none either, for its socket is then a queue of the path like any other.
	Arrived time.Time
}

// A Socket sends and receives datagrams. One goroutine may call Read while any
// number call the other methods.
type Socket struct {
	conn    net.PacketConn
	driver  driver
	queue   *queued // the driver, or a part of it, if conn may block
	options Options
	foreign foreignAddrs
	bound   *boundConn              // around conn, or nil
	detour  atomic.Pointer[detour]  // see KeepOff
	rename  func(net.Addr) net.Addr // see Shared.RenamePeers

	reservation *net.UDPConn // holds the port of a socket that is spread

	connected     bool // the caller tied conn to one peer
	unfragmented  families
	receiveBuffer units.Bytes

	ect       *ectControls // nil unless the system carries ECN
	simulated ecnConn      // conn, if it is netsim's

	dialing     atomic.Bool // between ListenFor and Established
	portProbe   *portProbe
	unreachable atomic.Uintptr // a syscall.Errno

	segmenting atomic.Bool
	closed     atomic.Bool
}

// A systemConn is a UDP socket of the operating system, with nothing in between.
type systemConn interface {
	net.PacketConn
	syscall.Conn
}

// families is a set of address families.
type families struct{ ipv4, ipv6 bool }

// A driver is one way to move datagrams through a Socket's conn.
type driver interface {
	// read returns the system's errors as they are, and may return no message.
	read() ([]Message, error)
	write(to Path, data []byte, sizes []int) (done int, err error)
	maxDatagram(to Path) int
	// zone spells an IPv6 zone as read would.
	zone(name string) string
}

// Listen opens a socket on a local address. With a wildcard host it takes both
// IPv4 and IPv6.
func Listen(address string, o Options) (*Socket, error) {
	conn, err := net.ListenPacket("udp", address)
	if err != nil {
		return nil, err
	}
	return Wrap(Own(conn.(*net.UDPConn)), o), nil
}

// A nonblockingConn's WriteTo never waits. It is asked about the PacketConn at hand, which
// may only embed it and have a WriteTo of its own.
type nonblockingConn interface{ NeverBlocks(net.PacketConn) bool }

// These set the buffers of a PacketConn that wraps a socket.
type (
	readBuffered  interface{ SetReadBuffer(size int) error }
	writeBuffered interface{ SetWriteBuffer(size int) error }
)

// Wrap takes over pc, which the Socket's Close will close.
func Wrap(pc net.PacketConn, o Options) *Socket {
	if shared, ok := pc.(*Shared); ok {
		return shared.socket
	}
	if bound, ok := pc.(*boundConn); ok {
		s := &Socket{conn: bound.PacketConn, options: o, bound: bound}
		s.adopt(bound.PacketConn.(*net.UDPConn), o, false) // a source address that was pinned would override the interface
		return s
	}
	s := &Socket{conn: pc, options: o}
	if stream, ok := pc.(*Stream); ok {
		s.unfragmented = families{ipv4: true, ipv6: true}
		s.driver = stream
	} else if conn, ok := asSystemConn(pc); ok {
		udpConn, isUDPConn := pc.(*net.UDPConn)
		s.connected = isUDPConn && udpConn.RemoteAddr() != nil
		s.adopt(conn, o, true)
	} else {
		s.unfragmented = families{ipv4: true, ipv6: true}
		s.driver = &portable{socket: s}
		s.receiveBuffer = growWrappedBuffers(pc)
		if conn, ok := pc.(nonblockingConn); !ok || !conn.NeverBlocks(pc) {
			s.queue = &queued{driver: s.driver}
			s.driver = s.queue
		} else if ecnAllowed() { // only for the exact type: one that embeds it has a WriteTo of its own
			s.simulated, _ = pc.(ecnConn)
		}
	}
	return s
}

// Wraps reports whether the socket is the one that Wrap has made of pc.
func (s *Socket) Wraps(pc net.PacketConn) bool {
	if shared, ok := pc.(*Shared); ok {
		return shared.socket == s
	}
	if bound, ok := pc.(*boundConn); ok {
		return bound == s.bound
	}
	return reflect.ValueOf(pc).Comparable() && pc == s.conn
}

// growWrappedBuffers does for a PacketConn that wraps a socket what its methods allow.
// The BSDs refuse a size above their limit, so it asks for less and less.
func growWrappedBuffers(pc net.PacketConn) (receiveBuffer units.Bytes) {
	if conn, ok := pc.(systemConn); ok {
		control(conn, func(fd uintptr) { receiveBuffer = growBuffers(fd) })
	}
	if receiveBuffer > 0 {
		return receiveBuffer
	}
	grow := func(set func(size int) error) {
		size := socketBuffer
		for size >= minSocketBuffer && set(size) != nil {
			size /= 2
		}
	}
	if conn, ok := pc.(readBuffered); ok {
		grow(conn.SetReadBuffer)
	}
	if conn, ok := pc.(writeBuffered); ok {
		grow(conn.SetWriteBuffer)
	}
	return 0
}

// adopt tunes a socket of the operating system and picks its driver. A socket
// that serves callers must learn which of the host's addresses each one called.
func (s *Socket) adopt(conn systemConn, o Options, serves bool) {
	control(conn, func(fd uintptr) {
		s.receiveBuffer = growBuffers(fd)
		s.unfragmented = forbidFragments(fd, s.isIPv6())
		if ecnAllowed() {
			s.ect = enableECN(fd, s.isIPv6())
		}
	})
	s.driver = newDriver(s, conn, o, serves && s.local().IsUnspecified())
}

// control runs f on conn's descriptor, unless conn is closed: the next Read
// reports that.
func control(conn systemConn, f func(fd uintptr)) {
	if raw, err := conn.SyscallConn(); err == nil {
		_ = raw.Control(f)
	}
}

// local returns the address that the socket is bound to, in the socket's own family.
func (s *Socket) local() netip.Addr {
	if addr, ok := s.conn.LocalAddr().(*net.UDPAddr); ok {
		return addr.AddrPort().Addr()
	}
	return netip.Addr{}
}

func (s *Socket) isIPv6() bool { return s.local().Is6() }

// Read waits for at least one message. The messages are the caller's, to read
// and to overwrite, until the next Read.
//
// After ErrRefused the caller may read on. Any other error is permanent.
func (s *Socket) Read() ([]Message, error) {
	var failures failureRun
	for {
		messages, err := s.driver.read()
		switch {
		case len(messages) > 0:
			return messages, nil
		case err == nil:
			failures = 0
		case s.closed.Load():
			return nil, net.ErrClosed
		case isRefusal(err) && (s.connected || s.dialing.Load()):
			return nil, classify(err)
		case s.portProbe.takeRefusal() && s.dialing.Load():
			return nil, ErrRefused
		case !failures.outlast(s.conn, err):
			return nil, err
		default:
			s.noteUnreachable(err)
		}
	}
}

// Write sends len(sizes) datagrams, which lie back to back in data. It never blocks.
//
// It returns how many it is done with, which is fewer than all only when the
// socket's buffer or the interface's queue is full. A datagram that meets an error is done with, as if
// lost on the way; err is the last such error, and matches ErrRefused,
// ErrUnreachable or ErrTooBig where that is the cause.
func (s *Socket) Write(to Path, data []byte, sizes []int) (done int, err error) {
	if d := s.detour.Load(); d != nil && !d.steer(time.Now(), to.Remote.Addr()) {
		return len(sizes), ErrUnreachable
	}
	done, err = s.driver.write(to, data, sizes)
	if err != nil && s.bound != nil {
		s.bound.rebind()
	}
	if s.dialing.Load() {
		s.portProbe.send()
		s.noteUnreachable(err)
	}
	return done, classify(err)
}

// DisableSegmentation makes every later datagram a send of its own.
func (s *Socket) DisableSegmentation() { s.segmenting.Store(false) }

// Segmenting reports whether Write uses segmentation offload.
func (s *Socket) Segmenting() bool { return s.segmenting.Load() }

// CanProbe reports whether an oversized datagram to a peer is dropped and not
// fragmented, so that one which arrives proves the path's MTU.
func (s *Socket) CanProbe(to Path) bool {
	if to.Remote.Addr().Is6() {
		return s.unfragmented.ipv6
	}
	return s.unfragmented.ipv4
}

// MaxDatagram returns the largest payload that the local route to a peer
// carries, or 0 if that is unknown. It costs a few system calls.
func (s *Socket) MaxDatagram(to Path) int { return s.driver.maxDatagram(to) }

// ReceiveBuffer returns the size that the system granted, or 0 if that is unknown.
func (s *Socket) ReceiveBuffer() units.Bytes { return s.receiveBuffer }

// LocalAddr returns the address that the socket is bound to.
func (s *Socket) LocalAddr() net.Addr {
	if s.bound != nil {
		return s.bound.local
	}
	return s.conn.LocalAddr()
}

// Close ends a pending Read and frees the port.
func (s *Socket) Close() error {
	if s.queue != nil {
		s.queue.awaitDrained()
	}
	s.closed.Store(true)
	s.portProbe.close()
	if s.reservation != nil {
		_ = s.reservation.Close() // it fails when conn does
	}
	return s.conn.Close()
}
