package transport

import (
	"context"
	"net"
	"net/netip"
	"slices"
	"sync/atomic"

	"example.com/rudp/internal/udp"
)

// A dialFinder offers a dialed connection its other links. While no path works, it also offers the
// other addresses of the peer's name. Those of other machines do no harm: they cannot answer a probe.
type dialFinder struct {
	conn   *Conn
	dialer Dialer
	first  way // that the handshake took
	lookup func(context.Context) []netip.AddrPort
	known  atomic.Pointer[[]netip.AddrPort]
	// sockets has one for each link, opened when it is needed. The endpoint's own has one family.
	sockets map[Link]net.PacketConn
}

func (d *dialFinder) search(ctx context.Context, _ int) {
	if remotes := d.lookup(ctx); len(remotes) > 0 {
		d.known.Store(&remotes)
	}
}

func (d *dialFinder) offer([]netip.AddrPort) (paths []PathConfig, _ []netip.AddrPort) {
	remotes := []netip.AddrPort{d.first.remote}
	if !slices.ContainsFunc(d.conn.Paths(), func(p Path) bool { return p.State.Works() }) {
		remotes = append(remotes, *d.known.Load()...)
	}
	for _, w := range d.dialer.ways(remotes) {
		if socket, err := d.socketFor(w); err == nil && w != d.first { // a link may be unplugged
			paths = append(paths, PathConfig{Socket: socket, Remote: net.UDPAddrFromAddrPort(w.remote)})
		}
	}
	return paths, nil
}

// socketFor returns nil for the endpoint's own socket.
func (d *dialFinder) socketFor(w way) (net.PacketConn, error) {
	if w.link == d.first.link && (w.link.Interface != "" || w.remote.Addr().Is4() == d.first.remote.Addr().Is4()) {
		return nil, nil
	}
	if socket := d.sockets[w.link]; socket != nil {
		return socket, nil
	}
	socket, err := udp.ListenOn(d.dialer.Network, w.link.Interface)
	if err != nil {
		return nil, err
	}
	if err := d.conn.SetSocketRole(socket, w.link.Role); err != nil {
		_ = socket.Close() // it was never used
		return nil, err
	}
	d.sockets[w.link] = socket
	return socket, nil
}
