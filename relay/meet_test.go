package relay

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"example.com/rudp/netsim"
	"example.com/rudp/trace"
	"example.com/rudp/transport"
)

func TestEveryPairOfGatewaysConnects(t *testing.T) {
	route := func(own, other netsim.GatewayKind) string {
		switch {
		case own == netsim.NoUDP:
			return overTCP
		case other == netsim.NoUDP:
			return overUDP
		case own == netsim.Open, other == netsim.Open, own != netsim.RandomNAT && other != netsim.RandomNAT:
			return direct
		}
		return overUDP
	}
	for a := netsim.Open; a <= netsim.NoUDP; a++ {
		for b := netsim.Open; b <= netsim.NoUDP; b++ {
			t.Run(fmt.Sprintf("%v to %v", a, b), func(t *testing.T) {
				withRelay(t, func(w *world) {
					p := w.connect(w.user(a), w.user(b))
					p.exchange(10_000)
					time.Sleep(500 * ms)
					p.wantRoutes(route(a, b), route(b, a))
					time.Sleep(2 * time.Minute) // beyond every gateway's and the relay's memory
					p.exchange(10_000)
					p.wantRoutes(route(a, b), route(b, a))
				})
			})
		}
	}
}

func TestDataFlowsBeforeAnyDirectPath(t *testing.T) {
	withRelay(t, func(w *world) {
		ln, began := w.listen(w.user(netsim.RandomNAT)), time.Now()
		p := w.meet(w.user(netsim.RandomNAT), ln)
		p.dialed.Write([]byte("x"))
		p.accepted.Read(make([]byte, 1))
		// Two round trips to the relay, and one and a half to the peer, which is twice as far.
		if took := time.Since(began); took > 5*40*ms+80*ms {
			t.Errorf("the first byte took %v", took)
		}
	})
}

func TestTheDialerMayComeFirst(t *testing.T) {
	withRelay(t, func(w *world) {
		dialer, done := w.user(netsim.PortKeepingNAT), make(chan error)
		go func() {
			_, err := dialer.Dial(w.t.Context(), &w.config, 0)
			done <- err
		}()
		time.Sleep(5 * time.Minute)
		began := time.Now()
		must(w.listen(w.user(netsim.PortKeepingNAT)).AcceptConn(w.t.Context()))
		w.wantError(<-done, nil, began, 300*ms)
	})
}

func TestMeetingAndPunchingOutlastLoss(t *testing.T) {
	lossy := usualLink
	lossy.Loss, lossy.Jitter = 0.2, 30*ms // a relayed packet crosses it twice
	seeds := uint64(20)
	if testing.Short() {
		seeds = 2
	}
	for seed := range seeds {
		inWorld(t, lossy, seed, func(w *world) {
			w.startRelay()
			p := w.connect(w.user(netsim.PortKeepingNAT), w.user(netsim.PortKeepingNAT))
			p.exchange(3000)
			time.Sleep(time.Minute)
			p.wantRoutes(direct, direct)
		})
	}
}

func TestThePeerMayOvertakeTheRelaysAnswer(t *testing.T) {
	withRelay(t, func(w *world) {
		listener := w.user(netsim.Firewall)
		ln, inside := w.listen(listener), listener.socket(0).PublicIP()
		w.dropping(func(p netsim.Packet) bool { return p.To.Addr() == inside && p.Data[0] == statusType })
		p := w.meet(w.user(netsim.PortKeepingNAT), ln)
		time.Sleep(time.Second)
		p.wantRoutes(direct, direct)
	})
}

func TestOneListenerServesManyDialers(t *testing.T) {
	withRelay(t, func(w *world) {
		var mu sync.Mutex
		numbers := map[int]bool{}
		ln := must(w.user(netsim.PortKeepingNAT).Listen(w.t.Context(), &transport.Config{Tracer: func(e trace.Event) {
			mu.Lock()
			defer mu.Unlock()
			numbers[e.Conn] = true
		}}))
		const dialers = 8
		var all sync.WaitGroup
		for i := range byte(dialers) {
			dialer := w.user(netsim.RandomNAT)
			all.Go(func() {
				conn, echo := must(w.dial(dialer)), []byte{0}
				conn.Write([]byte{i})
				if _, err := conn.Read(echo); err != nil || echo[0] != i {
					t.Errorf("dialer %d read %d, %v", i, echo[0], err)
				}
			})
		}
		for range dialers {
			conn := must(ln.AcceptConn(w.t.Context()))
			go io.Copy(conn, conn)
		}
		all.Wait()
		mu.Lock()
		defer mu.Unlock()
		if len(numbers) != dialers {
			t.Errorf("the trace numbers its connections %v", numbers)
		}
	})
}

