package udp

import (
	"errors"
	"net"
	"os"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// A polledConn is a socket that wakes the runtime only when its reader asks.
//
// Go's poller watches a socket all the time, in both directions. Every datagram
// that leaves or arrives then wakes an idle thread for nothing, which costs a fast
// stream a sixth of its CPU. So the socket is kept out of that poller. It is in an
// epoll set of its own, for reading only and not during a pause, and Go watches the set.
type polledConn struct {
	local  net.Addr
	fd     int
	set    *os.File
	setRaw syscall.RawConn

	inUse  sync.RWMutex // Close waits for the calls that use fd, so that the port is then free
	closed bool

	// These belong to the one reader.
	armed   bool
	pause   time.Duration // of the next wait, if that is to be by the clock
	timer   int           // a timerfd in the set, or 0 until the first pause
	event   unix.EpollEvent
	try     func(fd uintptr) bool
	onReady func(set uintptr) bool // tryOrArm, bound once so that reading does not allocate
}

// Own takes over a socket that nobody else has seen, and returns one that costs
// less at high rates. If it cannot, as when descriptors run out, it returns conn.
func Own(conn *net.UDPConn) net.PacketConn {
	c := &polledConn{local: conn.LocalAddr()}
	if setOption(conn, func(fd int) (err error) {
		c.fd, err = unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0)
		return err
	}) != nil {
		return conn
	}
	if c.watch() != nil {
		_ = unix.Close(c.fd) // conn still holds the socket
		return conn
	}
	_ = conn.Close() // c holds it
	c.onReady = c.tryOrArm
	c.setRaw, _ = c.set.SyscallConn() // fails only for a nil file
	return c
}

// watch makes the epoll set.
func (c *polledConn) watch() error {
	set, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return err
	}
	err = errors.Join(unix.SetNonblock(set, true), unix.EpollCtl(set, unix.EPOLL_CTL_ADD, c.fd, &unix.EpollEvent{Events: unix.EPOLLET}))
	c.set = os.NewFile(uintptr(set), "udp")
	err = errors.Join(err, c.set.SetReadDeadline(time.Time{}))
	if err != nil { // a deadline needs the poller
		return errors.Join(err, c.set.Close())
	}
	return nil
}

// Read calls try until it reports success, and waits for a datagram in between.
func (c *polledConn) Read(try func(fd uintptr) bool) error {
	c.try = try
	err := c.setRaw.Read(c.onReady)
	if err != nil && !errors.Is(err, os.ErrDeadlineExceeded) {
		return net.ErrClosed // package os does not export its own error for that
	}
	return err
}

func (c *polledConn) tryOrArm(set uintptr) bool {
	if c.pause > 0 {
		c.arm(int(set), false)
	}
	if c.try(uintptr(c.fd)) {
		return true
	}
	if c.startPause(int(set)) || c.armed {
		return false
	}
	c.arm(int(set), true)
	return c.try(uintptr(c.fd)) // what came just before may raise no edge
}

// arm says whether a datagram makes the set fire.
func (c *polledConn) arm(set int, on bool) {
	if on == c.armed {
		return
	}
	c.armed, c.event.Events = on, unix.EPOLLET
	if on {
		c.event.Events |= unix.EPOLLIN
	}
	_ = unix.EpollCtl(set, unix.EPOLL_CTL_MOD, c.fd, &c.event) // it needs no memory, so it cannot fail
}

// startPause makes the set fire after c.pause, whatever arrives. Go's own timers
// are good only to a millisecond.
func (c *polledConn) startPause(set int) bool {
	pause := c.pause
	c.pause = 0
	if pause == 0 || c.timer == 0 && !c.openTimer(set) {
		return false
	}
	return unix.TimerfdSettime(c.timer, 0, &unix.ItimerSpec{Value: unix.NsecToTimespec(int64(pause))}, nil) == nil
}

func (c *polledConn) openTimer(set int) bool {
	timer, err := unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_CLOEXEC)
	if err != nil {
		return false
	}
	if unix.EpollCtl(set, unix.EPOLL_CTL_ADD, timer, &unix.EpollEvent{Events: unix.EPOLLIN | unix.EPOLLET}) != nil {
		_ = unix.Close(timer)
		return false
	}
	c.timer = timer
	return true
}

// Coalesce makes Read, the next time that it finds the socket empty, look again
// after a pause and not at the first datagram. Only the reader may call it.
func (s *Socket) Coalesce(pause time.Duration) {
	if c, ok := s.conn.(*polledConn); ok {
		c.pause = pause
	}
}

// Control calls f with the socket's descriptor.
func (c *polledConn) Control(f func(fd uintptr)) error {
	c.inUse.RLock()
	defer c.inUse.RUnlock()
	if c.closed {
		return net.ErrClosed
	}
	f(uintptr(c.fd))
	return nil
}

// Close ends the reader first, as that uses the descriptor unguarded.
func (c *polledConn) Close() error {
	if c.set.Close() != nil {
		return net.ErrClosed
	}
	if c.timer != 0 {
		_ = unix.Close(c.timer)
	}
	c.inUse.Lock()
	defer c.inUse.Unlock()
	c.closed = true
	return os.NewSyscallError("close", unix.Close(c.fd))
}

func (c *polledConn) LocalAddr() net.Addr                   { return c.local }
func (c *polledConn) SyscallConn() (syscall.RawConn, error) { return c, nil }
func (c *polledConn) SetDeadline(t time.Time) error         { return c.SetReadDeadline(t) }
func (c *polledConn) SetReadDeadline(t time.Time) error     { return c.set.SetReadDeadline(t) }
func (c *polledConn) SetWriteDeadline(time.Time) error      { return nil } // no send waits

// Datagrams move only through a Socket, which has no use for these three.

func (c *polledConn) Write(func(uintptr) bool) error         { return errors.ErrUnsupported }
func (c *polledConn) WriteTo([]byte, net.Addr) (int, error)  { return 0, errors.ErrUnsupported }
func (c *polledConn) ReadFrom([]byte) (int, net.Addr, error) { return 0, nil, errors.ErrUnsupported }

func asSystemConn(pc net.PacketConn) (systemConn, bool) {
	switch conn := pc.(type) {
	case *net.UDPConn:
		return conn, true
	case *polledConn:
		return conn, true
	}
	return nil, false
}
