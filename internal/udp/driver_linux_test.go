package udp

import (
	"errors"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// inject makes the kernel fail a call with what fault returns for its first message.
func inject(s *Socket, trap uintptr, fault func(segmented bool) unix.Errno) {
	s.driver.(*batched).call = func(called, fd uintptr, headers []mmsghdr) (int, unix.Errno) {
		if called == trap {
			if errno := fault(headers[0].Controllen > 0); errno != 0 {
				return -1, errno
			}
		}
		return callKernel(called, fd, headers[:1])
	}
}

func segmentingPair(t *testing.T) (a, b *Socket, to Path) {
	a, b = Wrap(bind(t, "127.0.0.1:0"), Options{}), Wrap(bind(t, "127.0.0.1:0"), Options{})
	if !a.Segmenting() {
		t.Skip("no segmentation offload here")
	}
	return a, b, pathTo(t, a, b)
}

func TestRefusedSegmentationFallsBackAndLosesNothing(t *testing.T) {
	for _, errno := range []unix.Errno{unix.EIO, unix.EINVAL} {
		for _, failFrom := range []int{1, 1000} {
			a, b, to := segmentingPair(t)
			sends := 0
			inject(a, unix.SYS_SENDMMSG, func(segmented bool) unix.Errno {
				if segmented {
					sends++
					if sends >= failFrom {
						return errno
					}
				}
				return 0
			})
			sizes := []int{100, 100, 100, 30, 200, 200}
			for range failFrom + 1 {
				mustSend(t, a, to, sizes...)
				expect(t, b, datagrams(sizes...))
			}
			if a.Segmenting() || sends != failFrom {
				t.Errorf("%v from send %d: still segmenting after %d", errno, failFrom, sends)
			}
		}
	}
}

func TestSendErrorsCountAsLoss(t *testing.T) {
	for _, errno := range []unix.Errno{unix.ENOBUFS, unix.ENETUNREACH, unix.EPERM, unix.EINVAL, unix.EMSGSIZE, unix.ECONNREFUSED} {
		a, b, to := segmentingPair(t)
		fault := errno
		inject(a, unix.SYS_SENDMMSG, func(bool) unix.Errno { return fault })
		if done, err := send(a, to, 50, 50, 90); done != 3 || !errors.Is(err, errno) {
			t.Errorf("%v: Write = %d, %v", errno, done, err)
		}
		fault = 0
		mustSend(t, a, to, 7, 7)
		expect(t, b, datagrams(7, 7))
		if !a.Segmenting() {
			t.Errorf("%v, which plain sends met too, turned segmentation off", errno)
		}
	}
}

// inTurn fails calls with these errors, then lets all pass.
func inTurn(errnos ...unix.Errno) func(bool) unix.Errno {
	return func(bool) (errno unix.Errno) {
		if len(errnos) > 0 {
			errno, errnos = errnos[0], errnos[1:]
		}
		return errno
	}
}

func TestDeniedSendIsRetriedOnce(t *testing.T) {
	a, b, to := segmentingPair(t)
	inject(a, unix.SYS_SENDMMSG, inTurn(unix.EPERM))
	mustSend(t, a, to, 9)
	expect(t, b, datagrams(9))
}

func TestFullBufferLeavesTheRest(t *testing.T) {
	a, b, to := segmentingPair(t)
	inject(a, unix.SYS_SENDMMSG, inTurn(0, unix.EAGAIN))
	if done, err := send(a, to, 50, 50, 90, 90); done != 2 || err != nil {
		t.Fatalf("Write = %d, %v", done, err)
	}
	expect(t, b, datagrams(50, 50))
}

func TestICMPErrorsSpareASharedSocket(t *testing.T) {
	a, b, to := segmentingPair(t)
	inject(b, unix.SYS_RECVMMSG, inTurn(slices.Repeat([]unix.Errno{unix.ECONNRESET, unix.ECONNREFUSED}, 500)...))
	mustSend(t, a, to, 9)
	expect(t, b, datagrams(9))
}

func TestCoalescedReadWithShortLastSegment(t *testing.T) {
	a, b, to := segmentingPair(t)
	if b.driver.(*batched).layout != coalescedLayout {
		t.Skip("no GRO here")
	}
	mustSend(t, a, to, 1200, 1200, 1200, 7)
	messages, err := b.Read()
	if err != nil || len(messages) != 1 || messages[0].Stride != 1200 || len(messages[0].Data) != 3607 {
		t.Fatalf("Read gave %d messages, %v; want one of 3607 bytes with stride 1200", len(messages), err)
	}
}

func TestEnvironmentDisablesOffload(t *testing.T) {
	t.Setenv("RUDP_DISABLE_OFFLOAD", "1")
	if s := Wrap(bind(t, "127.0.0.1:0"), Options{}); s.Segmenting() || s.driver.(*batched).layout != plainLayout {
		t.Error("offload is on")
	}
}

func TestWildcardAnswersFromTheAddressCalled(t *testing.T) {
	for _, c := range []struct{ network, called string }{{"udp", "127.0.0.7"}, {"udp4", "127.0.0.7"}, {"udp", "::1"}} {
		t.Run(c.network+" "+c.called, func(t *testing.T) {
			ip, own := netip.MustParseAddr(c.called), "127.0.0.1:0"
			if ip.Is6() {
				own = "[::1]:0"
			}
			client := Wrap(bind(t, own), Options{})
			conn, err := net.ListenUDP(c.network, nil)
			if err != nil {
				t.Fatal(err)
			}
			server := Wrap(conn, Options{})
			defer server.Close()
			to := Path{Remote: netip.AddrPortFrom(ip, conn.LocalAddr().(*net.UDPAddr).AddrPort().Port())}
			mustSend(t, client, to, 5)
			mustSend(t, server, expect(t, server, datagrams(5)), 80, 80, 3)
			if from := expect(t, client, datagrams(80, 80, 3)); from != to {
				t.Errorf("answered from %v, want %v", from.Remote, to.Remote)
			}
		})
	}
}

func TestWaitingReaderHoldsNoBuffer(t *testing.T) {
	a, b, to := segmentingPair(t)
	mustSend(t, a, to, 9)
	expect(t, b, datagrams(9))
	driver := b.driver.(*batched)
	_ = driver.raw.Control(func(fd uintptr) {
		if driver.receive(fd) || driver.batch != nil {
			t.Error("the reader would wait with its buffer")
		}
	})
}

func TestSocketKnowsItsLimits(t *testing.T) {
	a, b, to := segmentingPair(t)
	if !a.CanProbe(to) || a.ReceiveBuffer() == 0 {
		t.Errorf("CanProbe = %v, ReceiveBuffer = %d", a.CanProbe(to), a.ReceiveBuffer())
	}
	largest := a.MaxDatagram(to)
	mustSend(t, a, to, largest)
	expect(t, b, datagrams(largest))
	if _, err := send(a, to, largest+1); !errors.Is(err, ErrTooBig) {
		t.Errorf("one byte above MaxDatagram: %v", err)
	}
}

func TestNextRun(t *testing.T) {
	for _, c := range []struct {
		sizes []int
		want  int
	}{
		{[]int{9, 9, 9}, 3},
		{[]int{9, 9, 5, 5}, 3},
		{[]int{9, 9, 12}, 2},
		{[]int{12, 9, 9}, 1},
		{slices.Repeat([]int{100}, 70), 64},
		{slices.Repeat([]int{1452}, 70), 45},
	} {
		if got, _ := nextRun(c.sizes); got != c.want {
			t.Errorf("nextRun(%v) = %d, want %d", c.sizes, got, c.want)
		}
	}
}

func TestALateReaderLearnsWhenADatagramArrived(t *testing.T) {
	a, b, to := segmentingPair(t)
	for range 100 { // the kernel takes a moment to begin stamping, and a busy host may wait too long
		before := time.Now()
		mustSend(t, a, to, 100)
		time.Sleep(5 * time.Millisecond)
		messages, err := b.Read()
		if err != nil {
			t.Fatal(err)
		}
		if at := messages[0].Arrived; at.After(before) && time.Since(at) > 4*time.Millisecond {
			return
		}
	}
	t.Error("no datagram had the time of its arrival")
}
