package transport

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"example.com/rudp/internal/udp"
	"example.com/rudp/netsim"
	"example.com/rudp/units"
)

func bothWays(t *testing.T, test func(t *testing.T, download bool)) {
	for _, download := range []bool{false, true} {
		t.Run(fmt.Sprint("download=", download), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) { test(t, download) })
		})
	}
}

func TestAStandbyTakesOverAndGivesBack(t *testing.T) {
	bothWays(t, func(t *testing.T, download bool) {
		l := newTwoLinks(t, path(4*units.Mbps, 30*ms, 0, 1), path(2*units.Mbps, 60*ms, 0, 1), testConfig())
		l.add(PathStandby)
		from, to := l.ends(download)
		f := startFlow(t, from, to)
		f.over(5 * time.Second)
		wantStates(t, from, "0 active, 1 ready")
		up, down := l.branch.Stats()
		if spent := up.Bytes + down.Bytes; spent > 4*units.KiB {
			t.Errorf("the standby has carried %v", spent)
		}

		l.both(dead)
		if rate, wait := f.over(4 * time.Second); wait > 300*ms || rate < 1.5*units.Mbps {
			t.Errorf("after the first link died: %v, and a wait of %v", rate, wait)
		}
		wantStates(t, from, "0 silent, 1 active")
		wantStates(t, to, "0 silent, 1 active")

		l.both(alive)
		f.over(2 * time.Second)
		if rate, wait := f.over(2 * time.Second); wait > 100*ms || rate < 3.5*units.Mbps {
			t.Errorf("after its return: %v, and a wait of %v", rate, wait)
		}
		wantStates(t, from, "0 active, 1 ready")
	})
}

func TestAStandbyOnlyBridgesAPause(t *testing.T) {
	for _, ofAcks := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			first := path(2*units.Mbps, 30*ms, 0, 1)
			pausing := &first.Forward
			if ofAcks {
				pausing = &first.Reverse
			}
			first.Forward.QueuePackets = 500
			pausing.Spikes = []netsim.Period{{Start: time.Second, Length: 700 * ms}, {Start: 3 * time.Second, Length: 2 * time.Second}}
			l := newTwoLinks(t, first, path(20*units.Mbps, 40*ms, 0, 1), testConfig())
			l.add(PathStandby)
			_, wait := startFlow(t, l.client, l.server).over(5200 * ms)
			if up, _ := l.branch.Stats(); up.Bytes > 80*units.KiB || wait > 300*ms {
				t.Errorf("pauses of ACKs: %t; the standby has carried %v, and the reader waited for %v", ofAcks, up.Bytes, wait)
			}
			wantStates(t, l.client, "0 active, 1 ready")
		})
	}
}

// Behind the deep queue, nothing that is sent between two pauses arrives before the next.
func TestALinkThatPausesOftenIsNotHeldBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		first := path(2*units.Mbps, 30*ms, 0, 1)
		first.Forward.QueuePackets = 500
		for start := time.Second; start < 6*time.Second; start += 700 * ms {
			first.Forward.Spikes = append(first.Forward.Spikes, netsim.Period{Start: start, Length: 300 * ms})
		}
		l := newTwoLinks(t, first, path(20*units.Mbps, 40*ms, 0, 1), using("le-rack", "fixed:packets=200"))
		l.add(PathStandby)
		startFlow(t, l.client, l.server).over(6 * time.Second)
		if up, _ := l.branch.Stats(); up.Bytes > 80*units.KiB {
			t.Errorf("the standby has carried %v", up.Bytes)
		}
	})
}

func TestASlowLinkDoesNotCountAsSilent(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := newTwoLinks(t, path(50*units.Kbps, 100*ms, 0, 1), path(2*units.Mbps, 50*ms, 0, 1), testConfig())
		l.add(PathStandby)
		startFlow(t, l.client, l.server).over(30 * time.Second)
		if up, _ := l.branch.Stats(); up.Bytes > 40*units.KiB {
			t.Errorf("the standby has carried %v", up.Bytes)
		}
	})
}

