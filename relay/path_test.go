package relay

import (
	"io"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"example.com/rudp/internal/proto/packet"
	"example.com/rudp/netsim"
	"example.com/rudp/transport"
	"example.com/rudp/units"
)

func (w *world) natPair() pair {
	return w.connect(w.user(netsim.PortKeepingNAT), w.user(netsim.PortKeepingNAT))
}

func (w *world) wantFullRate(when string, rate units.Rate) {
	w.t.Helper()
	if rate < 0.7*usualLink.Rate {
		w.t.Errorf("%s: %v on a link of %v", when, rate, usualLink.Rate)
	}
}

func TestAStreamMovesToADirectPathAndBack(t *testing.T) {
	for name, cut := range map[string]func(p netsim.Packet, dialer *netsim.Socket) bool{
		"both ways":     func(netsim.Packet, *netsim.Socket) bool { return true },
		"data":          func(p netsim.Packet, dialer *netsim.Socket) bool { return p.To.Addr() != dialer.PublicIP() },
		"ACKs":          func(p netsim.Packet, dialer *netsim.Socket) bool { return p.To.Addr() == dialer.PublicIP() },
		"large packets": func(p netsim.Packet, _ *netsim.Socket) bool { return len(p.Data) > 1000 },
	} {
		t.Run(name, func(t *testing.T) {
			if testing.Short() && name != "both ways" {
				t.Skip("many packets")
			}
			inWorld(t, usualLink, 1, func(w *world) {
				w.placeRelay(50 * ms) // 180 ms against 40
				w.startRelay()
				dialer := w.user(netsim.PortKeepingNAT)
				p := w.connect(dialer, w.user(netsim.PortKeepingNAT))
				rateOver := p.stream(p.dialed, p.accepted)
				time.Sleep(2 * time.Second)
				p.wantRoutes(direct, direct)
				w.wantFullRate("direct", rateOver(time.Second))

				w.dropping(func(p netsim.Packet) bool { return w.isDirect(p) && cut(p, dialer.socket(0)) })
				time.Sleep(6 * time.Second)
				w.wantFullRate("back on the relay", rateOver(3*time.Second))
				if rtt := p.dialed.Stats().MinRTT; routeOf(p.accepted) == overUDP && rtt < 180*ms {
					t.Errorf("the sender takes the round trip for %v", rtt)
				}
				if routeOf(p.dialed) != overUDP || !dialer.wasTold("direct path has closed") {
					t.Errorf("the route is %q, and the user was told %q", routeOf(p.dialed), dialer.lines)
				}

				w.mend()
				time.Sleep(6 * time.Second)
				p.wantRoutes(direct, direct)
				w.wantFullRate("direct again", rateOver(2*time.Second))
			})
		})
	}
}

func TestEachPathFindsItsOwnPacketSize(t *testing.T) {
	withRelay(t, func(w *world) {
		w.dropping(w.isDirect)
		p := w.natPair()
		p.exchange(100_000)
		if mtu := p.dialed.Stats().MTU; mtu != 1472 {
			t.Errorf("relayed, the packet size is %d", mtu)
		}
		w.dropping(func(p netsim.Packet) bool { return w.isDirect(p) && len(p.Data) > 1400 })
		time.Sleep(3 * time.Second)
		p.wantRoutes(direct, direct)
		if mtu := p.dialed.Stats().MTU; mtu != packet.BaseSize {
			t.Errorf("just after the move, the packet size is %d", mtu)
		}
		p.exchange(200_000)
		if mtu := p.dialed.Stats().MTU; mtu != 1392 {
			t.Errorf("direct, the packet size is %d", mtu)
		}
	})
}

func TestAPathThatCarriesOnlySmallPacketsIsNotTaken(t *testing.T) {
	withRelay(t, func(w *world) {
		w.dropping(func(p netsim.Packet) bool { return len(p.Data) > 1000 && w.isDirect(p) })
		p := w.natPair()
		for range 50 {
			time.Sleep(100 * ms)
			p.wantRoutes(overUDP, overUDP)
		}
	})
	withRelay(t, func(w *world) {
		w.dropping(func(p netsim.Packet) bool { return len(p.Data) > 1000 && p.From == w.address })
		w.connect(w.user(netsim.RandomNAT), w.user(netsim.RandomNAT)).wantRoutes(overTCP, overTCP)
	})
}

func TestLossAndOutagesDoNotEndADirectPath(t *testing.T) {
	link := netsim.Link{Rate: 500 * units.Kbps, Delay: 20 * ms, Loss: 0.2}
	inWorld(t, link, 1, func(w *world) {
		w.startRelay()
		dialer := w.user(netsim.PortKeepingNAT)
		p := w.connect(dialer, w.user(netsim.PortKeepingNAT))
		p.stream(p.dialed, p.accepted)
		time.Sleep(30 * time.Second)
		w.dropping(func(netsim.Packet) bool { return true })
		w.tcp.Store(nil)
		time.Sleep(15 * time.Second)
		w.mend()
		time.Sleep(10 * time.Second)
		p.wantRoutes(direct, direct)
		if dialer.wasTold("direct path has closed") {
			t.Error("it went back to the relay")
		}
	})
}

