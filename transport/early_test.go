package transport

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"example.com/rudp/netsim"
	"example.com/rudp/units"
)

func earlyConfig() *Config { return &Config{TLS: keyOf(1), EarlyData: true, MaxStreams: 4} }

// onReturn runs a test for a client that has been to the server before.
func onReturn(t *testing.T, client, server *Config, test func(t *testing.T, r *rig)) {
	onRig(t, client, server, func(t *testing.T, r *rig) {
		r.visit()
		test(t, r)
	})
}

type halfCloser interface {
	net.Conn
	CloseWrite() error
	Early() bool
}

// answer returns a request to its sender, and reports whether it came early.
func answer(s halfCloser) (early bool) {
	request, _ := io.ReadAll(s)
	s.Write(request)
	s.CloseWrite()
	return s.Early()
}

func ask(t *testing.T, s halfCloser, request []byte) {
	t.Helper()
	go func() {
		s.Write(request)
		s.CloseWrite()
	}()
	if got, err := io.ReadAll(s); err != nil || !bytes.Equal(got, request) {
		t.Errorf("%d bytes came back for %d: %v", len(got), len(request), err)
	}
}

// call dials and has a request echoed. It returns how long that took, and whether the request came early.
func (r *rig) call(request []byte) (took time.Duration, early bool) {
	r.t.Helper()
	came := make(chan bool, 1)
	go func() {
		server := must(r.listener.AcceptConn(r.t.Context()))
		came <- answer(server)
		server.Close()
	}()
	began := time.Now()
	client := r.dial()
	ask(r.t, client, request)
	took = time.Since(began)
	if err := client.Close(); err != nil {
		r.t.Error(err)
	}
	<-client.Done()
	return took, <-came
}

func TestEarlyDataSavesARoundTripIfBothEndsAsk(t *testing.T) {
	for _, asks := range [][2]bool{{true, true}, {true, false}, {false, true}} {
		client, server := &Config{TLS: keyOf(1), EarlyData: asks[0]}, &Config{TLS: keyOf(1), EarlyData: asks[1]}
		onReturn(t, client, server, func(t *testing.T, r *rig) {
			want, both := 2, asks[0] && asks[1]
			if both {
				want = 1
			}
			for range 3 {
				if took, early := r.call([]byte("ping")); int(took/(40*ms)) != want || early != both {
					t.Errorf("asked by %v: it took %v, and early is %v", asks, took, early)
				}
			}
		})
	}
}

// A careful server acts on early data only after the handshake, so that must be part of its delivery.
func TestEarlyDataIsNotDeliveredUntilTheServerFinishesTheHandshake(t *testing.T) {
	waits := map[string]func(*Conn) error{
		"Close":         (*Conn).Close,
		"WaitDelivered": func(c *Conn) error { return c.WaitDelivered(context.Background()) },
	}
	for name, wait := range waits {
		onReturn(t, earlyConfig(), earlyConfig(), func(t *testing.T, r *rig) {
			outage := netsim.Period{Start: r.Elapsed() + 10*ms, Length: 2 * time.Second} // takes the client's last flight
			r.Update(func(c *netsim.Config) { c.Forward.Outages = []netsim.Period{outage} })
			client := r.dial()
			io.WriteString(client, "an order")
			err := wait(client)
			r.Client.Close() // the program exits
			server := must(r.listener.AcceptConn(t.Context()))
			if err := errors.Join(err, server.WaitHandshake(t.Context())); err != nil || !server.Early() {
				t.Errorf("after %s: %v; early: %v", name, err, server.Early())
			}
		})
	}
}

func TestAServerThatAsksForAnotherKeyShareStillServesEarlyClients(t *testing.T) {
	server := earlyConfig()
	server.TLS.CurvePreferences = []tls.CurveID{tls.CurveP256}
	onRig(t, earlyConfig(), server, func(t *testing.T, r *rig) {
		for range 3 {
			r.call([]byte("a request"))
		}
	})
}

