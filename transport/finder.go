package transport

import (
	"context"
	"net/netip"
	"slices"
	"sync"
	"time"

	"example.com/rudp/internal/proto/conn"
	"example.com/rudp/internal/proto/packet"
	"example.com/rudp/internal/retry"
	"example.com/rudp/internal/udp"
	"example.com/rudp/units"
)

// maxOffered leaves room for the program's other paths, among the 32 that an end may have.
const maxOffered = 24

// A Finder tells a connection where its peer may be. The connection tests each path that it is offered, and chooses
// among those that work. Each function may be nil, may call the connection, and may run beside the other.
type Finder struct {
	// Offer returns the paths that are worth having now, and the addresses at which this end may be reached. The
	// first 24 of each count. It is given the peer's addresses, which are only the peer's word, and have no IPv6
	// zones. If both ends offer paths to those, the probes open the NATs between them.
	Offer func(peer []netip.AddrPort) (paths []PathConfig, own []netip.AddrPort)
	// Search does slow work, such as to look up a name. It is called while no path works, at gaps that grow
	// to two seconds. Its attempts count from 0 in each outage, and its context ends with the outage.
	Search func(ctx context.Context, attempt int)
}

// A finding is a connection's Finder, and what has come of it. It has no goroutine while nothing changes.
type finding struct {
	// These are guarded by the connection's lock.
	Finder
	offerDue  bool
	endOutage context.CancelFunc // nil while a path works
	own, peer []netip.AddrPort
	// opened has each way on offer, with the path that was opened for it. That is nil if there was one already.
	opened map[udp.Path]*conn.Path

	offering, searching sync.Mutex // held for each call
}

// FindPaths gives the connection a Finder, in place of any that it has. [Dial] gives it one for a name, or for several links.
// Offer is asked at once, after each Search, and whenever [Conn.PathsChanged] signals. Call FindPaths again to ask it once more.
//
// A path is added when it is first offered, and removed if it does not work when the offer is withdrawn.
// When the addresses of either end change, every path on offer is probed at once, or added again if it has ended.
func (c *Conn) FindPaths(f Finder) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.finding == nil {
		c.finding = new(finding)
	}
	c.finding.Finder = f
	c.consultFinder()
}

// consultFinder is called under the lock, after each change.
func (c *Conn) consultFinder() {
	f := c.finding
	outage := !c.ended && !c.core.Reachable()
	switch {
	case outage && f.endOutage == nil && f.Search != nil:
		var ctx context.Context
		ctx, f.endOutage = context.WithCancel(context.Background())
		go c.search(ctx, f.Search)
	case !outage && f.endOutage != nil:
		f.endOutage()
		f.endOutage = nil
	}
	if !c.ended && !f.offerDue {
		f.offerDue = true
		go c.takeOffer()
	}
}

func (c *Conn) search(outage context.Context, search func(context.Context, int)) {
	c.finding.searching.Lock()
	defer c.finding.searching.Unlock()
	for began, attempt := time.Now(), 0; outage.Err() == nil; attempt++ {
		next := time.After(retry.Gap(began, time.Now(), retry.UsualGap))
		search(outage, attempt)
		c.takeOffer()
		select {
		case <-next:
		case <-outage.Done():
		}
	}
}

// takeOffer leaves out the paths that cannot be added now. The next offer tries them again.
func (c *Conn) takeOffer() {
	f := c.finding
	_ = c.WaitHandshake(context.Background()) // a failure shows below
	f.offering.Lock()
	defer f.offering.Unlock()
	c.mu.Lock()
	f.offerDue = false
	offer, ended := f.Offer, c.ended
	peer := usable(c.core.PeerAddresses())
	c.mu.Unlock()
	if offer == nil || ended {
		return
	}
	paths, own := offer(slices.Clone(peer))
	own = usable(own)
	var ways []udp.Path
	roles := make(map[udp.Path]PathRole)
	for _, config := range paths {
		if to, err := c.wayFor(config); err == nil && len(ways) < maxOffered && !slices.Contains(ways, to) {
			ways = append(ways, to)
			roles[to] = config.Role
		}
	}
	_ = c.changePaths(func(now units.Time) error { // it fails only if the connection has ended
		moved := !slices.Equal(own, f.own)
		if moved {
			c.core.Announce(now, own)
		}
		c.withdrawAllBut(now, ways)
		for _, to := range ways {
			c.tryWay(now, to, roles[to], moved || !slices.Equal(peer, f.peer))
		}
		f.own, f.peer = own, peer
		return nil
	})
}

func (c *Conn) withdrawAllBut(now units.Time, ways []udp.Path) {
	before := c.finding.opened
	c.finding.opened = make(map[udp.Path]*conn.Path)
	var withdrawn []*conn.Path
	for to, opened := range before {
		if slices.Contains(ways, to) {
			c.finding.opened[to] = opened
		} else {
			withdrawn = append(withdrawn, opened)
		}
	}
	for _, p := range c.paths {
		if slices.Contains(withdrawn, p.core) && !c.pathStats(p).State.Works() {
			c.removePath(now, p)
		}
	}
}

// tryWay does not replace a path that has ended, unless afresh: the peer may remove each one as it comes.
func (c *Conn) tryWay(now units.Time, to udp.Path, role PathRole, afresh bool) {
	opened, known := c.finding.opened[to]
	switch p := c.pathTo(to); {
	case p == nil && (afresh || opened == nil):
		opened, _ = c.openPath(now, to, role) // it fails only when the path numbers have run out
	case p != nil && (afresh || !known):
		c.core.SetRole(now, p.core, p.core.OwnRole()) // which probes it
	}
	c.finding.opened[to] = opened
}

// usable returns the first distinct addresses that stand for one host each, as many as can be announced.
func usable(addresses []netip.AddrPort) (kept []netip.AddrPort) {
	for _, a := range addresses {
		ip := a.Addr().Unmap()
		a = netip.AddrPortFrom(ip, a.Port())
		unicast := ip.IsGlobalUnicast() || ip.IsLoopback() || ip.IsLinkLocalUnicast()
		if unicast && a.Port() != 0 && len(kept) < packet.MaxAddresses && !slices.Contains(kept, a) {
			kept = append(kept, a)
		}
	}
	return kept
}