func TestAServerReturnsToAPathAsSoonAsItHearsOnIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := newTwoLinks(t, path(0, 30*ms, 0, 1), path(0, 60*ms, 0, 1), testConfig())
		l.add(PathStandby)
		time.Sleep(time.Second)
		for outage := time.Minute; outage < 70*time.Second; outage += 3 * time.Second {
			l.both(dead)
			l.server.Write([]byte("x"))
			time.Sleep(outage)
			l.both(alive)
			time.Sleep(2 * time.Second)
			wantStates(t, l.server, "0 active, 1 ready")
		}
	})
}

func TestAFailureHastensThePathsThatHaveNeverAnswered(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := newTwoLinks(t, path(0, 30*ms, 0, 1), path(0, 60*ms, 1, 1), testConfig())
		l.add(PathOrdinary)
		time.Sleep(time.Minute)
		l.branch.Update(func(c *netsim.Config) { alive(&c.Forward); alive(&c.Reverse) })
		l.both(dead)
		l.client.Write([]byte("x"))
		l.server.SetReadDeadline(time.Now().Add(600 * ms))
		if _, err := l.server.Read(make([]byte, 1)); err != nil {
			t.Error(err)
		}
	})
}

func TestAnEndThatSendsNothingLearnsThatOnlySmallPacketsPass(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := newTwoLinks(t, path(units.Mbps, 30*ms, 0, 1), path(units.Mbps, 60*ms, 0, 1), testConfig())
		l.add(PathStandby)
		f := startFlow(t, l.client, l.server)
		f.over(time.Second)
		l.both(func(l *netsim.Link) { l.MTU = 600 })
		f.over(20 * time.Second)
		wantStates(t, l.server, "0 silent, 1 active")
	})
}

func TestSmallMessagesEndTheSilenceOfAnOnlyPath(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		config := using("le-rack", "fixed:packets=1000")
		r := newRig(t, path(0, 100*ms, 0, 1), config, config)
		client, _ := r.connect()
		time.AfterFunc(time.Second, func() { r.both(dead) })
		time.AfterFunc(3*time.Second, func() { r.both(alive) })
		for range 400 { // one is always in flight
			client.Write([]byte("x"))
			time.Sleep(10 * ms)
		}
		wantStates(t, client, "0 active")
	})
}

func TestAHandOverWaitsNeitherForALongPathNorForOneOnTheSameLink(t *testing.T) {
	bothWays(t, func(t *testing.T, download bool) {
		l := newTwoLinks(t, path(units.Mbps, 400*ms, 0, 1), path(2*units.Mbps, 40*ms, 0, 1), testConfig())
		must(l.client.AddPath(PathConfig{Socket: must(l.AddClient(netsim.Host{})), Remote: l.listener.Addr(), Role: PathFallback}))
		time.Sleep(500 * ms)
		l.add(PathStandby)
		time.Sleep(time.Second)
		from, to := l.ends(download)
		f := startFlow(t, from, to)
		f.over(2 * time.Second)
		l.both(dead)
		if _, wait := f.over(time.Second); wait > 300*ms {
			t.Errorf("the reader waited for %v", wait)
		}
	})
}

func TestAReceiverTellsAStandbyWhereTheFlowStopped(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := newTwoLinks(t, path(2*units.Mbps, 60*ms, 0, 1), path(2*units.Mbps, 200*ms, 0, 1), testConfig())
		l.add(PathStandby)
		f := startFlow(t, l.client, l.server)
		f.over(time.Second)
		l.both(dead)
		if _, wait := f.over(time.Second); wait > 300*ms {
			t.Errorf("the reader waited for %v", wait)
		}
	})
}

