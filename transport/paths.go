package transport

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"

	"example.com/rudp/internal/proto/conn"
	"example.com/rudp/internal/proto/packet"
	route "example.com/rudp/internal/proto/path"
	"example.com/rudp/internal/udp"
	"example.com/rudp/units"
)

// A PathID names a path of a connection. It is the same at both ends, and is never
// used again. The path of the handshake is 0. Of the others, the dialing end opens the odd ones.
type PathID int

// A PathRole says what a path may be used for. The peer is told, so it holds in both
// directions. Where the two ends set different roles, the later in this list holds.
type PathRole uint8

const (
	// PathOrdinary paths are used one at a time: the one that delivers most.
	PathOrdinary = PathRole(packet.Ordinary)
	// PathBonded paths are used all at once, in preference to any other. Add one for
	// each link. A recovery algorithm that is not Multipath uses one of them at a time.
	PathBonded = PathRole(packet.Bonded)
	// A PathFallback is used while no ordinary path works, or when a short trial shows
	// it to be twice as fast.
	PathFallback = PathRole(packet.Fallback)
	// A PathStandby is used only while no other path works. It suits a metered link.
	PathStandby = PathRole(packet.Standby)
)

func (r PathRole) String() string {
	if r > PathStandby {
		return fmt.Sprintf("PathRole(%d)", uint8(r))
	}
	return [...]string{"ordinary", "bonded", "fallback", "standby"}[r]
}

// MarshalText returns the role's name.
func (r PathRole) MarshalText() ([]byte, error) { return []byte(r.String()), nil }

func (r PathRole) validate() error {
	if r > PathStandby {
		return fmt.Errorf("%v is no role", r)
	}
	return nil
}

// A PathConfig describes a way to the peer.
type PathConfig struct {
	// Socket is what the path leaves by. The default is the endpoint's first socket.
	// Any other is added as by [Endpoint.AddSocket].
	Socket net.PacketConn
	// Remote is an address of the peer's. A [StreamSocket] needs none.
	Remote net.Addr
	Role   PathRole
}

// ErrNoPath means that a connection has no path with an ID, or no longer.
var ErrNoPath = errors.New("the connection has no such path")

// A connPath is the addresses and the socket of a path, whose protocol is in the core.
type connPath struct {
	core       *conn.Path
	to         udp.Path
	validation route.Validation[udp.Path]
	// redirected is where the application has chosen to send, if it has.
	redirected net.Addr
	offload    offloadCheck
	batch      *packet.Batch // sealed, and not yet taken by the socket
}

// AddPath gives the connection a further way to its peer, and does not wait for it to work. The peer
// accepts it by itself, on any socket of its endpoint.
//
// The address gets only small probes until it answers, for as long as the path is not
// removed. If both ends add each other's addresses, those probes open the NATs between them.
// To add a path again returns the same ID, and probes it at once. An end keeps 32 paths of
// its own: beyond that, the one that has been silent longest makes way.
func (c *Conn) AddPath(config PathConfig) (PathID, error) {
	id, err := c.addPath(config)
	if err != nil {
		return 0, fmt.Errorf("add path: %w", err)
	}
	return id, nil
}

func (c *Conn) addPath(config PathConfig) (id PathID, err error) {
	to, err := c.wayFor(config)
	if err != nil {
		return 0, err
	}
	err = c.changePaths(func(now units.Time) error {
		if p := c.pathTo(to); p != nil {
			c.core.SetRole(now, p.core, packet.Role(config.Role))
			id = PathID(p.core.ID())
			return nil
		}
		core, err := c.openPath(now, to, config.Role)
		if err == nil {
			id = PathID(core.ID())
		}
		return err
	})
	return id, err
}

// wayFor fails for a path that could never work.
func (c *Conn) wayFor(config PathConfig) (udp.Path, error) {
	if err := config.Role.validate(); err != nil {
		return udp.Path{}, err
	}
	to, err := c.endpoint.pathTo(config)
	if err != nil {
		return udp.Path{}, err
	}
	return to, c.endpoint.socketOf(to).Reaches(to)
}

