package udp

import (
	"cmp"
	"maps"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"example.com/rudp/internal/lookup"
)

// routeLifetime is how long a socket that keeps off an interface trusts a look-up of a route.
const routeLifetime = 100 * time.Millisecond

// maxEarlier bounds the addresses whose routes a detour remembers.
const maxEarlier = 256

// A detour lets a socket follow the system's routes, except where they lead by a barred
// interface. The socket then leaves by the interface that the routes last led by.
type detour struct {
	towards func(netip.Addr) string
	bind    func(name string) error // the empty name gives the socket back to the routes

	mu     sync.Mutex
	barred []string
	routes map[netip.Addr]string
	readAt time.Time // of the oldest route
	// earlier is the latest interface towards each address that is not barred, and last that towards any.
	earlier map[netip.Addr]string
	last    string
	bound   string
}

// KeepOff stops a socket that follows the system's routes from following them onto an interface. It does
// nothing on a socket that is tied to an interface or an address, or that is not the system's.
func (s *Socket) KeepOff(name string) {
	conn, ok := asSystemConn(s.conn)
	if !ok || s.bound != nil || !s.local().IsUnspecified() {
		return
	}
	s.detour.CompareAndSwap(nil, &detour{
		towards: cachedTowards(),
		bind:    func(name string) error { return s.bindTo(conn, name) },
	})
	s.detour.Load().bar(name)
}

func (s *Socket) bindTo(conn systemConn, name string) (err error) {
	device := new(net.Interface) // index 0 unties the socket
	if name != "" {
		device, err = net.InterfaceByName(name)
	}
	if err == nil {
		control(conn, func(fd uintptr) { err = bindToInterface(fd, device, s.isIPv6()) })
	}
	return err
}

// cachedTowards is [lookup.Interfaces.Towards], and reads the interfaces again only for a new source address.
func cachedTowards() func(netip.Addr) string {
	var names lookup.Interfaces
	return func(ip netip.Addr) string {
		source := lookup.SourceTowards(ip)
		if source.IsValid() && names[source] == "" {
			names = lookup.ReadInterfaces()
		}
		return names[source]
	}
}

func (d *detour) bar(name string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if slices.Contains(d.barred, name) {
		return
	}
	d.barred = append(d.barred, name)
	maps.DeleteFunc(d.earlier, func(_ netip.Addr, earlier string) bool { return earlier == name })
	if d.last == name {
		d.last = ""
	}
}

// steer prepares the socket for a send to an address, and reports whether that may go ahead.
func (d *detour) steer(now time.Time, to netip.Addr) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	stale := now.Sub(d.readAt) >= routeLifetime
	if stale {
		d.routes = make(map[netip.Addr]string)
		d.readAt = now
	}
	name, known := d.routes[to]
	if !known {
		name = d.towards(to)
		d.routes[to] = name
	}
	want := ""
	if slices.Contains(d.barred, name) {
		want = cmp.Or(d.earlier[to], d.last)
	} else if !known && name != "" && !to.IsLoopback() {
		d.remember(to, name)
	}
	// An interface may have been made anew, under another index.
	if want != d.bound || stale && want != "" {
		if d.bind(want) != nil {
			return false
		}
		d.bound = want
	}
	return true
}

func (d *detour) remember(to netip.Addr, name string) {
	if d.earlier == nil || len(d.earlier) >= maxEarlier {
		d.earlier = make(map[netip.Addr]string)
	}
	d.earlier[to] = name
	d.last = name
}