func TestADeadListenerDoesNotLockOutItsSuccessor(t *testing.T) {
	withRelay(t, func(w *world) {
		killed := w.user(netsim.PortKeepingNAT)
		w.listen(killed)
		killed.socket(0).Close()
		killed.Close()
		successor, accepted := w.user(netsim.PortKeepingNAT), make(chan error)
		time.AfterFunc(time.Second, func() {
			_, err := w.listen(successor).AcceptConn(w.t.Context())
			accepted <- err
		})
		began := time.Now()
		_, err := w.dial(w.user(netsim.Open))
		w.wantError(err, nil, began, confirmWithin+2*time.Second)
		w.wantError(<-accepted, nil, began, confirmWithin+2*time.Second)
	})
}

func TestAShortTimeoutOutlastsADeadListener(t *testing.T) {
	withRelay(t, func(w *world) {
		killed := w.user(netsim.Open)
		w.listen(killed)
		killed.socket(0).Close()
		killed.Close()
		successor := w.user(netsim.Open)
		time.AfterFunc(4*time.Second, func() { w.listen(successor) })
		if _, err := w.user(netsim.Open).Dial(w.t.Context(), &transport.Config{HandshakeTimeout: 3 * time.Second}, 3*time.Second); err != nil {
			t.Error(err)
		}
	})
}

func TestAListenerOutlivesALackOfDescriptors(t *testing.T) {
	withRelay(t, func(w *world) {
		listener := w.user(netsim.Open)
		open, began := listener.network.open, time.Now()
		listener.network.open = func(link transport.Link) (net.PacketConn, error) {
			if since := time.Since(began); since > 0 && since < 20*time.Second {
				return nil, syscall.EMFILE
			}
			return open(link)
		}
		ln := w.listen(listener)
		first := w.meet(w.user(netsim.Open), ln)
		w.meet(w.user(netsim.Open), ln).exchange(1)
		first.exchange(1)
	})
}

func TestEndsThatLeaveAreForgotten(t *testing.T) {
	for _, kind := range []netsim.GatewayKind{netsim.RandomNAT, netsim.NoUDP} {
		withRelay(t, func(w *world) {
			ln := w.listen(w.user(kind))
			p := w.meet(w.user(kind), ln)
			ln.Close()
			go p.accepted.Close()
			p.dialed.Close()
			time.Sleep(leaveAfter + 2*sweepEvery)
			if w.ends() != 0 {
				t.Errorf("behind %v: %d ends remain", kind, w.ends())
			}
		})
	}
}

func TestTheLastPacketsLeaveBeforeCloseReturns(t *testing.T) {
	withRelay(t, func(w *world) {
		dialer := w.user(netsim.NoUDP)
		p := w.connect(dialer, w.user(netsim.Open))
		p.dialed.Abort(7, "the last word")
		dialer.Close()
		time.Sleep(100 * ms)
		if p.accepted.Err() == nil || !strings.Contains(p.accepted.Err().Error(), "the last word") {
			t.Errorf("the peer heard: %v", p.accepted.Err())
		}
	})
}

func TestAWrongAddressIsAQuickError(t *testing.T) {
	inWorld(t, usualLink, 1, func(w *world) {
		began := time.Now()
		_, err := w.user(netsim.Open).Listen(w.t.Context(), &w.config)
		w.wantError(err, ErrNoRelay, began, 4*time.Second)

		silent := w.user(netsim.Open)
		silent.network.dialTCP = func(ctx context.Context, _ string) (net.Conn, error) {
			<-ctx.Done()
			return nil, ctx.Err()
		}
		began = time.Now()
		_, err = w.dial(silent)
		w.wantError(err, ErrNoRelay, began, 13*time.Second)

		web := w.user(netsim.Open)
		web.network.dialTCP = func(context.Context, string) (net.Conn, error) {
			near, far := net.Pipe()
			go io.WriteString(far, "HTTP/1.1 400 Bad Request\r\n\r\n")
			return near, nil
		}
		began = time.Now()
		_, err = w.dial(web)
		w.wantError(err, ErrNoRelay, began, 4*time.Second)
		if !strings.Contains(err.Error(), errNotRelay.Error()) {
			t.Errorf("at a web server: %v", err)
		}
	})
}

