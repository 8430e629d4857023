package conn

import (
	"errors"
	"math"
	"slices"
	"time"

	"example.com/rudp/internal/proto/packet"
	"example.com/rudp/internal/proto/path"
	"example.com/rudp/internal/proto/secure"
	"example.com/rudp/internal/proto/sequence"
	"example.com/rudp/internal/rangeset"
	"example.com/rudp/units"
	"example.com/rudp/wire"
)

// maxOwnPaths is how many paths an end keeps of those that it has opened. It keeps twice
// as many of the peer's, since word of a removal may be lost.
const maxOwnPaths = 32

// ErrPathNumbers means that an end has opened all the paths that it can number.
var ErrPathNumbers = errors.New("the connection has opened its 32,767 paths")

// A Path is one way to the peer, with its own keys, orders, ACKs and congestion control.
// The caller knows its addresses.
type Path struct {
	learned    path.Path
	peerID     packet.ConnID
	seal, open secure.Ratchet
	sender     *sequence.Sender
	acker      *sequence.Acker
	decoder    *decoder // nil unless coded segments have come lately
	monitor    path.Monitor
	candidate  path.Candidate
	rttProbe   rttProbe

	// proven says that the peer receives at the path's address. Until then the address
	// gets only probes, or challenges if the peer has opened the path.
	proven         bool
	removed        bool
	lossyHandshake bool
	chosen         bool
	role, peerRole packet.Role
	response       response // waiting to be sent

	// aloneAt is when the path that this one has replaced has nothing more in flight. What
	// arrives sooner may have gone through that.
	aloneAt         units.Time
	longestPause    time.Duration // after which its flight arrived after all
	heardAt, dataAt units.Time
	counts          pathCounts
}

// ID returns the path's number.
func (p *Path) ID() packet.PathID { return p.learned.ID }

// Removed reports whether the path has ended.
func (p *Path) Removed() bool { return p.removed }

// Proven reports whether the peer is known to receive at the path's address.
func (p *Path) Proven() bool { return p.proven }

// OwnRole returns the role that this end has given the path.
func (p *Path) OwnRole() packet.Role { return p.role }

// SmallOnly reports whether the path answers small probes, and none of full size.
func (p *Path) SmallOnly() bool { return p.monitor.SmallOnly() }

// HeardAt returns when a packet last arrived on the path, or else when it was added.
func (p *Path) HeardAt() units.Time { return p.heardAt }

func (p *Path) usable() bool { return p.proven && !p.removed }

// pathSet is what a connection knows of its paths as a whole.
type pathSet struct {
	paths []*Path
	// best is the policy's choice. It stays among the paths, even if removed, until another works.
	best *Path
	// latest has brought the latest packet that was no probe. It is the likeliest to work
	// for an end that sends no data, and so does not test its own choice.
	latest *Path
	// slowest has the longest round trip of those that bring data.
	slowest *Path
	changes int

	sealRoot, openRoot secure.Secret
	several            *severalPaths // nil until there is a second path, or a probe to send
}

type severalPaths struct {
	policy     path.Policy
	candidates []*path.Candidate
	since      units.Time
	reviewAt   units.Time
	failedAt   units.Time // when a path in use last fell silent
	sparing    bool
	flow       int        // segments that have arrived, less those spent on telling that they had stopped
	flowEnd    units.Time // unless more arrive

	opened int // by this end
	// spent holds the numbers of removed paths. To open one again would repeat its nonces.
	spent   rangeset.Set
	retired Stats

	own, peers announcement
}

// Best returns the path that the policy prefers.
func (c *Conn) Best() *Path { return c.best }

// Reachable reports whether any path works.
func (c *Conn) Reachable() bool { return c.best.monitor.Working() }

// Changes counts the changes to the paths, their states and the peer's addresses.
func (c *Conn) Changes() int { return c.changes }

// Opened reports whether this end has opened a path. The first is the client's.
func (c *Conn) Opened(id packet.PathID) bool { return (id == 0 || id%2 == 1) == c.life.client }

func (c *Conn) find(id packet.PathID) *Path {
	for _, p := range c.paths {
		if p.ID() == id {
			return p
		}
	}
	return nil
}

// newPath returns a path without keys or a sender.
func (c *Conn) newPath(now units.Time, learned path.Path, state path.State) *Path {
	p := &Path{
		learned: learned, acker: sequence.NewAcker(c.peer.Acks), rttProbe: newRTTProbe(now, 0), heardAt: now,
		monitor: path.NewMonitor(now, state),
	}
	c.paths = append(c.paths, p)
	return p
}

// OpenPath adds a path, and starts to probe it. The handshake must have finished.
func (c *Conn) OpenPath(now units.Time, route Route, role packet.Role) (*Path, error) {
	s := c.share(now)
	if s.opened == math.MaxUint16/2 {
		return nil, ErrPathNumbers
	}
	s.opened++
	id := packet.PathID(2 * s.opened)
	if c.life.client {
		id--
	}
	p := c.addPath(now, id, route, c.openingKeys(id))
	p.role = role
	p.monitor.Ask(now)
	return p, nil
}