func TestEveryAlgorithmIsHandedOver(t *testing.T) {
	for _, algorithm := range []string{"le", "rack", "sack", "fack", "newreno", "reno", "tahoe"} {
		t.Run(algorithm, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				config := using(algorithm, "")
				config.Lab.InitialThreshold = 12 * units.KiB // Reno takes seconds over the losses of an overshoot
				config.Lab.MinRTO = 200 * ms
				l := newTwoLinks(t, path(2*units.Mbps, 30*ms, 0, 1), path(2*units.Mbps, 60*ms, 0.01, 1), config)
				l.add(PathBonded)
				f := startFlow(t, l.client, l.server)
				f.over(time.Second)
				wantStates(t, l.client, "0 active, 1 ready")
				l.both(dead)
				if rate, _ := f.over(3 * time.Second); rate < 0.7*units.Mbps {
					t.Errorf("on the second link: %v", rate)
				}
				l.both(alive)
				f.over(2 * time.Second)
				l.branch.Update(func(c *netsim.Config) { dead(&c.Forward) })
				if rate, _ := f.over(3 * time.Second); rate < 0.7*units.Mbps {
					t.Errorf("back on the first: %v", rate)
				}
			})
		})
	}
}

func TestTheFasterPathWinsThoughItAnswersLater(t *testing.T) {
	bothWays(t, func(t *testing.T, download bool) {
		l := newTwoLinks(t, path(units.Mbps, 2*ms, 0, 1), path(8*units.Mbps, 60*ms, 0, 1), testConfig())
		l.add(PathOrdinary)
		from, to := l.ends(download)
		f := startFlow(t, from, to)
		f.over(3 * time.Second)
		if rate, _ := f.over(2 * time.Second); rate < 7*units.Mbps {
			t.Errorf("%v", rate)
		}
		wantStates(t, from, "0 ready, 1 active")
	})
}

func TestAThrottledPathIsLeftAndTakenBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := newTwoLinks(t, path(5*units.Mbps, 40*ms, 0, 1), path(5*units.Mbps, 40*ms, 0, 1), testConfig())
		l.add(PathFallback)
		f := startFlow(t, l.client, l.server)
		f.over(7 * time.Second)
		wantStates(t, l.client, "0 active, 1 ready")
		l.both(func(l *netsim.Link) { l.Policer = netsim.Policer{Rate: 0.5 * units.Mbps, Burst: 10 * units.KiB} })
		f.over(6 * time.Second)
		wantStates(t, l.client, "0 ready, 1 active")
		l.both(func(l *netsim.Link) { l.Policer = netsim.Policer{} })
		f.over(16 * time.Second)
		wantStates(t, l.client, "0 active, 1 ready")
	})
}

func TestAPathThatPassesOnlySmallPacketsIsLeft(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := newTwoLinks(t, path(2*units.Mbps, 30*ms, 0, 1), path(2*units.Mbps, 60*ms, 0, 1), testConfig())
		l.add(PathStandby)
		f := startFlow(t, l.client, l.server)
		f.over(time.Second)
		l.both(func(l *netsim.Link) { l.MTU = 600 })
		if rate, wait := f.over(8 * time.Second); rate < 1.7*units.Mbps || wait > 300*ms {
			t.Errorf("%v, and a wait of %v", rate, wait)
		}
		wantStates(t, l.client, "0 silent, 1 active")
	})
}

func TestAnOnlyPathThatPassesOnlySmallPacketsIsNamed(t *testing.T) {
	for _, algorithm := range []string{"le-rack", "rack", "sack", "tahoe"} {
		synctest.Test(t, func(t *testing.T) {
			r := newRig(t, path(units.Mbps, 30*ms, 0, 1), using(algorithm, ""), using(algorithm, ""))
			client, server := r.connect()
			startFlow(t, client, server).over(time.Second)
			r.both(func(l *netsim.Link) { l.MTU = 600 })
			time.Sleep(70 * time.Second)
			if err := server.Err(); !errors.Is(client.Err(), ErrSmallPackets) || err == nil || !strings.Contains(err.Error(), "small packets") {
				t.Errorf("%s: %v; at the peer: %v", algorithm, client.Err(), err)
			}
		})
	}
}

