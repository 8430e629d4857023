package transport

import (
	"context"
	"net"
	"net/netip"
	"slices"
	"time"

	route "example.com/rudp/internal/proto/path"
	"example.com/rudp/internal/udp"
	"example.com/rudp/units"
)

const (
	// While no path works, a name is looked up again after firstLookupGap, and then ever less often.
	firstLookupGap = time.Second
	maxLookupGap   = 15 * time.Second
	// maxFound is how many paths a search adds, which leaves room for the program's own.
	maxFound = 16
)

// A finder offers a dialed connection its other links. While no path works, it also offers the
// other addresses of the peer's name. Those of other machines do no harm: they cannot answer a probe.
type finder struct {
	conn   *Conn
	dialer Dialer
	first  way // that the handshake took
	lookup func(context.Context) []netip.AddrPort
	known  []netip.AddrPort
	// sockets has one for each link, opened when it is needed. The endpoint's own has one family.
	sockets map[Link]net.PacketConn
	running bool // guarded by the connection's lock; the rest is the goroutine's
}

// A way is a link and an address of the peer's.
type way struct {
	link   Link
	remote netip.AddrPort
}

// addLinks gives the connection a path by each link, to the address that has answered.
// A link that is missing, or that cannot reach that address, is left out until the next search.
func (f *finder) addLinks() {
	_ = f.conn.SetSocketRole(nil, f.first.link.Role) // it fails only if the connection has ended
	for _, link := range f.dialer.Links {
		if link != f.first.link {
			_, _ = f.add(way{link, f.first.remote}, link.Role)
		}
	}
}

// add returns ErrNoPath if the way has a path already.
func (f *finder) add(w way, role PathRole) (PathID, error) {
	socket, err := f.socketFor(w)
	if err != nil {
		return 0, err
	}
	local, remote := f.conn.endpoint.LocalAddr(), net.UDPAddrFromAddrPort(w.remote)
	if socket != nil {
		local = socket.LocalAddr()
	}
	if slices.ContainsFunc(f.conn.Paths(), func(p Path) bool {
		return p.State != PathClosed && p.Local.String() == local.String() && p.Remote.String() == remote.String()
	}) {
		return 0, ErrNoPath
	}
	return f.conn.AddPath(PathConfig{Socket: socket, Remote: remote, Role: role})
}

// socketFor returns nil for the endpoint's own socket.
func (f *finder) socketFor(w way) (net.PacketConn, error) {
	if w.link == f.first.link && (w.link.Interface != "" || w.remote.Addr().Is4() == f.first.remote.Addr().Is4()) {
		return nil, nil
	}
	if socket := f.sockets[w.link]; socket != nil {
		return socket, nil
	}
	socket, err := udp.ListenOn(f.dialer.Network, w.link.Interface)
	if err != nil {
		return nil, err
	}
	if err := f.conn.SetSocketRole(socket, w.link.Role); err != nil {
		_ = socket.Close() // it was never used
		return nil, err
	}
	f.sockets[w.link] = socket
	return socket, nil
}

// start is called under the connection's lock.
func (f *finder) start() {
	if !f.running {
		f.running = true
		go f.run()
	}
}

func (f *finder) run() {
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	found := make(chan []netip.AddrPort)
	go f.lookUpOften(ctx, found)
	tried := f.offer()
	for changed := f.conn.PathsChanged(); !f.finish(tried); changed = f.conn.PathsChanged() {
		select {
		case <-changed:
		case f.known = <-found:
			tried = append(tried, f.offer()...)
		}
	}
}

func (f *finder) lookUpOften(ctx context.Context, found chan<- []netip.AddrPort) {
	for began := f.conn.now(); ctx.Err() == nil; {
		if remotes := f.lookup(ctx); len(remotes) > 0 {
			select {
			case found <- remotes:
			case <-ctx.Done():
			}
		}
		now := f.conn.now()
		select {
		case <-time.After(route.RetryAt(began, now, firstLookupGap, maxLookupGap).Sub(now)):
		case <-ctx.Done():
		}
	}
}

// offer adds a path for each way that has none.
func (f *finder) offer() (added []PathID) {
	ways := f.dialer.ways(f.known)
	for _, w := range ways[:min(len(ways), maxFound)] {
		if id, err := f.add(w, PathOrdinary); err == nil {
			added = append(added, id)
		}
	}
	return added
}

// finish reports whether the search is over, and then removes the paths that have come to nothing.
func (f *finder) finish(tried []PathID) (over bool) {
	c := f.conn
	ended := c.changePaths(func(now units.Time) error {
		over = c.core.Reachable()
		f.running = !over
		for _, p := range c.paths {
			if over && !p.core.Proven() && slices.Contains(tried, PathID(p.core.ID())) {
				c.core.RemovePath(now, p.core)
			}
		}
		return nil
	})
	return over || ended != nil
}
