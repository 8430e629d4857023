package udp

import (
	"errors"
	"net"
	"os"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func owned(t *testing.T) (*Socket, *polledConn) {
	t.Helper()
	conn, ok := Own(bind(t, "127.0.0.1:0").(*net.UDPConn)).(*polledConn)
	if !ok {
		t.Skip("no nested epoll here")
	}
	watchdog := time.AfterFunc(30*time.Second, func() { conn.Close() })
	t.Cleanup(func() { watchdog.Stop(); conn.Close() })
	return Wrap(conn, Options{}), conn
}

func TestSendingWakesNoThread(t *testing.T) {
	s, conn := owned(t)
	peer := Wrap(bind(t, "127.0.0.1:0"), Options{})
	ready := func() (n int) {
		conn.setRaw.Control(func(set uintptr) {
			n, _ = unix.Poll([]unix.PollFd{{Fd: int32(set), Events: unix.POLLIN | unix.POLLOUT}}, 0)
		})
		return n
	}
	conn.setRaw.Control(func(set uintptr) { conn.arm(int(set), true) })
	mustSend(t, s, pathTo(t, s, peer), 2)
	if ready() > 0 {
		t.Error("a send made the set ready")
	}
}

func TestNoDatagramIsMissedAroundAPause(t *testing.T) {
	s, _ := owned(t)
	self := pathTo(t, s, s)
	for i := range 300 {
		s.Coalesce(time.Duration(i%3) * 10 * time.Microsecond)
		time.AfterFunc(time.Duration(i)*time.Microsecond/4, func() { send(s, self, 1) })
		expect(t, s, datagrams(1))
	}
}

func TestCoalesceWaitsOnceByTheClock(t *testing.T) {
	const pause = 20 * time.Millisecond
	s, conn := owned(t)
	for range 2 {
		s.Coalesce(pause)
		start, tries := time.Now(), 0
		conn.Read(func(uintptr) bool {
			tries++
			if tries == 1 {
				mustSend(t, s, pathTo(t, s, s), 1)
			}
			return time.Since(start) >= pause
		})
		expect(t, s, datagrams(1))
		if tries > 3 || conn.pause != 0 {
			t.Errorf("the socket was tried %d times, and the next pause is %v", tries, conn.pause)
		}
	}
}

func TestAnICMPErrorDoesNotSpinTheReader(t *testing.T) {
	s, conn := owned(t)
	gone := bind(t, "127.0.0.1:0")
	to, _ := s.PathTo(gone.LocalAddr())
	gone.Close()
	control(conn, func(fd uintptr) { watchRefusals(fd, false) })
	mustSend(t, s, to, 1)
	conn.SetReadDeadline(time.Now().Add(50 * time.Millisecond))
	tries := 0
	err := conn.Read(func(fd uintptr) bool {
		tries++
		unix.Recvfrom(int(fd), nil, unix.MSG_DONTWAIT)
		return false
	})
	if !errors.Is(err, os.ErrDeadlineExceeded) || tries > 10 {
		t.Errorf("%d tries, then %v", tries, err)
	}
}

func TestCloseFreesEveryDescriptor(t *testing.T) {
	open := func() int { files, _ := os.ReadDir("/proc/self/fd"); return len(files) }
	bind(t, "127.0.0.1:0") // starts the runtime's poller
	before := open()
	s, conn := owned(t)
	conn.setRaw.Control(func(set uintptr) { conn.openTimer(int(set)) })
	time.AfterFunc(time.Millisecond, func() { s.Close() })
	_, err := s.Read()
	for start := time.Now(); open() > before && time.Since(start) < 10*time.Second; {
		time.Sleep(time.Millisecond)
	}
	if !errors.Is(err, net.ErrClosed) || open() > before {
		t.Errorf("Read: %v; %d descriptors are left", err, open()-before)
	}
}

// Otherwise the port would still be taken when Close returns.
func TestCloseWaitsForASendThatIsUnderWay(t *testing.T) {
	_, conn := owned(t)
	var finished atomic.Bool
	began := make(chan struct{})
	go conn.Control(func(uintptr) {
		close(began)
		time.Sleep(10 * time.Millisecond)
		finished.Store(true)
	})
	<-began
	conn.Close()
	if !finished.Load() {
		t.Error("Close returned first")
	}
}

func TestADialerReadsShallowBatchesUntilBulkDataComes(t *testing.T) {
	peer := Wrap(bind(t, "127.0.0.1:0"), Options{})
	s, err := ListenFor(pathTo(t, peer, peer).Remote, Options{})
	if err != nil {
		t.Fatal(err)
	}
	defer s.Close()
	mustSend(t, s, pathTo(t, s, peer), 1)
	back := expect(t, peer, datagrams(1)).Unsegmented()
	for _, size := range []int{100, 1200, 1400} {
		sizes := slices.Repeat([]int{size}, 20)
		mustSend(t, peer, back, sizes...)
		expect(t, s, datagrams(sizes...))
		if deep := s.driver.(*batched).layout.deeper == nil; deep != (size > 1200) {
			t.Errorf("after datagrams of %d bytes, deep = %v", size, deep)
		}
	}
}