func (c *Conn) openingKeys(id packet.PathID) secure.Ratchet {
	keys := secure.NewRatchet(c.openRoot.ForPath(id))
	keys.Reach(c.config.Sequence.FirstOrder)
	return keys
}

// peerMayOpen reports whether an unknown path is one that the peer may be opening.
func (c *Conn) peerMayOpen(id packet.PathID) bool {
	return c.early == nil && !c.Opened(id) && (c.several == nil || !c.several.spent.Gap(numberOf(id)).Empty())
}

// numberOf maps each end's path numbers to consecutive positions, so that a set of them stays small.
func numberOf(id packet.PathID) wire.Range {
	start := wire.Seq(id%2)<<16 + wire.Seq(id/2)
	return wire.Range{Start: start, End: start + 1}
}

func (c *Conn) addPath(now units.Time, id packet.PathID, route Route, open secure.Ratchet) *Path {
	s := c.share(now)
	c.makeRoom(now, c.Opened(id))
	learned := c.config.NewPath(route, 0)
	learned.ID = id
	p := c.newPath(now, learned, path.Probing)
	p.peerID = c.peer.ID.OnPath(id)
	p.seal, p.open = secure.NewRatchet(c.sealRoot.ForPath(id)), open
	p.sender = c.space.AddSender(now, &p.learned)
	s.candidates = append(s.candidates, &p.candidate)
	c.changes++
	return p
}

// share prepares for probes and further paths.
func (c *Conn) share(now units.Time) *severalPaths {
	if c.several == nil {
		c.several = &severalPaths{since: now, candidates: []*path.Candidate{&c.best.candidate}}
		c.several.policy.Concurrent = c.config.Sequence.Recovery.Multipath
		if !c.best.monitor.Working() {
			c.best.monitor.Ask(now)
		}
		c.review(now)
	}
	return c.several
}

// makeRoom removes the path of one end that has been silent longest, if that end has too many.
func (c *Conn) makeRoom(now units.Time, own bool) {
	room := 2 * maxOwnPaths
	if own {
		room = maxOwnPaths
	}
	var stalest *Path
	for _, p := range c.paths {
		if p.ID() == 0 || c.Opened(p.ID()) != own {
			continue
		}
		room--
		if p != c.best && (stalest == nil || p.lastSign() < stalest.lastSign()) {
			stalest = p
		}
	}
	if room <= 0 {
		c.RemovePath(now, stalest)
	}
}

// lastSign returns when the path was last heard. One that has never worked counts as heard long ago.
func (p *Path) lastSign() units.Time {
	if state, _ := p.monitor.State(); state == path.Probing {
		return p.heardAt - units.Never/2
	}
	return p.heardAt
}

// RemovePath ends a path. What it has in flight goes by the others.
func (c *Conn) RemovePath(now units.Time, p *Path) {
	if p.removed {
		return
	}
	c.share(now).spent.Add(numberOf(p.ID()))
	p.removed = true
	p.dropDecoder()
	p.monitor.Enter(now, path.Silent)
	c.changes++
	c.review(now)
}

// forgetRemoved drops the removed paths, once the policy has left them.
func (c *Conn) forgetRemoved() {
	s := c.several
	c.paths = slices.DeleteFunc(c.paths, func(p *Path) bool {
		if !p.removed || p == c.best {
			return false
		}
		p.sender.Remove()
		s.candidates = slices.DeleteFunc(s.candidates, func(k *path.Candidate) bool { return k == &p.candidate })
		s.retired.add(c.pathTotals(p))
		c.changes++
		return true
	})
}

// SetRole changes what this end lets a path be used for, and tells the peer.
func (c *Conn) SetRole(now units.Time, p *Path, role packet.Role) {
	c.share(now)
	p.role = role
	c.changes++
	if p.proven || c.Opened(p.ID()) { // else the address may get only challenges
		p.monitor.Ask(now)
	}
	c.review(now)
}

// effectiveRole is the more restrictive of the two ends' roles. A byte stream is at best a fallback.
func (p *Path) effectiveRole() packet.Role {
	if p.learned.Route.Reliable {
		return max(p.role, p.peerRole, packet.Fallback)
	}
	return max(p.role, p.peerRole)
}

// Migrate forgets what was learned of a path's old route.
func (c *Conn) Migrate(p *Path, route Route) {
	p.learned.Migrate(route)
	p.sender.OnMigrate()
}

// OnMoved notes that a path has a new address, at which the peer is known to receive.
func (c *Conn) OnMoved(now units.Time, p *Path) {
	if p.proven {
		p.acker.Demand(now) // earlier ACKs went to the old address
	}
	p.proven = true
	c.changes++
	if c.several != nil && !p.monitor.Working() {
		p.monitor.OnProven()
		p.monitor.Ask(now)
	}
}

// replyPath returns the path for an ACK or a last word that no packet has asked for.
func (c *Conn) replyPath() *Path {
	if c.latest.usable() && c.latest.monitor.Working() {
		return c.latest
	}
	return c.best
}

// Acknowledge makes an ACK due.
func (c *Conn) Acknowledge(now units.Time) { c.replyPath().acker.Demand(now) }
