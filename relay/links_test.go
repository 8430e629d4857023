package relay

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"example.com/rudp/internal/udp"
	"example.com/rudp/netsim"
	"example.com/rudp/transport"
)

// A dyingConn passes so many more packets, either way, and then none.
type dyingConn struct {
	net.PacketConn
	left *atomic.Int64
}

func (c dyingConn) WriteTo(p []byte, to net.Addr) (int, error) {
	if c.left.Add(-1) < 0 {
		return len(p), nil
	}
	return c.PacketConn.WriteTo(p, to)
}

func (c dyingConn) ReadFrom(p []byte) (int, net.Addr, error) {
	for {
		if n, from, err := c.PacketConn.ReadFrom(p); err != nil || c.left.Add(-1) >= 0 {
			return n, from, err
		}
	}
}

func (u *user) firstSocketDies() (left *atomic.Int64) {
	left = new(atomic.Int64)
	left.Store(1000)
	open := u.network.open
	u.network.open = func(link transport.Link) (net.PacketConn, error) {
		socket := must(open(link))
		if socket == net.PacketConn(u.socket(0)) {
			return dyingConn{socket, left}, nil
		}
		return socket, nil
	}
	return left
}

func TestTheFirstLinkMayDieAtAnyMomentOfAMeeting(t *testing.T) {
	for _, role := range []transport.PathRole{transport.PathOrdinary, transport.PathStandby} {
		for _, dials := range []bool{true, false} {
			for passing := int64(0); passing < 24; passing++ {
				t.Run(fmt.Sprint(role, dials, passing), func(t *testing.T) {
					withRelay(t, func(w *world) {
						cut := w.user(netsim.RandomNAT, withLinks(transport.PathOrdinary, role))
						left := cut.firstSocketDies()
						dialer, listener := w.user(netsim.RandomNAT), cut
						within := 2 * confirmWithin // the relay may give a listener up, and the dialer meet the next
						if dials {
							within = refreshEvery + switchTimeout + time.Second
							dialer, listener = cut, dialer
						}
						ln := w.listen(listener)
						w.tcp.Store(nil)
						left.Store(passing)
						began := time.Now()
						w.meet(dialer, ln).exchange(1)
						if took := time.Since(began); took > within {
							t.Errorf("it took %v", took)
						}
					})
				})
			}
		}
	}
}

type placedConn struct {
	net.PacketConn
	local string
}

func (c placedConn) LocalAddr() net.Addr {
	return net.UDPAddrFromAddrPort(netip.MustParseAddrPort(c.local))
}

func TestOnlyAStandbysOwnSocketTellsOfItsAddress(t *testing.T) {
	at := func(local string, role transport.PathRole) linkSocket {
		return linkSocket{&udp.Shared{PacketConn: placedConn{local: local}}, role}
	}
	s := session{sockets: []linkSocket{at("10.0.0.2:1", transport.PathOrdinary), at("10.0.5.2:1", transport.PathOrdinary), at("10.0.5.2:2", transport.PathStandby)}}
	want := []netip.AddrPort{netip.MustParseAddrPort("10.0.0.2:1"), netip.MustParseAddrPort("10.0.5.2:2")}
	if got := s.ownAddresses(); !slices.Equal(got, want) {
		t.Errorf("it announces %v", got)
	}
}

// A severedConn loses all that is written, once it is cut, as TCP does from an address that has gone.
type severedConn struct {
	net.Conn
	cut atomic.Bool
}

func (c *severedConn) Write(p []byte) (int, error) {
	if c.cut.Load() {
		return len(p), nil
	}
	return c.Conn.Write(p)
}

func (c *severedConn) Read(p []byte) (int, error) {
	for {
		if n, err := c.Conn.Read(p); err != nil || !c.cut.Load() {
			return n, err
		}
	}
}

func TestATCPConnectionIsReplacedSoonAfterItFallsSilent(t *testing.T) {
	withRelay(t, func(w *world) {
		var latest atomic.Pointer[severedConn]
		dialer := w.user(netsim.NoUDP)
		dialer.network.dialTCP = func(ctx context.Context, address string) (net.Conn, error) {
			latest.Store(&severedConn{Conn: must(w.dialTCP(ctx, address))})
			return latest.Load(), nil
		}
		p := w.connect(dialer, w.user(netsim.RandomNAT))
		for range 4 {
			first := latest.Load()
			time.Sleep(5300 * ms)
			if latest.Load() != first {
				t.Error("a connection that works was replaced")
			}
			first.cut.Store(true)
			began := time.Now()
			p.exchange(1000)
			if took := time.Since(began); took > 2*time.Second {
				t.Errorf("the break was %v", took)
			}
		}
	})
}
