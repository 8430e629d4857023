package login

import (
	"net/netip"
	"slices"

	"example.com/rudp/transport"
)

// A routeFilter keeps UDP to the interface that leads to the peer as ssh knows it. Any other
// may lie outside a VPN, be metered, or lead through this very connection.
type routeFilter struct {
	// barred addresses have been reached by another interface. They stay barred, or the
	// traffic would go round a VPN as soon as that went down and took its routes with it.
	barred map[netip.Addr]bool
}

// allows takes the addresses by which ssh knows the peer, and the interface towards any address.
func (f *routeFilter) allows(ip netip.Addr, seen []netip.AddrPort, towards func(netip.Addr) string) bool {
	if includes(seen, ip) {
		return true
	}
	if f.barred[ip] {
		return false
	}
	name := towards(ip)
	if interfaceFilter(seen, towards)(name) {
		return true
	}
	if f.barred == nil {
		f.barred = make(map[netip.Addr]bool)
	}
	if name != "" && len(f.barred) < maxBarred {
		f.barred[ip] = true
	}
	return false
}

// maxBarred bounds what a peer that keeps announcing new addresses can make this end hold.
const maxBarred = 1024

func includes(addresses []netip.AddrPort, ip netip.Addr) bool {
	return slices.ContainsFunc(addresses, func(a netip.AddrPort) bool { return a.Addr() == ip })
}

// interfaceFilter passes the interfaces that lead to the peer as ssh knows it, or all if that is unknown.
func interfaceFilter(seen []netip.AddrPort, towards func(netip.Addr) string) func(name string) bool {
	names := interfacesTowards(seen, towards)
	return func(name string) bool { return len(names) == 0 || slices.Contains(names, name) }
}

func interfacesTowards(seen []netip.AddrPort, towards func(netip.Addr) string) (names []string) {
	for _, a := range seen {
		if name := towards(a.Addr()); name != "" && !a.Addr().IsLoopback() { // loopback is a forwarded port, which says nothing
			names = append(names, name)
		}
	}
	return names
}

// sshRoutes has the interfaces that led to the peer when each path over ssh began. TCP keeps its address,
// so the peer's data goes on arriving there when the routes have moved into a VPN, or off a phone.
type sshRoutes map[transport.PathID][]string

// newRoles makes a path over ssh a standby while the routes lead by none of its interfaces.
func (r sshRoutes) newRoles(paths []transport.Path, current []string) map[transport.PathID]transport.PathRole {
	roles := make(map[transport.PathID]transport.PathRole)
	for _, p := range paths {
		if overUDP(p) || len(current) == 0 {
			continue
		}
		if r[p.ID] == nil && p.Role == transport.PathFallback {
			r[p.ID] = current
		}
		role := transport.PathStandby
		if slices.ContainsFunc(r[p.ID], func(name string) bool { return slices.Contains(current, name) }) {
			role = transport.PathFallback
		}
		if r[p.ID] != nil && role != p.Role {
			roles[p.ID] = role
		}
	}
	return roles
}