// Each timeout repeats the large segment and then the small one, which is acknowledged.
func TestASmallSegmentDoesNotVouchForAPath(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := newTwoLinks(t, path(0, 30*ms, 0, 1), path(0, 60*ms, 0, 1), using("tahoe", "fixed"))
		l.add(PathStandby)
		time.Sleep(time.Second)
		l.both(func(l *netsim.Link) { l.MTU = 600 })
		l.client.Write(make([]byte, 1300))
		l.server.SetReadDeadline(time.Now().Add(5 * time.Second))
		if _, err := io.ReadFull(l.server, make([]byte, 1300)); err != nil {
			t.Error(err)
		}
	})
}

func TestTwoPathsThatEachLeadOneWayTimeOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := newTwoLinks(t, path(units.Mbps, 30*ms, 0, 1), path(units.Mbps, 60*ms, 0, 1), testConfig())
		l.add(PathOrdinary)
		startFlow(t, l.client, l.server).over(time.Second)
		l.Update(func(c *netsim.Config) { dead(&c.Forward) })
		l.branch.Update(func(c *netsim.Config) { dead(&c.Reverse) })
		time.Sleep(31 * time.Second)
		if err := l.client.Err(); !errors.Is(err, ErrIdleTimeout) {
			t.Error(err)
		}
	})
}

func TestAStreamCarriesAConnectionUntilUDPPasses(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		near, far, _ := streamSockets(t, path(5*units.Mbps, 40*ms, 0.002, 1))
		dialer, acceptor := must(NewEndpoint(near, testConfig())), must(NewEndpoint(far, testConfig()))
		direct := must(netsim.NewPair(path(5*units.Mbps, 40*ms, 0, 1)))
		defer direct.Close()
		defer dialer.Close()
		defer acceptor.Close()
		listener := must(acceptor.Listen())
		client := must(dialer.Dial(t.Context(), near.LocalAddr()))
		server := must(listener.AcceptConn(t.Context()))
		f := startFlow(t, client, server)
		f.over(time.Second)
		rate, _ := f.over(4 * time.Second)
		if s := client.Stats(); rate < 4*units.Mbps || s.Retransmissions > 0 || s.RTT > 300*ms {
			t.Errorf("over the stream: %v, %+v", rate, s)
		}

		acceptor.AddSocket(direct.Server)
		must(client.AddPath(PathConfig{Socket: direct.Client, Remote: direct.Server.LocalAddr()}))
		f.over(time.Second)
		wantStates(t, client, "0 ready, 1 active")
		wantStates(t, server, "0 ready, 1 active")

		near.Close()
		if rate, _ := f.over(time.Second); rate < 4*units.Mbps {
			t.Errorf("after the stream's end: %v", rate)
		}
		wantStates(t, client, "1 active, 0 closed")
		wantStates(t, server, "1 active, 0 closed")
		if s := client.Stats(); s.Paths.All()[0].BytesSent+s.Paths.All()[1].BytesSent != s.BytesSent {
			t.Errorf("the parts do not add up: %+v", s)
		}
	})
}

func TestAConnectionWithNoPathCanBeGivenOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := newTwoLinks(t, path(2*units.Mbps, 30*ms, 0, 1), path(2*units.Mbps, 60*ms, 0, 1), testConfig())
		f := startFlow(t, l.server, l.client)
		f.over(time.Second)
		changed := l.server.PathsChanged()
		if err := l.client.RemovePath(0); err != nil {
			t.Fatal(err)
		}
		<-changed
		time.Sleep(10 * time.Second)
		wantStates(t, l.server, "0 closed")
		if err := l.client.RemovePath(0); !errors.Is(err, ErrNoPath) {
			t.Errorf("a second removal gave %v", err)
		}
		if id := l.add(PathOrdinary); id != l.add(PathOrdinary) {
			t.Error("one path has two IDs")
		}
		if rate, _ := f.over(2 * time.Second); rate < units.Mbps {
			t.Errorf("%v", rate)
		}
		wantStates(t, l.server, "1 active, 0 closed")
	})
}

