package relay

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"example.com/rudp/internal/udp"
	"example.com/rudp/netsim"
	"example.com/rudp/transport"
)

func TestTheFirstLinkMayDieAtAnyMomentOfAMeeting(t *testing.T) {
	for _, role := range []transport.PathRole{transport.PathOrdinary, transport.PathStandby} {
		for _, dials := range []bool{true, false} {
			for at := 10 * ms; at < 270*ms; at += 20 * ms {
				t.Run(fmt.Sprint(role, dials, at), func(t *testing.T) {
					withRelay(t, func(w *world) {
						cut := w.user(netsim.RandomNAT, withLinks(transport.PathOrdinary, role))
						dialer, listener := w.user(netsim.RandomNAT), cut
						if dials {
							dialer, listener = cut, dialer
						}
						ln := w.listen(listener)
						w.tcp.Store(nil)
						time.AfterFunc(at, func() { w.watchSocket(cut.socket(0), true) })
						began := time.Now()
						w.meet(dialer, ln).exchange(1)
						if took := time.Since(began); took > 10*time.Second {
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