func TestAnIdleConnectionFallsBackToo(t *testing.T) {
	withRelay(t, func(w *world) {
		p := w.natPair()
		time.Sleep(time.Minute)
		w.dropping(w.isDirect)
		time.Sleep(13 * time.Second)
		p.wantRoutes(overUDP, overUDP)
		p.exchange(1)
	})
}

func TestAConnectionOutlastsNewAddresses(t *testing.T) {
	for kind, route := range map[netsim.GatewayKind]string{netsim.PortKeepingNAT: direct, netsim.RandomNAT: overUDP} {
		withRelay(t, func(w *world) {
			dialer, listener := w.user(kind), w.user(kind)
			p := w.connect(dialer, listener)
			for _, change := range []func() error{dialer.socket(0).Rebind, listener.socket(0).Move, dialer.socket(0).Move} {
				time.Sleep(2 * time.Minute)
				change()
				began := time.Now()
				p.exchange(10_000)
				if time.Since(began) > 8*time.Second {
					t.Errorf("behind %v the break was %v", kind, time.Since(began))
				}
				time.Sleep(5 * time.Second)
				p.wantRoutes(route, route)
			}
		})
	}
}

func TestADirectConnectionOutlastsTheRelay(t *testing.T) {
	withRelay(t, func(w *world) {
		p := w.natPair()
		time.Sleep(time.Second)
		w.stopServer()
		time.Sleep(5 * time.Minute)
		p.exchange(10_000)
	})
}

func TestARestartOfTheRelayBreaksNothing(t *testing.T) {
	for _, kind := range []netsim.GatewayKind{netsim.RandomNAT, netsim.NoUDP} {
		withRelay(t, func(w *world) {
			dialer, listener := w.user(kind), w.user(netsim.RandomNAT)
			ln := w.listen(listener)
			p := w.meet(dialer, ln)
			w.stopServer()
			time.Sleep(14 * time.Second)
			if !dialer.wasTold("stopped answering") || listener.timesTold("stopped answering") != 1 {
				t.Errorf("behind %v, the users were told %q and %q", kind, dialer.lines, listener.lines)
			}
			w.startRelay()
			p.exchange(10_000)
			w.meet(dialer, ln).exchange(1)
		})
	}
}

func TestARelayAtANewAddressIsReachedByUDPAgain(t *testing.T) {
	withRelay(t, func(w *world) {
		dialer := w.user(netsim.RandomNAT)
		p := w.connect(dialer, w.user(netsim.RandomNAT))
		w.stopServer()
		w.placeRelay(0)
		w.startRelay()
		time.Sleep(20 * time.Second)
		p.exchange(10_000)
		p.wantRoutes(overUDP, overUDP)
		if dialer.wasTold("using TCP") {
			t.Errorf("the user was told %q", dialer.lines)
		}
	})
}

func TestTCPStandsInOnlyWhileUDPIsShut(t *testing.T) {
	withRelay(t, func(w *world) {
		dialer := w.user(netsim.RandomNAT)
		p := w.connect(dialer, w.user(netsim.RandomNAT))
		w.dropping(func(netsim.Packet) bool { return true })
		p.exchange(10_000)
		p.wantRoutes(overTCP, overTCP)
		time.Sleep(switchTimeout + refreshEvery)
		if !dialer.wasTold("using TCP") {
			t.Errorf("the user was told %q", dialer.lines)
		}
		w.mend()
		time.Sleep(3 * time.Second)
		p.wantRoutes(overUDP, overUDP)
		p.exchange(10_000)
	})
}

func TestTheRateLimitHoldsAndIsNamed(t *testing.T) {
	inWorld(t, usualLink, 1, func(w *world) {
		w.limits.Rate = units.Mbps
		w.startRelay()
		listener := w.user(netsim.RandomNAT)
		p := w.connect(w.user(netsim.RandomNAT), listener)
		rateOver := p.stream(p.dialed, p.accepted)
		time.Sleep(3 * time.Second)
		if rate := rateOver(10 * time.Second); rate > 1.1*units.Mbps || rate < 0.7*units.Mbps || !listener.wasTold("1.0 Mbit/s") {
			t.Errorf("the rate is %v, and the user was told %q", rate, listener.lines)
		}
	})
}

func TestRelayOnlySendsNothingToThePeer(t *testing.T) {
	withRelay(t, func(w *world) {
		var direct atomic.Int64
		w.dropping(func(p netsim.Packet) bool {
			if w.isDirect(p) {
				direct.Add(1)
			}
			return false
		})
		p := w.connect(w.user(netsim.Open, relayOnly), w.user(netsim.Open))
		p.exchange(10_000)
		time.Sleep(time.Minute)
		p.wantRoutes(overUDP, overUDP)
		if direct.Load() != 0 {
			t.Errorf("%d packets passed the relay by", direct.Load())
		}
	})
}