func TestAddingEachOthersAddressesPunchesNATs(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, path(0, 40*ms, 0.1, 1), testConfig(), testConfig())
		client, server := r.connect()
		nat := netsim.Host{Gateway: netsim.Gateway{Kind: netsim.PortKeepingNAT}}
		sockets := map[*Conn]*netsim.Socket{client: must(r.AddClient(nat)), server: must(r.AddServer(nat))}
		for c, socket := range sockets {
			public := netip.AddrPortFrom(socket.PublicIP(), socket.LocalAddr().(*net.UDPAddr).AddrPort().Port())
			c.SetPathRole(0, PathStandby)
			c.FindPaths(Finder{Offer: func(peer []netip.AddrPort) (paths []PathConfig, own []netip.AddrPort) {
				for _, address := range peer {
					paths = append(paths, PathConfig{Socket: socket, Remote: net.UDPAddrFromAddrPort(address)})
				}
				return paths, []netip.AddrPort{netip.MustParseAddrPort("198.18.9.9:9"), public}
			}})
			time.Sleep(5 * time.Second)
		}
		time.Sleep(3 * time.Minute)
		for c, socket := range sockets {
			if c.LocalAddr().String() != socket.LocalAddr().String() {
				t.Errorf("it sends from %v: %s", c.LocalAddr(), states(c))
			}
		}
		transfer(t, client, server, randomBytes(100*units.KiB))
	})
}

func TestAStrangersAddressGetsOnlyAFewSmallProbes(t *testing.T) {
	onPair(t, func(t *testing.T, r *rig, client, server *Conn) {
		stranger := must(r.AddServer(netsim.Host{}))
		id := must(client.AddPath(PathConfig{Remote: stranger.LocalAddr(), Role: PathBonded}))
		var own []netip.AddrPort
		for port := range uint16(24) {
			own = append(own, netip.AddrPortFrom(netip.MustParseAddr("192.0.2.1"), 1+port))
		}
		client.FindPaths(offering(own))
		client.Write(make([]byte, 100_000))
		stranger.SetReadDeadline(time.Now().Add(time.Minute))
		count, buffer := 0, make([]byte, 2000)
		for n, _, err := stranger.ReadFrom(buffer); err == nil; n, _, err = stranger.ReadFrom(buffer) {
			count++
			if n > 64 {
				t.Fatalf("it got a packet of %d bytes", n)
			}
		}
		if count < 10 || count > 20 {
			t.Errorf("it got %d probes in a minute", count)
		}
		wantStates(t, client, fmt.Sprint("0 active, ", id, " probing"))
	})
}

func TestTheStalestPathMakesWay(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := newTwoLinks(t, path(0, 30*ms, 0, 1), path(0, 60*ms, 0, 1), testConfig())
		standby := l.add(PathStandby)
		time.Sleep(time.Second)
		for port := range 100 {
			must(l.client.AddPath(PathConfig{Remote: &net.UDPAddr{IP: net.IPv4(198, 19, 9, 9), Port: 1 + port}}))
			time.Sleep(ms)
		}
		if paths := l.client.Paths(); len(paths) != 1+32 || paths[1].ID != standby || paths[1].State != PathReady {
			t.Errorf("the paths are %s", states(l.client))
		}
	})
}

