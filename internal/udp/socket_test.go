package udp

import (
	"bytes"
	"errors"
	"net"
	"net/netip"
	"runtime/debug"
	"slices"
	"syscall"
	"testing"
	"testing/synctest"
	"time"
)

// plain hides a UDPConn's type, which selects the portable path.
type plain struct{ net.PacketConn }

func (plain) NeverBlocks(net.PacketConn) bool     { return true }
func (*scripted) NeverBlocks(net.PacketConn) bool { return true }

var kinds = map[string]func(net.PacketConn) *Socket{
	"default":    func(pc net.PacketConn) *Socket { return Wrap(pc, Options{}) },
	"no offload": func(pc net.PacketConn) *Socket { return Wrap(pc, Options{DisableOffload: true}) },
	"plain":      func(pc net.PacketConn) *Socket { return Wrap(plain{pc}, Options{}) },
	"portable": func(pc net.PacketConn) *Socket {
		s := Wrap(pc, Options{DisableOffload: true})
		s.driver = &portable{socket: s}
		return s
	},
}

func bind(t *testing.T, address string) net.PacketConn {
	t.Helper()
	pc, err := net.ListenPacket("udp", address)
	if err != nil {
		t.Skipf("this host cannot bind %s: %v", address, err)
	}
	// Closing turns a read that would hang into a failure.
	watchdog := time.AfterFunc(30*time.Second, func() { pc.Close() })
	t.Cleanup(func() { watchdog.Stop(); pc.Close() })
	return pc
}

func pathTo(t *testing.T, from, to *Socket) Path {
	t.Helper()
	path, err := from.PathTo(to.LocalAddr())
	if err != nil {
		t.Fatal(err)
	}
	return path
}

// datagrams returns datagrams of these sizes, each filled with its index.
func datagrams(sizes ...int) (each [][]byte) {
	for i, size := range sizes {
		each = append(each, bytes.Repeat([]byte{byte(i)}, size))
	}
	return each
}

func send(s *Socket, to Path, sizes ...int) (int, error) {
	return s.Write(to, slices.Concat(datagrams(sizes...)...), sizes)
}

func mustSend(t *testing.T, s *Socket, to Path, sizes ...int) {
	t.Helper()
	if done, err := send(s, to, sizes...); done != len(sizes) || err != nil {
		t.Fatalf("Write = %d, %v; want %d, nil", done, err, len(sizes))
	}
}

// expect reads these datagrams and returns the path of the last.
func expect(t *testing.T, s *Socket, want [][]byte) (from Path) {
	t.Helper()
	for next := 0; next < len(want); {
		messages, err := s.Read()
		if err != nil {
			t.Fatalf("after %d of %d datagrams: %v", next, len(want), err)
		}
		for _, m := range messages {
			for got := range slices.Chunk(m.Data, m.Stride) {
				if next == len(want) || !bytes.Equal(got, want[next]) {
					t.Fatalf("datagram %d is wrong: %d bytes of value %d", next, len(got), got[0])
				}
				next++
			}
			from = m.Path
		}
	}
	return from
}

func TestDatagramsKeepTheirBoundsAndOrder(t *testing.T) {
	batches := [][]int{
		{1},
		{1200, 1200, 1200, 7},
		{40, 1200, 1200, 9000, 1200, 50, 50, 1200},
		slices.Repeat([]int{1452}, 50),
		slices.Repeat([]int{20}, 130),
	}
	for name, wrap := range kinds {
		for _, address := range []string{"127.0.0.1:0", "[::1]:0"} {
			t.Run(name+" "+address, func(t *testing.T) {
				a, b := wrap(bind(t, address)), wrap(bind(t, address))
				for _, sizes := range batches {
					mustSend(t, a, pathTo(t, a, b), sizes...)
					if from, want := expect(t, b, datagrams(sizes...)), pathTo(t, b, a); from != want {
						t.Fatalf("came over %v, want %v", from, want)
					}
				}
			})
		}
	}
}

func TestEmptyDatagramsAreSkipped(t *testing.T) {
	for name, wrap := range kinds {
		t.Run(name, func(t *testing.T) {
			a, b := wrap(bind(t, "127.0.0.1:0")), wrap(bind(t, "127.0.0.1:0"))
			mustSend(t, a, pathTo(t, a, b), 0, 5)
			expect(t, b, datagrams(0, 5)[1:])
		})
	}
}

func TestOversizedDatagramSparesItsNeighbours(t *testing.T) {
	for name, wrap := range kinds {
		t.Run(name, func(t *testing.T) {
			a, b := wrap(bind(t, "127.0.0.1:0")), wrap(bind(t, "127.0.0.1:0"))
			segmenting, sizes := a.Segmenting(), []int{1200, 1200, 65520, 1200}
			if done, err := send(a, pathTo(t, a, b), sizes...); done != 4 || !errors.Is(err, ErrTooBig) {
				t.Fatalf("Write = %d, %v", done, err)
			}
			expect(t, b, slices.Delete(datagrams(sizes...), 2, 3))
			if a.Segmenting() != segmenting {
				t.Error("a failed probe turned segmentation off")
			}
		})
	}
}

