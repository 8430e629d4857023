package login

import (
	"context"
	"net"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"example.com/rudp/cmd/rudpcat/internal/peer"
	"example.com/rudp/internal/lookup"
	"example.com/rudp/transport"
)

const (
	// maxAddresses bounds what one end announces, and what a peer can make it probe from each link.
	maxAddresses = 12
	// An end looks this often for a change in its routes to the peer, and in its addresses, which costs far more.
	routeGap, addressGap = 500 * time.Millisecond, 5 * time.Second
	// keepUnanswered is how long a path that has never answered outlasts the reason for it.
	keepUnanswered = time.Minute
)

// A link is a socket, and what its paths may be used for.
type link struct {
	Socket net.PacketConn
	Role   transport.PathRole
}

func portOf(l link) uint16 { return l.Socket.LocalAddr().(*net.UDPAddr).AddrPort().Port() }

// A finder offers a connection the peer's UDP addresses. Both ends have one, and so
// both send, which opens the firewalls and NATs between them.
//
// Only the near end's paths last, and until then the far end's are standbys. Such a path is tied to the
// address that the far end called, so it would neither follow the near end's routes nor keep within its VPN.
type finder struct {
	conn   *transport.Conn
	links  []link
	family peer.Family
	near   bool
	// onlySeen, for --udp-host, neither tells nor takes any further address.
	onlySeen bool
	search   func(context.Context, int)

	seen      atomic.Pointer[[]netip.AddrPort] // by which ssh knows the peer
	filter    routeFilter
	sshRoutes sshRoutes
}

// newFinder gives the links to the connection.
func newFinder(conn *transport.Conn, links []link, family peer.Family) *finder {
	for _, l := range links {
		if conn.SetSocketRole(l.Socket, l.Role) != nil { // the connection has ended
			l.Socket.Close()
		}
	}
	return &finder{conn: conn, links: links, family: family, sshRoutes: make(sshRoutes)}
}

// see names the addresses by which ssh knows the peer now. A NAT may have kept the port.
func (f *finder) see(ips []netip.Addr, port uint16) {
	var seen []netip.AddrPort
	for _, ip := range ips {
		seen = append(seen, netip.AddrPortFrom(ip.Unmap(), port))
	}
	f.seen.Store(&seen)
	f.find()
}

func (f *finder) find() { f.conn.FindPaths(transport.Finder{Offer: f.offer, Search: f.search}) }

// watchRoutes has the connection ask again when this machine's routes or addresses may have changed.
func (f *finder) watchRoutes(ctx context.Context) {
	var last []netip.Addr
	for askedAt := time.Now(); peer.Pause(ctx, routeGap); {
		var sources []netip.Addr
		for _, a := range *f.seen.Load() {
			sources = append(sources, lookup.SourceTowards(a.Addr()))
		}
		if !slices.Equal(sources, last) || time.Since(askedAt) >= addressGap {
			last, askedAt = sources, time.Now()
			f.find()
		}
	}
}

// offer judges the peer's own addresses by those that ssh knows.
func (f *finder) offer(announced []netip.AddrPort) (paths []transport.PathConfig, own []netip.AddrPort) {
	seen, routes := *f.seen.Load(), lookup.ReadInterfaces()
	allows := func(a netip.AddrPort) bool {
		return (!f.onlySeen || includes(seen, a.Addr())) && f.filter.allows(a.Addr(), seen, routes.Towards)
	}
	role := transport.PathOrdinary
	if f.near {
		paths = f.review(allows, interfacesTowards(seen, routes.Towards))
	} else {
		role = transport.PathStandby
		seen = withPortsOf(announced, seen)
	}
	for _, address := range candidates(seen, announced, f.family) {
		for _, l := range f.links {
			if allows(address) {
				paths = append(paths, transport.PathConfig{Socket: l.Socket, Remote: net.UDPAddrFromAddrPort(address), Role: role})
			}
		}
	}
	if f.onlySeen {
		return paths, nil
	}
	return paths, f.ownAddresses(routes, interfaceFilter(seen, routes.Towards))
}

// ownAddresses gives a socket on all of this machine's addresses only those of the
// interface that ssh uses, or the peer would send by the other links.
func (f *finder) ownAddresses(routes lookup.Interfaces, onTheWay func(name string) bool) (own []netip.AddrPort) {
	for _, l := range f.links {
		local := l.Socket.LocalAddr().(*net.UDPAddr)
		routed := local.IP.IsUnspecified() && local.Zone == ""
		addresses := slices.DeleteFunc(lookup.Receivers(local), func(a netip.AddrPort) bool {
			return !f.family.Has(a.Addr()) || routed && !onTheWay(routes[a.Addr()])
		})
		own = append(own, addresses[:min(len(addresses), maxAddresses/len(f.links))]...)
	}
	return own
}

// review removes the paths that go the wrong way, and those that the far end has opened. It offers the ways
// that are allowed, since one of the far end's may be the only word of a port that a NAT has chosen.
func (f *finder) review(allows func(netip.AddrPort) bool, interfaces []string) (kept []transport.PathConfig) {
	paths := f.conn.Paths()
	for id, role := range f.sshRoutes.newRoles(paths, interfaces) {
		f.conn.SetPathRole(id, role) // it may just have ended
	}
	for _, p := range paths {
		i := slices.IndexFunc(f.links, func(l link) bool { return isOn(p, l) })
		if i < 0 {
			continue
		}
		allowed := allows(p.Remote.(*net.UDPAddr).AddrPort())
		if !allowed || !nearOpened(p.ID) {
			f.conn.RemovePath(p.ID) // it may just have ended
		}
		if allowed && (p.RTT > 0 || p.Silence < keepUnanswered) {
			kept = append(kept, transport.PathConfig{Socket: f.links[i].Socket, Remote: p.Remote})
		}
	}
	return kept
}

func nearOpened(id transport.PathID) bool { return id%2 == 1 }

func isOn(p transport.Path, l link) bool {
	return p.State != transport.PathClosed && p.Local.String() == l.Socket.LocalAddr().String()
}

// withPortsOf adds each announced port to the seen addresses, as several of the peer's links may lie behind one NAT.
func withPortsOf(announced, seen []netip.AddrPort) []netip.AddrPort {
	all := slices.Clone(seen)
	for _, s := range seen {
		for _, a := range announced {
			all = append(all, netip.AddrPortFrom(s.Addr(), a.Port()))
		}
	}
	return all
}

// candidates returns the peer's addresses that are worth a probe. Its own word is not taken for a loopback address.
func candidates(seen, announced []netip.AddrPort, family peer.Family) (chosen []netip.AddrPort) {
	for i, a := range slices.Concat(seen, announced) {
		ip := a.Addr()
		usable := ip.IsGlobalUnicast() || i < len(seen) && (ip.IsLinkLocalUnicast() || ip.IsLoopback())
		if usable && a.Port() != 0 && family.Has(ip) && len(chosen) < maxAddresses && !slices.Contains(chosen, a) {
			chosen = append(chosen, a)
		}
	}
	return chosen
}

func closeLinks(links []link) {
	for _, l := range links {
		l.Socket.Close()
	}
}