func TestTheServerTellsEarlyStreamsFromLaterOnes(t *testing.T) {
	onReturn(t, earlyConfig(), earlyConfig(), func(t *testing.T, r *rig) {
		client := r.dial()
		must(client.OpenStream(t.Context())).Write([]byte("early"))
		server := must(r.listener.AcceptConn(t.Context()))
		first := must(server.AcceptStream(t.Context()))
		if state := server.ConnectionState(); state.HandshakeComplete || len(state.PeerCertificates) == 0 {
			t.Errorf("the server starts with %+v", state)
		}
		if !client.ConnectionState().HandshakeComplete {
			t.Error("the client's ConnectionState did not wait")
		}
		must(client.OpenStream(t.Context())).Write([]byte("late"))
		second := must(server.AcceptStream(t.Context()))
		if err := server.WaitHandshake(t.Context()); err != nil || !server.ConnectionState().HandshakeComplete {
			t.Errorf("the handshake has not finished: %v", err)
		}
		if !first.Early() || second.Early() {
			t.Errorf("early is %v for the first stream, and %v for the second", first.Early(), second.Early())
		}
	})
}

func TestRefusedEarlyDataIsSentAgainUnnoticed(t *testing.T) {
	for name, change := range map[string]func(old, next *Config){
		"new ticket keys": func(_, _ *Config) {},
		"no early data":   func(old, next *Config) { next.TLS, next.EarlyData = old.TLS, false },
		"other limits":    func(_, next *Config) { next.MaxStreams, next.ReceiveWindow = 3, 20*units.KiB },
		"another algorithm": func(_, next *Config) {
			next.Recovery = using("newreno", "aimd").Recovery
		},
	} {
		old, next := earlyConfig(), earlyConfig()
		change(old, next)
		onReturn(t, earlyConfig(), old, func(t *testing.T, r *rig) {
			r.restartServer(next)
			began := time.Now()
			client := r.dial()
			if time.Since(began) > 0 {
				t.Fatalf("%s: the dial was not early", name)
			}
			var calls sync.WaitGroup
			for _, size := range []units.Bytes{10, 3000, 200_000} {
				s := must(client.OpenStream(t.Context()))
				calls.Go(func() {
					ask(t, s, randomBytes(size))
					if size == 10 && time.Since(began) > 100*ms {
						t.Errorf("%s: a short call took %v", name, time.Since(began))
					}
				})
			}
			server := must(r.listener.AcceptConn(t.Context()))
			for range 3 {
				s := must(server.AcceptStream(t.Context()))
				calls.Go(func() {
					if answer(s) {
						t.Errorf("%s: refused data counts as early", name)
					}
				})
			}
			calls.Wait()
			if stats := client.Stats(); stats.Timeouts > 0 || stats.PacketsLost > 0 {
				t.Errorf("%s: the refusal was taken for loss: %+v", name, stats)
			}
		})
	}
}

func TestEarlyStreamsFailAtAServerThatAcceptsNoneAnyMore(t *testing.T) {
	onReturn(t, earlyConfig(), earlyConfig(), func(t *testing.T, r *rig) {
		r.restartServer(&Config{TLS: keyOf(1)})
		client := r.dial()
		must(client.OpenStream(t.Context())).Write([]byte("x"))
		if err := client.Close(); !errors.Is(err, ErrNoStreams) {
			t.Errorf("got %v", err)
		}
		if _, err := r.dial().OpenStream(t.Context()); !errors.Is(err, ErrNoStreams) {
			t.Errorf("the next connection still goes by the old limits: %v", err)
		}
	})
}

func TestAnEarlyDialFailsInLaterCalls(t *testing.T) {
	for want, spoil := range map[error]func(*rig){
		ErrRefused:          func(r *rig) { r.listener.Close() },
		ErrHandshakeTimeout: (*rig).cut,
		ErrWrongKey:         func(r *rig) { r.restartServer(&Config{TLS: keyOf(2), EarlyData: true}) },
	} {
		onReturn(t, earlyConfig(), earlyConfig(), func(t *testing.T, r *rig) {
			spoil(r)
			client := r.dial()
			client.Write([]byte("x"))
			_, read := client.Read(make([]byte, 1))
			if waited, closed := client.WaitHandshake(t.Context()), client.Close(); !errors.Is(read, want) || !errors.Is(waited, want) || !errors.Is(closed, want) {
				t.Errorf("got %v, %v and %v; want %v", read, waited, closed, want)
			}
			if _, err := r.dialer.Dial(t.Context(), r.listener.Addr()); !errors.Is(err, want) {
				t.Errorf("the next dial gave %v, want %v", err, want)
			}
		})
	}
}

