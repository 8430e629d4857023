package relay

import "net/netip"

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
