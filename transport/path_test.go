package transport

import (
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"example.com/rudp/netsim"
	"example.com/rudp/trace"
	"example.com/rudp/units"
	"example.com/rudp/wire"
)

func TestOneSeedGivesOneTrace(t *testing.T) {
	long(t)
	run := func(seed uint64) (events []trace.Event) {
		synctest.Test(t, func(t *testing.T) {
			config := testConfig()
			config.Tracer = func(e trace.Event) { events = append(events, e) }
			network := path(20*units.Mbps, 40*ms, 0.1, seed)
			network.Forward.Jitter, network.Forward.Duplicate = 5*ms, 0.02
			client, server := newRig(t, network, config, testConfig()).connect()
			transfer(t, client, server, randomBytes(1500*units.KiB))
		})
		return events
	}
	first := run(1)
	for i := range 19 {
		if !slices.Equal(run(1), first) {
			t.Fatalf("run %d differs from the first", i+2)
		}
	}
	if len(first) < 1000 || slices.Equal(run(2), first) {
		t.Errorf("the trace has %d events, or does not depend on the seed", len(first))
	}
}

func TestReorderingIsNotLoss(t *testing.T) {
	long(t)
	synctest.Test(t, func(t *testing.T) {
		network := path(100*units.Mbps, 50*ms, 0, 1)
		network.Forward.Reorder, network.Forward.Hold = 0.25, 20*ms
		client, server := newRig(t, network, testConfig(), testConfig()).connect()
		rate := steadyRate(client, server, time.Second, time.Second)
		if s := client.Stats(); rate < 85*units.Mbps || s.Retransmissions > s.PacketsSent/20 {
			t.Errorf("%v, with %d of %d packets sent again", rate, s.Retransmissions, s.PacketsSent)
		}
	})
}

// Each case loses the given transmissions of the last three segments of a message.
func TestTailLossesAreRepairedInAFewRoundTrips(t *testing.T) {
	const rtt, size = 20 * ms, 10 * 1166
	for attempts, rounds := range map[int]time.Duration{0: 1, 1: 6, 2: 8} {
		synctest.Test(t, func(t *testing.T) {
			doomed := map[uint32]bool{}
			config, network := testConfig(), path(100*units.Mbps, rtt, 0, 1)
			config.Tracer = func(e trace.Event) {
				if e.Kind == trace.Send {
					doomed[uint32(e.Order)] = e.Range.End > size-3*1166 && e.Attempt <= attempts
				}
			}
			network.Forward.Filter = func(p netsim.Packet) netsim.Verdict {
				if order, ok := wire.PeekOrder(p.Data); ok && doomed[order] {
					return netsim.Drop
				}
				return netsim.Pass
			}
			client, server := newRig(t, network, config, testConfig()).connect()
			start := time.Now()
			client.Write(make([]byte, size))
			io.ReadFull(server, make([]byte, size))
			took := time.Since(start)
			time.Sleep(time.Second)
			if s := client.Stats(); took > rounds*rtt || s.Timeouts > 0 || (s.Retransmissions == 0) != (attempts == 0) {
				t.Errorf("losing %d attempts: %v, %+v", attempts, took, s)
			}
		})
	}
}

func TestHandshakesGetThroughLossAndTinyQueues(t *testing.T) {
	var times []time.Duration
	for seed := range uint64(40) {
		synctest.Test(t, func(t *testing.T) {
			network := path(0, 100*ms, 0.3, seed)
			if seed < 4 {
				network = netsim.Symmetric(netsim.Link{Rate: units.Mbps, Delay: 5 * ms, QueueBytes: 100})
			}
			start := time.Now()
			newRig(t, network, testConfig(), testConfig()).connect()
			times = append(times, time.Since(start))
		})
	}
	slices.Sort(times)
	if times[len(times)/2] > 350*ms || times[len(times)-1] > 1500*ms {
		t.Errorf("handshakes took %v", times)
	}
}

func TestProbingFindsTheMTUDespiteLoss(t *testing.T) {
	long(t)
	for _, mtu := range []units.Bytes{1228, 1280, 1420, 1500, 9000} {
		for seed := range uint64(3) {
			synctest.Test(t, func(t *testing.T) {
				config, network := testConfig(), path(20*units.Mbps, 40*ms, 0.2, seed)
				config.MaxPacketSize, network.Forward.MTU = 8972, mtu
				client, server := newRig(t, network, config, testConfig()).connect()
				rate := steadyRate(client, server, time.Second, 2*time.Second)
				if got := client.Stats().MTU; got != mtu-28 || rate < 12*units.Mbps {
					t.Errorf("MTU %d: packets of %d, %v", mtu, got, rate)
				}
			})
		}
	}
}

func TestProbesForTheMTUDoNotHoldUpASlowFlow(t *testing.T) {
	for rate, most := range map[units.Rate]time.Duration{10 * units.Kbps: 4500 * ms, 20 * units.Kbps: 1250 * ms, 40 * units.Kbps: 800 * ms} {
		synctest.Test(t, func(t *testing.T) {
			config, network := testConfig(), path(rate, 100*ms, 0, 1)
			config.MaxPacketSize, network.Forward.MTU = 8972, 1240
			network.Forward.QueuePackets = 20
			client, server := newRig(t, network, config, testConfig()).connect()
			go client.Write(make([]byte, units.MiB))
			var longest time.Duration
			for range 100 {
				began := time.Now()
				must(server.Read(make([]byte, 2000)))
				longest = max(longest, time.Since(began))
			}
			if longest > most {
				t.Errorf("at %v, the reader waited for %v", rate, longest)
			}
			client.Abort(0, "")
		})
	}
}