func TestEarlyDataOnBadPaths(t *testing.T) {
	for seed := range lessIfShort(uint64(30)) {
		synctest.Test(t, func(t *testing.T) {
			r := newRig(t, path(10*units.Mbps, 40*ms, 0, seed), earlyConfig(), earlyConfig())
			r.visit()
			r.both(func(l *netsim.Link) {
				l.Loss = 0.2
				l.Duplicate = 0.1
				l.Reorder = 0.2
				l.Hold = 60 * ms
			})
			for i := range 4 {
				if i == 2 {
					r.restartServer(earlyConfig())
				}
				r.call(randomBytes(1 + units.Bytes(seed*seed*50)))
			}
			time.Sleep(time.Minute)
			if stats := r.acceptor.Stats(); stats.Accepted != 2 || !r.acceptor.empty() || !r.dialer.empty() {
				t.Errorf("seed %d: the server has %+v", seed, stats)
			}
		})
	}
}

// A recorder keeps what is sent through it, and sends none of it on.
type recorder struct {
	net.PacketConn
	mu        sync.Mutex
	recording bool
	datagrams [][]byte
}

func (r *recorder) WriteTo(p []byte, to net.Addr) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.recording {
		return r.PacketConn.WriteTo(p, to)
	}
	r.datagrams = append(r.datagrams, slices.Clone(p))
	return len(p), nil
}

// recordEarlyRequest returns the first packets of a client that then hears nothing.
func (r *rig) recordEarlyRequest(request string) [][]byte {
	socket := &recorder{PacketConn: must(r.AddClient(netsim.Host{}))}
	r.dialer.Close()
	r.dialer = must(NewEndpoint(socket, earlyConfig()))
	r.visit()
	synctest.Wait()
	socket.mu.Lock()
	socket.recording = true
	socket.mu.Unlock()
	io.WriteString(r.dial(), request)
	synctest.Wait()
	socket.mu.Lock()
	defer socket.mu.Unlock()
	return slices.Clone(socket.datagrams)
}

func TestACopyOfEarlyDataDrawsLittleAndNeverFinishesAHandshake(t *testing.T) {
	onRig(t, earlyConfig(), earlyConfig(), func(t *testing.T, r *rig) {
		datagrams, s := r.recordEarlyRequest("download"), r.stranger()
		for _, datagram := range datagrams {
			s.send(datagram)
		}
		server := must(r.listener.AcceptConn(t.Context()))
		go server.Write(make([]byte, units.MiB))
		_, out := s.answers(time.Minute)
		if in := len(slices.Concat(datagrams...)); out > 3*in || out < 2*in {
			t.Errorf("%d bytes drew %d", in, out)
		}
		if request, _ := io.ReadAll(server); string(request) != "download" || !server.Early() || server.WaitHandshake(t.Context()) == nil {
			t.Errorf("the server read %q, and took it for genuine", request)
		}

		// The endpoint remembers a hello, so the network's duplicates run nothing twice.
		for _, datagram := range datagrams {
			s.send(datagram)
		}
		if _, out := s.answers(time.Minute); out > 0 || r.acceptor.Stats().Accepted != 2 {
			t.Errorf("a second copy drew %d bytes: %+v", out, r.acceptor.Stats())
		}
	})
}

func TestEarlyDataIsNotRepeatedWhileNoAnswerCouldBeRead(t *testing.T) {
	onReturn(t, earlyConfig(), earlyConfig(), func(t *testing.T, r *rig) {
		r.cut()
		client := r.dial()
		io.WriteString(client, "x")
		time.Sleep(5 * time.Second)
		if stats := client.Stats(); stats.PacketsSent != 1 || stats.Timeouts > 0 {
			t.Errorf("%+v", stats)
		}
		r.mend()
		if err := client.WaitHandshake(t.Context()); err != nil {
			t.Fatal(err)
		}
		began := time.Now()
		if err := client.WaitDelivered(t.Context()); err != nil || time.Since(began) > 60*ms {
			t.Errorf("after %v: %v", time.Since(began), err)
		}
	})
}
