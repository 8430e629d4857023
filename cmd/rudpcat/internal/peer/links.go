package peer

import (
	"context"
	"net"
	"net/netip"
	"slices"

	"example.com/rudp/internal/lookup"
	"example.com/rudp/transport"
)

// maxOtherLinks bounds the interfaces that are tried unnamed, on a machine with many containers.
const maxOtherLinks = 6

// Links are the network interfaces that the user has named.
type Links struct {
	// Use takes the place of the system's routes. Several are used at once.
	Use []string
	// Standby is used only while nothing else works.
	Standby []string
}

// Count returns how many interfaces are named.
func (l Links) Count() int { return len(l.Use) + len(l.Standby) }

// Towards returns the links for a connection to a host, the standbys last.
//
// Unless some are named for use, the first follows the system's routes. But a tethered phone often
// takes the default route. If the routes lead by a standby, the other interfaces take their place.
func (l Links) Towards(ctx context.Context, family Family, host string) (links []transport.Link) {
	names, role := l.Use, transport.PathOrdinary
	if len(names) > 1 {
		role = transport.PathBonded
	}
	if len(names) == 0 && len(l.Standby) > 0 {
		ips, _ := family.Lookup(ctx, host) // whoever dials reports that
		names = l.besideStandbys(ips, lookup.ReadInterfaces().Towards)
	}
	if len(names) == 0 {
		names = []string{""}
	}
	for _, name := range names {
		links = append(links, transport.Link{Interface: name, Role: role})
	}
	for _, name := range l.Standby {
		links = append(links, transport.Link{Interface: name, Role: transport.PathStandby})
	}
	return links
}

// besideStandbys returns the other interfaces, if the route to any of the addresses leads by a standby.
func (l Links) besideStandbys(ips []netip.Addr, towards func(netip.Addr) string) (names []string) {
	if !slices.ContainsFunc(ips, func(ip netip.Addr) bool { return !ip.IsLoopback() && slices.Contains(l.Standby, towards(ip)) }) {
		return nil
	}
	devices, _ := net.Interfaces() // without them, only the routes are left
	for _, running := range []bool{true, false} {
		for _, d := range devices {
			if (d.Flags&net.FlagRunning != 0) == running && d.Flags&net.FlagLoopback == 0 && !slices.Contains(l.Standby, d.Name) {
				names = append(names, d.Name)
			}
		}
	}
	return names[:min(len(names), maxOtherLinks)]
}

// At returns a Dialer for HOST:PORT, whose connections have a path over each link.
func (l Links) At(address string, family Family) Dialer {
	return func(ctx context.Context, cfg *transport.Config) (*transport.Conn, error) {
		host, _, _ := net.SplitHostPort(address)
		dialer := transport.Dialer{Network: family.Network(), Links: l.Towards(ctx, family, host)}
		conn, err := dialer.Dial(ctx, address, cfg)
		if err != nil {
			return nil, FirstCause(ctx, &DialError{address, err})
		}
		return conn, nil
	}
}

// InterfaceOf returns the interface that a local address is tied to, or "".
func InterfaceOf(local net.Addr) string {
	if udpAddr, ok := local.(*net.UDPAddr); ok {
		return udpAddr.Zone
	}
	return ""
}