func TestAPathThatShrinksSilently(t *testing.T) {
	long(t)
	for _, algorithm := range []string{"le-rack", "le", "sack", "tahoe"} {
		synctest.Test(t, func(t *testing.T) {
			r := newRig(t, path(20*units.Mbps, 40*ms, 0, 1), using(algorithm, ""), testConfig())
			client, server := r.connect()
			time.AfterFunc(700*ms, func() { r.both(func(l *netsim.Link) { l.MTU = 1260 }) })
			if took := transfer(t, client, server, randomBytes(3*units.MiB)); took > 8*time.Second || client.Stats().MTU != 1232 {
				t.Errorf("%s took %v, and ended with packets of %d", algorithm, took, client.Stats().MTU)
			}
		})
	}
}

func TestTheClientMayMove(t *testing.T) {
	for name, move := range map[string]func(*netsim.Socket) error{"port": (*netsim.Socket).Rebind, "address": (*netsim.Socket).Move} {
		for _, download := range []bool{false, true} {
			t.Run(fmt.Sprint(name, " download=", download), func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					r := newRig(t, path(20*units.Mbps, 40*ms, 0.02, 1), testConfig(), testConfig())
					r.dialer.Close()
					r.Client = must(r.AddClient(netsim.Host{NAT: 30 * time.Second}))
					r.dialer = must(NewEndpoint(r.Client, testConfig()))
					from, to := r.connect()
					server, before := to, to.RemoteAddr().String()
					if download {
						from, to = to, from
					}
					time.Sleep(2 * time.Minute) // keep-alives hold the mapping
					time.AfterFunc(500*ms, func() { move(r.Client) })
					if took := transfer(t, from, to, randomBytes(3*units.MiB)); took > 3*time.Second || server.RemoteAddr().String() == before {
						t.Errorf("took %v; the client went from %s to %v", took, before, server.RemoteAddr())
					}
				})
			})
		}
	}
}

func TestADeadPathEndsAtTheIdleTimeout(t *testing.T) {
	onPair(t, func(t *testing.T, r *rig, client, server *Conn) {
		steadyRate(client, server, time.Second, ms)
		r.both(func(l *netsim.Link) { l.Loss = 1 })
		start := time.Now()
		time.Sleep(time.Second)
		before, _ := r.Stats()
		<-client.Done()
		<-server.Done()
		after, _ := r.Stats()
		took := time.Since(start)
		if !errors.Is(client.Err(), ErrIdleTimeout) || !errors.Is(server.Err(), ErrIdleTimeout) || (took-30*time.Second).Abs() > 100*ms {
			t.Errorf("after %v: %v, %v", took, client.Err(), server.Err())
		}
		if sent := after.Packets - before.Packets; sent > 250 {
			t.Errorf("%d packets were sent into the silence", sent)
		}
	})
}

func TestARestartedPeerIsReportedAtOnce(t *testing.T) {
	for _, clientRestarts := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			config := testConfig()
			config.ResetKey = []byte("a key that outlives the process")
			r := newRig(t, path(0, 40*ms, 0, 1), config, config)
			survivor, other := r.connect()
			socket := r.Server
			if clientRestarts {
				survivor, socket = other, r.Client
			}
			time.Sleep(time.Second)
			restarted := must(NewEndpoint(must(socket.Reopen()), config))
			defer restarted.Close()
			must(restarted.Listen())
			start := time.Now()
			survivor.Write([]byte("anyone there?"))
			_, err := survivor.Read(make([]byte, 1))
			if reset, ok := errors.AsType[*ResetError](err); !ok || reset.Code != ResetStateless || time.Since(start) > 41*ms {
				t.Errorf("after %v: %v", time.Since(start), err)
			}
		})
	}
}

// A faultyConn fails as sockets do for a while.
type faultyConn struct {
	net.PacketConn
	writeErr   atomic.Pointer[syscall.Errno]
	readErrors atomic.Int64
	limit      int
}

func (f *faultyConn) WriteTo(p []byte, to net.Addr) (int, error) {
	if errno := f.writeErr.Load(); errno != nil {
		return 0, *errno
	} else if len(p) > f.limit {
		return 0, syscall.EMSGSIZE
	}
	return f.PacketConn.WriteTo(p, to)
}

func (f *faultyConn) ReadFrom(p []byte) (int, net.Addr, error) {
	if f.readErrors.Add(-1) >= 0 {
		return 0, nil, syscall.ECONNRESET
	}
	return f.PacketConn.ReadFrom(p)
}

func TestPassingSocketErrorsEndNothing(t *testing.T) {
	for _, errno := range []syscall.Errno{syscall.ENOBUFS, syscall.ENETUNREACH, syscall.ECONNREFUSED, syscall.EPERM} {
		synctest.Test(t, func(t *testing.T) {
			r := newRig(t, path(20*units.Mbps, 40*ms, 0, 1), testConfig(), testConfig())
			r.acceptor.Close()
			socket := &faultyConn{PacketConn: must(r.AddServer(netsim.Host{})), limit: 1232}
			r.acceptor = must(NewEndpoint(socket, testConfig()))
			r.listener = must(r.acceptor.Listen())
			client, server := r.connect()
			time.AfterFunc(300*ms, func() { socket.writeErr.Store(&errno); socket.readErrors.Store(1000) })
			time.AfterFunc(5300*ms, func() { socket.writeErr.Store(nil) })
			if took := transfer(t, server, client, randomBytes(2*units.MiB)); took > 7*time.Second {
				t.Errorf("%v: took %v", errno, took)
			}
			r.connect()
		})
	}
}