func TestOnlyTheMachineThatHadTheConnectionCanResetIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		config := testConfig()
		config.ResetKey = []byte("a key that a pool of servers shares")
		l := newTwoLinks(t, path(0, 30*ms, 0, 1), path(0, 60*ms, 0, 1), config)
		serve := func(socket *netsim.Socket) {
			e := must(NewEndpoint(socket, config))
			t.Cleanup(func() { e.Close() })
			must(e.Listen())
		}
		sibling := must(l.AddServer(netsim.Host{}))
		serve(sibling)
		l.add(PathOrdinary)
		must(l.client.AddPath(PathConfig{Remote: sibling.LocalAddr()}))
		l.client.RemovePath(0)
		time.Sleep(time.Second)
		wantStates(t, l.client, "1 active, 3 probing")

		serve(must(l.Server.Reopen()))
		l.client.Write([]byte("anyone there?"))
		time.Sleep(100 * ms)
		if reset, ok := errors.AsType[*ResetError](l.client.Err()); !ok || reset.Code != ResetStateless {
			t.Errorf("after the restart: %v", l.client.Err())
		}
	})
}

// The second path's far end hands its packets back to the connection, as a VPN inside a tunnel does.
func TestAPathThatLeadsThroughItselfIsGivenUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		config := testConfig()
		config.MaxStreams = 1
		r := newRig(t, path(2*units.Mbps, 30*ms, 0, 1), config, config)
		client, server := r.connect()
		client.SetPathRole(0, PathFallback)
		inner := must(client.OpenStream(t.Context()))
		must(client.AddPath(PathConfig{Socket: unreliable(inner)}))
		r.acceptor.AddSocket(unreliable(must(server.AcceptStream(t.Context()))))
		go io.Copy(server, server)
		slow := 0
		for range 600 {
			time.Sleep(100 * ms)
			start := time.Now()
			client.Write([]byte("x"))
			client.Read(make([]byte, 1))
			if time.Since(start) > 100*ms {
				slow++
			}
		}
		if slow == 0 || slow > 12 {
			t.Errorf("%d of 600 echoes were held up", slow)
		}
	})
}

func unreliable(stream *Stream) net.PacketConn { return udp.NewStream(stream, "vpn", false) }

func TestDataFlowsSoonAfterALongOutage(t *testing.T) {
	for _, standby := range []bool{false, true} {
		for _, outage := range []time.Duration{36 * time.Second, 14 * time.Minute} {
			t.Run(fmt.Sprint(outage, " standby=", standby), func(t *testing.T) {
				bothWays(t, func(t *testing.T, download bool) {
					config := testConfig()
					config.IdleTimeout = 15 * time.Minute
					l := newTwoLinks(t, path(units.Mbps, 30*ms, 0, 1), path(units.Mbps, 60*ms, 0, 1), config)
					if standby {
						l.add(PathStandby)
					}
					from, to := l.ends(download)
					f := startFlow(t, from, to)
					f.over(time.Second)
					l.both(dead)
					l.branch.Update(func(c *netsim.Config) { dead(&c.Forward) })
					time.Sleep(outage)
					if got := states(to); !strings.HasPrefix(got, "0 silent") {
						t.Errorf("in the outage, the reader's paths are %s", got)
					}
					l.both(alive)
					f.over(1800 * ms)
					if rate, _ := f.over(500 * ms); rate < 0.7*units.Mbps {
						t.Errorf("two seconds after its end: %v", rate)
					}
				})
			})
		}
	}
}

func TestStatsAreComparedByTheirFigures(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := newTwoLinks(t, path(0, 30*ms, 0, 1), path(0, 60*ms, 0, 1), testConfig())
		id := l.add(PathStandby)
		time.Sleep(time.Second)
		before := l.client.Stats()
		time.Sleep(time.Second)
		var stored Stats
		if err := json.Unmarshal(must(json.Marshal(before)), &stored); err != nil || stored != before || l.client.Stats() != before {
			t.Errorf("%+v is stored as %+v (%v), and later is %+v", before, stored, err, l.client.Stats())
		}
		l.client.SetPathRole(id, PathFallback)
		if after := l.client.Stats().Paths; after == before.Paths || after.All()[1].Role != PathFallback {
			t.Errorf("after a change of role: %v", after)
		}
	})
}
