package relay

import (
	"net"
	"net/netip"
	"slices"

	"example.com/rudp/internal/proto/packet"
	"example.com/rudp/internal/udp"
)

// An Addr is the remote address of a path that leads through a relay. So the RemoteAddr of a
// connection is an Addr while it is relayed, and a [*net.UDPAddr] while it is direct.
type Addr struct {
	// Relay is the relay's own address.
	Relay netip.AddrPort
	// TCP says that this end reaches the relay by TCP, and not by UDP.
	TCP bool
}

// Network returns "relay" or "relay-tcp".
func (a Addr) Network() string {
	if a.TCP {
		return "relay-tcp"
	}
	return "relay"
}

func (a Addr) String() string { return a.Relay.String() }

// LocalAddresses returns where a UDP socket with this local address receives, as far as this
// machine knows. They suit [transport.Conn.Announce]: the most useful come first, and not too many.
func LocalAddresses(local net.Addr) []netip.AddrPort {
	udpAddr, ok := local.(*net.UDPAddr)
	if !ok {
		return nil
	}
	return tidy(udp.Receivers(udpAddr))
}

// tidy returns the first distinct addresses that stand for one host each, as many as can be announced.
func tidy(addresses []netip.AddrPort) (kept []netip.AddrPort) {
	for _, a := range addresses {
		ip := a.Addr().Unmap()
		a = netip.AddrPortFrom(ip, a.Port())
		unicast := ip.IsGlobalUnicast() || ip.IsLoopback() || ip.IsLinkLocalUnicast()
		if unicast && a.Port() != 0 && len(kept) < packet.MaxAddresses && !slices.Contains(kept, a) {
			kept = append(kept, a)
		}
	}
	return kept
}
