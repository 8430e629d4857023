package transport

import (
	"context"
	"net"
	"net/netip"
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"example.com/rudp/internal/proto/conn"
	"example.com/rudp/netsim"
	"example.com/rudp/units"
)

func addrPortOf(addr net.Addr) netip.AddrPort { return netip.MustParseAddrPort(addr.String()) }

// giveFinder treats a connection as if it had been dialed by a name with these addresses.
func giveFinder(c *Conn, lookup func(context.Context) []netip.AddrPort, known ...netip.AddrPort) {
	f := &dialFinder{
		conn: c, dialer: Dialer{Network: "udp", Links: []Link{{}}}, first: way{remote: addrPortOf(c.RemoteAddr())},
		lookup: lookup, sockets: make(map[Link]net.PacketConn),
	}
	f.known.Store(&known)
	c.FindPaths(Finder{Offer: f.offer, Search: f.search})
}

func TestOnlyAddressesOfOneHostAreProbed(t *testing.T) {
	var offered []netip.AddrPort
	for _, a := range []string{"224.0.0.1:1", "255.255.255.255:1", "0.0.0.0:1", "192.0.2.1:0", "[ff02::1]:1", "[::ffff:192.0.2.1]:1", "192.0.2.1:1"} {
		offered = append(offered, netip.MustParseAddrPort(a))
	}
	if got := usable(offered); !slices.Equal(got, offered[len(offered)-1:]) {
		t.Errorf("got %v", got)
	}
}

// offering is a Finder of paths to some addresses, at an end that has others.
func offering(own []netip.AddrPort, remotes ...net.Addr) Finder {
	return Finder{Offer: func([]netip.AddrPort) (paths []PathConfig, _ []netip.AddrPort) {
		for _, remote := range remotes {
			paths = append(paths, PathConfig{Remote: remote, Role: PathStandby})
		}
		return paths, own
	}}
}

func TestAWithdrawnPathStaysOnlyIfItWorks(t *testing.T) {
	onPair(t, func(t *testing.T, r *rig, client, server *Conn) {
		second, stranger := must(r.AddServer(netsim.Host{})), must(r.AddServer(netsim.Host{}))
		r.acceptor.AddSocket(second)
		client.FindPaths(offering(nil, stranger.LocalAddr(), second.LocalAddr()))
		time.Sleep(time.Second)
		wantStates(t, client, "0 active, 1 probing, 3 ready")
		client.FindPaths(offering(nil))
		time.Sleep(time.Second)
		wantStates(t, client, "0 active, 3 ready")
	})
}

func TestAPathThatThePeerRemovesReturnsOnlyAfterAMove(t *testing.T) {
	onPair(t, func(t *testing.T, r *rig, client, server *Conn) {
		second := must(r.AddServer(netsim.Host{}))
		r.acceptor.AddSocket(second)
		client.FindPaths(offering(nil, second.LocalAddr()))
		time.Sleep(time.Second)
		server.RemovePath(1)
		time.Sleep(time.Minute)
		wantStates(t, client, "0 active")
		client.FindPaths(offering([]netip.AddrPort{netip.MustParseAddrPort("192.0.2.1:1")}, second.LocalAddr()))
		time.Sleep(time.Second)
		wantStates(t, client, "0 active, 3 ready")
	})
}

func TestASearchEndsWithItsConnection(t *testing.T) {
	onPair(t, func(t *testing.T, r *rig, client, server *Conn) {
		var attempts atomic.Int32
		client.FindPaths(Finder{Search: func(context.Context, int) { attempts.Add(1) }})
		client.RemovePath(0)
		<-client.Done()
		before := attempts.Load()
		time.Sleep(time.Minute)
		if before < 10 || attempts.Load() > before+1 {
			t.Errorf("%d attempts in the outage, and %d in all", before, attempts.Load())
		}
	})
}