func TestAnEndBehindANATProbesBeforeItIsProbed(t *testing.T) {
	for _, natDials := range []bool{true, false} {
		withRelay(t, func(w *world) {
			var mu sync.Mutex
			var probes []netsim.Packet
			w.dropping(func(p netsim.Packet) bool {
				mu.Lock()
				defer mu.Unlock()
				probes = append(probes, p)
				return false
			})
			behindNAT, other := w.user(netsim.PortKeepingNAT), w.user(netsim.Firewall)
			dialer, listener := other, behindNAT
			if natDials {
				dialer, listener = behindNAT, other
			}
			p := w.connect(dialer, listener)
			time.Sleep(time.Second)
			p.wantRoutes(direct, direct)
			mu.Lock()
			defer mu.Unlock()
			nat := behindNAT.socket(0).PublicIP()
			outward := slices.IndexFunc(probes, func(p netsim.Packet) bool { return w.isDirect(p) && p.To.Addr() == other.socket(0).PublicIP() })
			inward := slices.IndexFunc(probes, func(p netsim.Packet) bool { return w.isDirect(p) && p.To.Addr() == nat })
			if inward < 0 || probes[inward].Time <= probes[outward].Time {
				t.Errorf("the NAT is probed first, where it dials: %v", natDials)
			}
		})
	}
}

func TestAHopelessSearchSpraysNothing(t *testing.T) {
	withRelay(t, func(w *world) {
		var packets, bytes atomic.Int64
		w.dropping(func(p netsim.Packet) bool {
			if w.isDirect(p) {
				packets.Add(1)
				bytes.Add(int64(len(p.Data)))
			}
			return false
		})
		w.connect(w.user(netsim.RandomNAT), w.user(netsim.RandomNAT))
		time.Sleep(time.Minute)
		// Each end has two addresses, which get 15 small probes each.
		if packets.Load() > 64 || bytes.Load() > 64*55 {
			t.Errorf("%d probes, of %d bytes", packets.Load(), bytes.Load())
		}
	})
}

func withLinks(roles ...transport.PathRole) func(*userConfig) {
	return func(s *userConfig) {
		for _, role := range roles {
			s.Links = append(s.Links, transport.Link{Role: role})
		}
	}
}

// watchSocket counts the bytes that a socket behind a NAT of its own sends or is sent, and may drop them.
func (w *world) watchSocket(socket *netsim.Socket, drop bool) *atomic.Int64 {
	var bytes atomic.Int64
	w.dropping(func(p netsim.Packet) bool {
		own := p.From.Addr() == socket.PublicIP() || p.To.Addr() == socket.PublicIP()
		if own {
			bytes.Add(int64(len(p.Data)))
		}
		return own && drop
	})
	return &bytes
}

func TestAStandbyLinkWaitsAndTakesOver(t *testing.T) {
	for peer, within := range map[netsim.GatewayKind]time.Duration{netsim.PortKeepingNAT: 400 * ms, netsim.RandomNAT: 6 * time.Second} {
		withRelay(t, func(w *world) {
			dialer := w.user(netsim.PortKeepingNAT, withLinks(transport.PathOrdinary, transport.PathStandby))
			p := w.connect(dialer, w.user(peer))
			spent := w.watchSocket(dialer.socket(1), false)
			rateOver := p.stream(p.accepted, p.dialed)
			rateOver(2 * time.Second)
			if spent.Load() > 15_000 {
				t.Errorf("%v: the standby has carried %d bytes", peer, spent.Load())
			}
			w.watchSocket(dialer.socket(0), true)
			rateOver(within - 200*ms)
			if rateOver(200*ms) == 0 {
				t.Errorf("%v: nothing arrives after %v: %+v", peer, within, p.accepted.Paths())
			}
		})
	}
}

func TestEachBondedLinkGetsOneDirectPath(t *testing.T) {
	withRelay(t, func(w *world) {
		p := w.connect(w.user(netsim.PortKeepingNAT), w.user(netsim.PortKeepingNAT, withLinks(transport.PathBonded, transport.PathBonded)))
		time.Sleep(2 * time.Second)
		var links []string
		for _, path := range p.dialed.Paths() {
			if path.State == transport.PathActive && path.Remote.Network() == direct {
				links = append(links, path.Remote.String())
			}
		}
		if len(links) != 2 || links[0] == links[1] {
			t.Errorf("it sends to %v", links)
		}
	})
}

func TestTCPStandsInWhereUDPPassesOnlySmallPackets(t *testing.T) {
	withRelay(t, func(w *world) {
		p := w.connect(w.user(netsim.PortKeepingNAT), w.user(netsim.PortKeepingNAT))
		time.Sleep(time.Second)
		w.dropping(func(p netsim.Packet) bool { return len(p.Data) > 1000 })
		go func() { // small messages that get through must not vouch for a path
			for range 50 {
				p.accepted.Write([]byte("x"))
				time.Sleep(400 * ms)
			}
		}()
		p.dialed.Write(make([]byte, 10_000))
		p.accepted.SetReadDeadline(time.Now().Add(20 * time.Second))
		if _, err := io.ReadFull(p.accepted, make([]byte, 10_000)); err != nil {
			t.Error(err)
		}
		p.wantRoutes(overTCP, overTCP)
	})
}