// pathTo returns the path that takes a way, or nil. One that the peer has opened counts once its address is proven.
func (c *Conn) pathTo(to udp.Path) *connPath {
	for _, p := range c.paths {
		if p.leadsTo(to) && (c.core.Opened(p.core.ID()) || p.core.Proven()) {
			return p
		}
	}
	return nil
}

func (p *connPath) leadsTo(to udp.Path) bool {
	to.Local = p.to.Local
	return p.to == to && !p.core.Removed()
}

func (c *Conn) openPath(now units.Time, to udp.Path, role PathRole) (*conn.Path, error) {
	core, err := c.core.OpenPath(now, c.endpoint.routeTo(to), packet.Role(role))
	if err == nil {
		c.paths = append(c.paths, &connPath{core: core, to: to})
	}
	return core, err
}

// RemovePath ends a path, and tells the peer. What the path has in flight goes by the others.
// A connection that has no other lasts for [Config.IdleTimeout], in which it can be given one.
func (c *Conn) RemovePath(id PathID) error { return c.changePath(id, c.removePath) }

func (c *Conn) removePath(now units.Time, p *connPath) {
	c.sendAside(p.to, func(b *packet.Batch) { c.core.Farewell(now, p.core, b) })
	c.core.RemovePath(now, p.core)
}

// SetPathRole changes what a path may be used for.
func (c *Conn) SetPathRole(id PathID, role PathRole) error {
	if err := role.validate(); err != nil {
		return err
	}
	return c.changePath(id, func(now units.Time, p *connPath) { c.core.SetRole(now, p.core, packet.Role(role)) })
}

func (c *Conn) changePath(id PathID, change func(units.Time, *connPath)) error {
	return c.changePaths(func(now units.Time) error {
		i := slices.IndexFunc(c.paths, func(p *connPath) bool { return PathID(p.core.ID()) == id && !p.core.Removed() })
		if i < 0 {
			return ErrNoPath
		}
		change(now, c.paths[i])
		return nil
	})
}

// changePaths makes a change under the lock, once the handshake has finished, and sends what follows from it.
func (c *Conn) changePaths(change func(now units.Time) error) error {
	if err := c.WaitHandshake(context.Background()); err != nil {
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.ended {
		return net.ErrClosed
	}
	now := c.now()
	defer c.flush(now)
	return change(now)
}

func (c *Conn) removePathsVia(via *udp.Socket) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.ended {
		return
	}
	now := c.now()
	for _, p := range c.paths {
		if p.to.Via == via {
			c.core.RemovePath(now, p.core)
		}
	}
	c.flush(now)
}

// PathsChanged returns a channel that is closed at the next change: when a path is added,
// is removed, moves, or changes its role or state; when the peer has new addresses; or
// when the connection ends. Call it before [Conn.Paths], so that no change is missed.
func (c *Conn) PathsChanged() <-chan struct{} {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.ended {
		return c.gone
	}
	if c.pathsChanged == nil {
		c.pathsChanged = make(chan struct{})
	}
	return c.pathsChanged
}

// pathFor returns the path that a packet came by, which the peer may just have opened.
func (c *Conn) pathFor(core *conn.Path, from udp.Path) *connPath {
	for _, p := range c.paths {
		if p.core == core {
			return p
		}
	}
	p := &connPath{core: core, to: from}
	c.paths = append(c.paths, p)
	return p
}

// onPathsChanged catches up with the core.
func (c *Conn) onPathsChanged() {
	c.pathChanges = c.core.Changes()
	best := c.core.Best()
	c.paths = slices.DeleteFunc(c.paths, func(p *connPath) bool {
		gone := p.core.Removed() && p.core != best
		if gone {
			c.remember(p)
		}
		return gone
	})
	if c.path.core != best {
		c.path = c.pathFor(best, udp.Path{})
		c.log("changed paths")
	}
	c.tellPathsChanged()
}

func (c *Conn) tellPathsChanged() {
	if c.pathsChanged != nil {
		close(c.pathsChanged)
		c.pathsChanged = nil
	}
	if c.finding != nil {
		c.consultFinder()
	}
}