func TestANameIsLookedUpAgainWhileNoPathWorks(t *testing.T) {
	onPair(t, func(t *testing.T, r *rig, client, server *Conn) {
		second, otherMachine := must(r.AddServer(netsim.Host{})), must(r.AddServer(netsim.Host{}))
		r.acceptor.AddSocket(second)
		first := addrPortOf(r.listener.Addr())
		var lookups atomic.Int32
		lookup := func(context.Context) []netip.AddrPort {
			if lookups.Add(1) < 3 {
				return nil
			}
			return []netip.AddrPort{addrPortOf(second.LocalAddr())}
		}
		giveFinder(client, lookup, first, addrPortOf(otherMachine.LocalAddr()))
		time.Sleep(time.Minute)
		if lookups.Load() > 0 || states(client) != "0 active" {
			t.Errorf("while all was well: %d lookups, and the paths %s", lookups.Load(), states(client))
		}

		r.Update(func(c *netsim.Config) {
			c.Forward.Filter = func(p netsim.Packet) netsim.Verdict {
				if p.To == first {
					return netsim.Drop
				}
				return netsim.Pass
			}
		})
		client.Write([]byte("x"))
		start := time.Now()
		server.Read(make([]byte, 1))
		took := time.Since(start)
		time.Sleep(time.Minute)
		if took > 4*time.Second || lookups.Load() != 3 {
			t.Errorf("it took %v, and %d lookups", took, lookups.Load())
		}
		wantStates(t, client, "0 silent, 3 active")
	})
}

// Path 0 is removed, as real sockets offer no way to break it.
func TestADialedConnectionChangesItsFamily(t *testing.T) {
	if probe, err := net.ListenPacket("udp6", "[::1]:0"); err != nil {
		t.Skip("no IPv6")
	} else {
		probe.Close()
	}
	ipv4 := must(net.ListenPacket("udp4", "127.0.0.1:0"))
	ipv6 := must(net.ListenPacket("udp6", "[::1]:0"))
	acceptor := must(NewEndpoint(ipv4, testConfig()))
	defer acceptor.Close()
	acceptor.AddSocket(ipv6)
	listener := must(acceptor.Listen())
	client := must(Dial(t.Context(), ipv4.LocalAddr().String(), testConfig()))
	server := must(listener.AcceptConn(t.Context()))
	giveFinder(client, func(context.Context) []netip.AddrPort { return nil }, addrPortOf(ipv6.LocalAddr()))

	client.RemovePath(0)
	transfer(t, client, server, randomBytes(100*units.KiB))
	if got := client.RemoteAddr().String(); got != ipv6.LocalAddr().String() {
		t.Errorf("it ended at %v", got)
	}
}

// The machine has never had the address, which is the same to the system as having lost it.
func TestASourceAddressThatIsGoneIsLetGo(t *testing.T) {
	listener := must(Listen(":0", testConfig()))
	defer listener.Close()
	port := listener.Addr().(*net.UDPAddr).Port
	client := must(Dial(t.Context(), (&net.UDPAddr{IP: net.IPv4(127, 0, 0, 1), Port: port}).String(), testConfig()))
	server := must(listener.AcceptConn(t.Context()))
	server.mu.Lock()
	server.path.to.Local = netip.MustParseAddr("192.0.2.1")
	server.path.redirected = client.LocalAddr() // so that no packet of the client's mends it
	server.mu.Unlock()
	transfer(t, server, client, randomBytes(10*units.KiB))
}

func TestTheEndThatOpenedAPathPinsNoSource(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, _ := newRig(t, path(0, 40*ms, 0, 1), testConfig(), testConfig()).connect()
		time.Sleep(time.Second)
		before := client.Stats().PacketsSent
		client.mu.Lock()
		from := client.path.to
		from.Local = netip.MustParseAddr("192.0.2.1")
		client.follow(client.now(), client.path, &conn.Receipt{Newest: true}, from)
		client.mu.Unlock()
		if client.Stats().PacketsSent != before {
			t.Error("it took its own address for a move of the peer's")
		}
	})
}
