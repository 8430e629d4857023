package login

import (
	"context"
	"net"
	"net/netip"
	"slices"
	"time"

	"example.com/rudp/cmd/rudpcat/internal/peer"
	"example.com/rudp/internal/udp"
	"example.com/rudp/relay"
	"example.com/rudp/transport"
)

const (
	// maxAddresses bounds what one end announces, and what a peer can make it probe from each link.
	maxAddresses = 12
	// An end looks this often for a change in its addresses and routes, and more often while no path works.
	searchGap, urgentSearchGap = 5 * time.Second, time.Second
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
	offers   chan []netip.AddrPort

	seen       []netip.AddrPort // by which ssh knows the peer
	own, peers []netip.AddrPort // as last announced
	filter     routeFilter
	sshRoutes  sshRoutes
}

// newFinder gives the links to the connection.
func newFinder(conn *transport.Conn, links []link, family peer.Family) *finder {
	for _, l := range links {
		if conn.SetSocketRole(l.Socket, l.Role) != nil { // the connection has ended
			l.Socket.Close()
		}
	}
	return &finder{conn: conn, links: links, family: family, sshRoutes: make(sshRoutes), offers: make(chan []netip.AddrPort)}
}

// offer names the addresses by which ssh knows the peer now. A NAT may have kept the port.
func (f *finder) offer(ips []netip.Addr, port uint16) {
	var seen []netip.AddrPort
	for _, ip := range ips {
		seen = append(seen, netip.AddrPortFrom(ip.Unmap(), port))
	}
	select {
	case f.offers <- seen:
	case <-f.conn.Done():
	}
}

// run starts at the first offer, by which it judges the peer's own addresses.
func (f *finder) run(ctx context.Context) {
	select {
	case f.seen = <-f.offers:
	case <-ctx.Done():
		return
	}
	f.announce()
	f.addPaths(nil)
	search := time.NewTicker(urgentSearchGap)
	defer search.Stop()
	for {
		changed := f.conn.PathsChanged()
		if peers := f.conn.PeerAddresses(); !slices.Equal(peers, f.peers) {
			f.peers = peers
			f.addPaths(nil)
		}
		if f.near {
			f.review()
		}
		if peer.Unreachable(f.conn.Paths()) {
			search.Reset(urgentSearchGap)
		}
		select {
		case seen := <-f.offers:
			if len(seen) > 0 {
				f.seen = seen
			}
			f.announce()
			f.addPaths(nil)
		case <-search.C:
			search.Reset(searchGap)
			f.search()
		case <-changed:
		case <-f.conn.Done():
			return
		case <-ctx.Done():
			return
		}
	}
}

// search tries every address at once on a new network. While UDP fails, it also
// replaces the paths that have been removed, as their probes hold a firewall open.
func (f *finder) search() {
	moved := f.announce()
	switch paths := f.conn.Paths(); {
	case moved:
		f.addPaths(nil)
	case !udpWorks(paths):
		f.addPaths(paths)
	}
}

// announce reports whether this machine's addresses have changed. A socket on all of them
// shows only those of the interface that ssh uses, or the peer would send by the other links.
func (f *finder) announce() (changed bool) {
	routes := udp.ReadInterfaces()
	onTheWay := interfaceFilter(f.seen, routes.Towards)
	var own []netip.AddrPort
	for _, l := range f.links {
		local := l.Socket.LocalAddr().(*net.UDPAddr)
		routed := local.IP.IsUnspecified() && local.Zone == ""
		addresses := slices.DeleteFunc(relay.LocalAddresses(local), func(a netip.AddrPort) bool {
			return !f.family.Has(a.Addr()) || routed && !onTheWay(routes[a.Addr()])
		})
		own = append(own, addresses[:min(len(addresses), maxAddresses/len(f.links))]...)
	}
	changed = !slices.Equal(own, f.own)
	f.own = own
	if changed && !f.onlySeen {
		f.conn.Announce(own) // it fails only when the connection has ended
	}
	return changed
}

// addPaths leaves out the given paths. It makes the connection probe any other again that it has already.
func (f *finder) addPaths(except []transport.Path) {
	if !f.near { // to add one of the near end's paths again would change its role
		except = append(except, slices.DeleteFunc(f.conn.Paths(), func(p transport.Path) bool { return !nearOpened(p.ID) })...)
	}
	towards := udp.ReadInterfaces().Towards
	for _, address := range candidates(f.seen, f.peers, f.family) {
		if !f.allows(address.Addr(), towards) {
			continue
		}
		for _, l := range f.links {
			if !slices.ContainsFunc(except, func(p transport.Path) bool { return isOn(p, l) && remoteOf(p) == address }) {
				f.addPath(l, address)
			}
		}
	}
}

func (f *finder) addPath(l link, address netip.AddrPort) {
	path := transport.PathConfig{Socket: l.Socket, Remote: net.UDPAddrFromAddrPort(address)}
	if !f.near {
		path.Role = transport.PathStandby
	}
	id, err := f.conn.AddPath(path)              // a socket may not reach the address's family, or may have been given up
	if err == nil && !f.near && nearOpened(id) { // it was there already, and its role is the near end's choice
		f.conn.SetPathRole(id, transport.PathOrdinary)
	}
}

func nearOpened(id transport.PathID) bool { return id%2 == 1 }

func (f *finder) allows(ip netip.Addr, towards func(netip.Addr) string) bool {
	return (!f.onlySeen || includes(f.seen, ip)) && f.filter.allows(ip, f.seen, towards)
}

// review removes the paths that go the wrong way, and puts one of this end's in the place of
// each that the far end has opened. That may be the only word of a port that a NAT has chosen.
func (f *finder) review() {
	towards := udp.ReadInterfaces().Towards
	for id, role := range f.sshRoutes.newRoles(f.conn.Paths(), interfacesTowards(f.seen, towards)) {
		f.conn.SetPathRole(id, role) // it may just have ended
	}
	for _, l := range f.links {
		for _, p := range f.conn.Paths() {
			if !isOn(p, l) {
				continue
			}
			allowed := f.allows(remoteOf(p).Addr(), towards)
			farOpened := !nearOpened(p.ID)
			if farOpened || !allowed {
				f.conn.RemovePath(p.ID) // it may just have ended
			}
			if farOpened && allowed {
				f.addPath(l, remoteOf(p))
			}
		}
	}
}

func isOn(p transport.Path, l link) bool {
	return p.State != transport.PathClosed && p.Local.String() == l.Socket.LocalAddr().String()
}

func remoteOf(p transport.Path) netip.AddrPort {
	address, _ := netip.ParseAddrPort(p.Remote.String()) // a path over ssh has none
	return address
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