func TestAWrongCodeMeetsNobody(t *testing.T) {
	otherKey()
	withRelay(t, func(w *world) {
		ln := w.listen(w.user(netsim.Open))
		mistaken, began := w.user(netsim.Open, func(s *userConfig) { s.key = otherKey() }), time.Now()
		_, err := w.dial(mistaken)
		w.wantError(err, ErrNoPeer, began, 30*time.Second)
		if !mistaken.wasTold("same code") {
			t.Errorf("it waited without a word")
		}
		w.meet(w.user(netsim.Open), ln).exchange(1)
	})
}

func TestTwoDialersAreToldSo(t *testing.T) {
	withRelay(t, func(w *world) {
		go w.user(netsim.Open).Dial(w.t.Context(), &w.config, 0)
		if _, err := w.dial(w.user(netsim.Open)); err == nil || !strings.Contains(err.Error(), "also dials") {
			t.Errorf("got %v", err)
		}
	})
}

func TestATokenClosesTheRelay(t *testing.T) {
	inWorld(t, usualLink, 1, func(w *world) {
		w.token = tokenKey("the right one")
		w.startRelay()
		for _, token := range []tokenKey{nil, tokenKey("another")} {
			began := time.Now()
			_, err := w.dial(w.user(netsim.Open, func(s *userConfig) { s.token = token }))
			w.wantError(err, ErrToken, began, 100*ms)
		}
		if w.ends() != 0 {
			t.Errorf("the relay holds %d strangers", w.ends())
		}
		w.connect(w.user(netsim.NoUDP), w.user(netsim.RandomNAT)).exchange(1)
	})
}

func TestAFullRelaySaysSo(t *testing.T) {
	inWorld(t, usualLink, 1, func(w *world) {
		w.limits.Pairs = 1
		w.startRelay()
		p, began := w.connect(w.user(netsim.RandomNAT), w.user(netsim.RandomNAT)), time.Now()
		_, err := w.dial(w.user(netsim.Open))
		w.wantError(err, ErrFull, began, 100*ms)
		p.exchange(1000)
	})
}

func TestAListenerThatIsShutOutSaysSo(t *testing.T) {
	withRelay(t, func(w *world) {
		listener := w.user(netsim.Open)
		w.listen(listener)
		w.token = tokenKey("a new one")
		w.startRelay()
		time.Sleep(time.Minute)
		if listener.timesTold("closed to strangers") != 1 {
			t.Errorf("the user was told %q", listener.lines)
		}
	})
}

func TestTheRelayLearnsNeitherDataNorAddressesNorTheKey(t *testing.T) {
	withRelay(t, func(w *world) {
		var mu sync.Mutex
		var seen []byte
		w.dropping(func(p netsim.Packet) bool {
			mu.Lock()
			defer mu.Unlock()
			if p.To == w.address {
				seen = append(seen, p.Data...)
			}
			return false
		})
		dialer := w.user(netsim.RandomNAT)
		p := w.connect(dialer, w.user(netsim.RandomNAT))
		p.dialed.Write([]byte("a secret text"))
		time.Sleep(time.Second)
		mu.Lock()
		defer mu.Unlock()
		inside := dialer.socket(0).LocalAddr().(*net.UDPAddr).IP.To16()
		for what, secret := range map[string][]byte{"data": []byte("a secret text"), "private address": inside, "certificate": testKey().Certificates[0].Certificate[0]} {
			if bytes.Contains(seen, secret) {
				t.Errorf("the relay saw the %s", what)
			}
		}
		if !bytes.Contains(seen, dialer.name[:]) {
			t.Error("the test saw no join")
		}
	})
}

func TestTheNameDoesNotLetAnyoneIn(t *testing.T) {
	otherKey()
	withRelay(t, func(w *world) {
		listener := w.user(netsim.Open)
		ln := w.listen(listener)
		stranger, began := w.user(netsim.Open, func(s *userConfig) { s.key = otherKey() }), time.Now()
		stranger.name = listener.name
		_, err := w.dial(stranger)
		w.wantError(err, transport.ErrWrongKey, began, time.Second)
		w.meet(w.user(netsim.Open), ln).exchange(1)
	})
}
