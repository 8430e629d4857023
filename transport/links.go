package transport

import (
	"net"
	"slices"

	"example.com/rudp/internal/proto/packet"
	"example.com/rudp/internal/udp"
	"example.com/rudp/units"
)

// A Link is a way out of this machine, and what the paths by it may be used for.
type Link struct {
	// Interface is a name such as "wlan0", as for [InterfaceSocket]. The empty name follows the system's routes.
	Interface string
	Role      PathRole
}

// InterfaceSocket returns a UDP socket on a free port whose packets leave by one network
// interface, such as "wlan0", whatever the system's routes prefer. Give it to [NewEndpoint] or
// to [Conn.AddPath]. The Zone of its local address is the interface's name. If the interface
// is removed and another takes its name, as when a phone is plugged in again, the socket follows.
//
// It needs no privilege. It works on Linux, macOS and Windows, and elsewhere fails with [errors.ErrUnsupported].
func InterfaceSocket(name string) (net.PacketConn, error) { return udp.ListenOn("udp", name) }

// ListenPacket is [net.ListenPacket] for a UDP socket that only an endpoint will use. On Linux such a socket costs less for each packet.
func ListenPacket(network, address string) (net.PacketConn, error) {
	return udp.ListenOwned(network, address)
}

// A socketRole is the role that a connection gives to the paths by a socket.
type socketRole struct {
	via  *udp.Socket
	role PathRole
}

// SetSocketRole gives a role to the paths by a socket, unless they have a later one in the list of roles.
// That holds too for those that either end opens later. A nil socket is the endpoint's first, and
// any other is added as by [Endpoint.AddSocket].
//
// [PathBonded] goes to one path at a time, which works, because the paths of a socket share its link.
// [PathStandby], on an [InterfaceSocket], also keeps the connection's other sockets from following
// the system's routes onto that interface, for as long as those sockets are open.
func (c *Conn) SetSocketRole(socket net.PacketConn, role PathRole) error {
	if err := role.validate(); err != nil {
		return err
	}
	via, err := c.endpoint.adopt(socket)
	if err != nil {
		return err
	}
	c.mu.Lock()
	c.socketRoles = slices.DeleteFunc(c.socketRoles, func(r socketRole) bool { return r.via == via })
	c.mu.Unlock()
	if role == PathOrdinary {
		return nil
	}
	return c.changePaths(func(now units.Time) error {
		c.socketRoles = append(c.socketRoles, socketRole{via, role})
		c.applySocketRoles(now)
		return nil
	})
}

func (c *Conn) applySocketRoles(now units.Time) {
	for _, r := range c.socketRoles {
		paths := slices.DeleteFunc(slices.Clone(c.paths), func(p *connPath) bool { return p.to.Via != r.via || p.core.Removed() })
		if r.role == PathBonded {
			c.bondOne(now, paths)
			continue
		}
		if r.role == PathStandby {
			c.keepOff(c.endpoint.socketOf(udp.Path{Via: r.via}))
		}
		for _, p := range paths {
			if p.core.OwnRole() < packet.Role(r.role) {
				c.core.SetRole(now, p.core, packet.Role(r.role))
			}
		}
	}
}

// keepOff keeps the other sockets off a standby's interface, as a tethered phone may take the default route at any time.
func (c *Conn) keepOff(standby *udp.Socket) {
	if local, ok := standby.LocalAddr().(*net.UDPAddr); ok && local.Zone != "" {
		for _, p := range c.paths {
			c.endpoint.socketOf(p.to).KeepOff(local.Zone)
		}
	}
}

// bondOne moves the bond to one of a link's paths that works, unless it has such a path.
func (c *Conn) bondOne(now units.Time, paths []*connPath) {
	working := func(role PathRole) int {
		return slices.IndexFunc(paths, func(p *connPath) bool {
			s := c.pathStats(p)
			return s.Role == role && s.State.Works()
		})
	}
	next := working(PathOrdinary)
	if next < 0 || working(PathBonded) >= 0 {
		return
	}
	for _, p := range paths {
		if p.core.OwnRole() == packet.Bonded {
			c.core.SetRole(now, p.core, packet.Ordinary)
		}
	}
	c.core.SetRole(now, paths[next].core, packet.Bonded)
}