func TestClosingTheWrappedConnEndsRead(t *testing.T) {
	for name, wrap := range kinds {
		t.Run(name, func(t *testing.T) {
			pc := bind(t, "127.0.0.1:0")
			s := wrap(pc)
			go pc.Close()
			if _, err := s.Read(); !errors.Is(err, net.ErrClosed) {
				t.Errorf("Read: %v", err)
			}
			if done, err := send(s, pathTo(t, s, s), 1, 1); done != 2 || !errors.Is(err, net.ErrClosed) {
				t.Errorf("Write = %d, %v", done, err)
			}
		})
	}
}

func TestClosedPortFailsOnlyADial(t *testing.T) {
	for _, address := range []string{"127.0.0.1:0", "[::1]:0"} {
		t.Run(address, func(t *testing.T) {
			if underWine() {
				t.Skip("wine does not report closed ports")
			}
			peer, gone := Wrap(bind(t, address), Options{}), bind(t, address)
			closed := Path{Remote: gone.LocalAddr().(*net.UDPAddr).AddrPort()}
			s, err := ListenFor(closed.Remote, Options{})
			if err != nil {
				t.Fatal(err)
			}
			defer s.Close()
			gone.Close()
			_, _ = send(s, closed, 1200, 300) // the second may already meet the refusal
			if _, err := s.Read(); !errors.Is(err, ErrRefused) {
				t.Fatalf("Read: %v", err)
			}
			s.Established()
			mustSend(t, s, closed, 1200)
			mustSend(t, s, pathTo(t, s, peer), 3)
			mustSend(t, peer, expect(t, peer, datagrams(3)), 4)
			expect(t, s, datagrams(4))
		})
	}
}

func TestNoAllocations(t *testing.T) {
	if info, ok := debug.ReadBuildInfo(); ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		t.Skip("under the race detector sync.Pool drops items")
	}
	for _, name := range []string{"default", "no offload", "portable"} {
		t.Run(name, func(t *testing.T) {
			a, b := kinds[name](bind(t, "127.0.0.1:0")), kinds[name](bind(t, "127.0.0.1:0"))
			to := pathTo(t, a, b)
			sizes := slices.Repeat([]int{1200}, 20)
			data := make([]byte, 20*1200)
			allocations := testing.AllocsPerRun(100, func() {
				_, _ = a.Write(to, data, sizes)
				for got := 0; got < len(data); {
					messages, err := b.Read()
					if err != nil {
						t.Fatal(err)
					}
					for _, m := range messages {
						got += len(m.Data)
					}
				}
			})
			if allocations != 0 {
				t.Errorf("%v allocations per batch", allocations)
			}
		})
	}
}

// scripted is a PacketConn with addresses of its own kind. It fails with err so
// many times, and then always has a datagram.
type scripted struct {
	net.PacketConn
	err      error
	failures int
	sentTo   net.Addr
}

func (c *scripted) ReadFrom(p []byte) (int, net.Addr, error) {
	c.failures--
	if c.failures >= 0 {
		return 0, nil, c.err
	}
	return copy(p, []byte{0}), &net.UnixAddr{Name: "peer"}, nil
}

func (c *scripted) WriteTo(p []byte, to net.Addr) (int, error) {
	c.sentTo = to
	return len(p), nil
}

func TestReadOutlastsPassingErrors(t *testing.T) {
	for _, err := range []error{syscall.ECONNRESET, syscall.ECONNREFUSED, syscall.ENETRESET, errors.New("glitch")} {
		synctest.Test(t, func(t *testing.T) {
			start := time.Now()
			expect(t, Wrap(&scripted{err: err, failures: 1000}, Options{}), datagrams(1))
			if time.Since(start) == 0 {
				t.Errorf("Read spun on %v", err)
			}
		})
	}
}

func TestReadGivesUpOnAnUnknownErrorThatPersists(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		shut := errors.New("shut")
		if _, err := Wrap(&scripted{err: shut, failures: 1e6}, Options{}).Read(); err != shut {
			t.Errorf("Read: %v", err)
		}
	})
}

func TestForeignAddresses(t *testing.T) {
	conn := &scripted{}
	s := Wrap(conn, Options{})
	path, err := s.PathTo(&net.UnixAddr{Name: "peer"})
	if from := expect(t, s, datagrams(1)); err != nil || from != path {
		t.Fatalf("read from %v; PathTo = %v, %v", from, path, err)
	}
	mustSend(t, s, path, 1)
	if conn.sentTo.String() != "peer" {
		t.Errorf("sent to %v", conn.sentTo)
	}
}

func TestPathTo(t *testing.T) {
	s := Wrap(bind(t, "127.0.0.1:0"), Options{})
	path, err := s.PathTo(&net.UDPAddr{IP: net.ParseIP("::ffff:127.0.0.1"), Port: 9})
	if err != nil || path.Remote != netip.MustParseAddrPort("127.0.0.1:9") {
		t.Errorf("PathTo = %v, %v", path, err)
	}
	for _, bad := range []net.Addr{nil, (*net.UDPAddr)(nil), &net.UDPAddr{Port: 9}, &net.UnixAddr{Name: "peer"}} {
		if _, err := s.PathTo(bad); err == nil {
			t.Errorf("PathTo(%v) passed", bad)
		}
	}
}
