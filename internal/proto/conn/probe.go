package conn

import (
	"net/netip"
	"slices"
	"time"

	"example.com/rudp/internal/proto/packet"
	"example.com/rudp/internal/proto/path"
	"example.com/rudp/units"
	"example.com/rudp/wire"
)

const (
	// urgentProbeGap is the longest wait for a path that is missed.
	urgentProbeGap = 1500 * time.Millisecond
	// maxProbeGap still keeps a gateway open that forgets after 30 s, so two ends
	// that punch need no common clock.
	maxProbeGap = 15 * time.Second
	// passedOverGap is how often a path is timed that the scheduler finds too slow.
	passedOverGap = time.Second
)

// An announcement is the addresses at which an end may be reached.
type announcement struct {
	addresses []netip.AddrPort
	edition   uint32
	arrived   bool
}

// A response answers a challenge. The zero value is none.
type response struct {
	nonce   packet.Nonce
	arrival uint32
}

// attachResponse moves any response that waits into a packet's options.
func (p *Path) attachResponse(control *packet.Control) {
	control.Response, control.Arrival = p.response.nonce, p.response.arrival
	p.response = response{}
}

// Announce tells the peer at most [packet.MaxAddresses] addresses, in place of any told before.
func (c *Conn) Announce(now units.Time, addresses []netip.AddrPort) {
	own := &c.share(now).own
	*own = announcement{addresses: slices.Clone(addresses), edition: own.edition + 1}
	for _, p := range c.paths {
		if p.monitor.Working() {
			p.monitor.Ask(now)
		}
	}
}

// PeerAddresses returns what the peer has announced last.
func (c *Conn) PeerAddresses() []netip.AddrPort {
	if c.several == nil {
		return nil
	}
	return slices.Clone(c.several.peers.addresses)
}

// probeAt returns when a path is to be probed: again and again until it answers, and
// then now and then, which keeps its gateways open.
func (c *Conn) probeAt(p *Path) units.Time {
	switch {
	case c.several == nil, p.removed, c.closing.last:
		return units.Never
	case p.monitor.Asking():
		return p.monitor.ProbeAt()
	case !p.proven, !c.space.Shared():
		return units.Never
	case c.life.active && p.sender.InUse() && p != c.best:
		return p.monitor.AnsweredAt().Add(passedOverGap + p.sender.RoundTime())
	case c.life.keepAlive == 0:
		return units.Never
	}
	return p.monitor.AnsweredAt().Add(c.life.keepAlive)
}

// sendProbe sends a challenge, with this end's role for the path.
func (c *Conn) sendProbe(now units.Time, p *Path, b *packet.Batch) {
	if !p.monitor.Asking() {
		p.monitor.Ask(now)
	}
	maxGap := maxProbeGap
	if !c.Reachable() || p.proven && c.Opened(p.ID()) {
		maxGap = urgentProbeGap
	}
	probe := p.monitor.NextProbe(now, p.learned.RTT.Min*3/2, maxGap)
	control := packet.Control{Challenge: probe.Nonce, Probe: &packet.Probe{Role: p.role, SmallOnly: !probe.Full && p.monitor.SmallOnly()}}
	if own := &c.several.own; !own.arrived && (probe.Full || p.monitor.Working()) {
		probe.Edition = own.edition
		control.Probe.Edition, control.Probe.Addresses = own.edition, own.addresses
	}
	c.beginOptions(p, control)
	if probe.Full {
		c.outgoing.PadTo(packet.BaseSize)
	}
	c.emit(p, b, p.sender.Skip(now), wire.Range{}, false)
	if p.monitor.InTrain() && p.effectiveRole() != packet.Standby && !b.Full() {
		c.sendProbe(now, p, b)
	}
}

// Challenge adds a packet that asks the peer to prove that it receives wherever
// the packet is sent. It is less than twice the size of any packet that prompts it.
func (c *Conn) Challenge(now units.Time, p *Path, b *packet.Batch, nonce packet.Nonce) {
	waiting := p.response
	c.beginOptions(p, packet.Control{Challenge: nonce})
	if p.proven {
		p.response = waiting // the packet may have been a copy from elsewhere
	}
	c.emit(p, b, p.sender.Skip(now), wire.Range{}, false)
}

// Farewell adds packets that tell the peer of a path's removal, which must follow.
func (c *Conn) Farewell(now units.Time, p *Path, b *packet.Batch) {
	for i := 0; i < packet.FinalCopies && p.usable(); i++ {
		c.beginOptions(p, packet.Control{Probe: &packet.Probe{Role: packet.Removed}})
		c.emit(p, b, p.sender.Skip(now), wire.Range{}, false)
	}
}

// beginOptions starts a packet that holds only options, with any response that waits.
func (c *Conn) beginOptions(p *Path, control packet.Control) {
	p.attachResponse(&control)
	c.begin(packet.HasOptions, c.space.Max())
	c.outgoing.Options = control.Options()
}

// onProbe takes what the peer says of a path. Newest says that it has said nothing since.
func (c *Conn) onProbe(now units.Time, p *Path, probe *packet.Probe, newest bool) {
	s := c.share(now)
	if probe.Edition > s.peers.edition {
		s.peers = announcement{addresses: probe.Addresses, edition: probe.Edition}
		c.changes++
	}
	switch {
	case probe.Role == packet.Removed:
		c.RemovePath(now, p)
	case newest && probe.Role != p.peerRole:
		p.peerRole = probe.Role
		c.changes++
		c.review(now)
	case newest && probe.SmallOnly && p.monitor.Working(): // an end with nothing to send would never notice
		c.onSilent(now, p)
	}
}

// onResponse reports whether a response answers one of a path's probes.
func (c *Conn) onResponse(now units.Time, p *Path, control *packet.Control) bool {
	answeredAt, smallOnly := p.monitor.AnsweredAt(), p.monitor.SmallOnly()
	probe, ok := p.monitor.OnResponse(now, control.Response)
	if !ok {
		return false
	}
	p.proven = true
	if p.monitor.SmallOnly() != smallOnly {
		c.changes++
	}
	if own := &c.several.own; probe.Edition == own.edition {
		own.arrived = true
	}
	if p != c.best && p.sender.Idle() {
		rtt := &p.learned.RTT
		*rtt = path.RTT{Min: rtt.Min} // the average is of a time when the path had a queue, or none
		rtt.Observe(max(now.Sub(probe.SentAt), time.Microsecond))
		rtt.Average(rtt.Latest)
	}
	if probe.Full && !p.monitor.Working() {
		c.onRevived(now, p)
	} else if answeredAt < c.several.failedAt {
		c.review(now)
	}
	if rate := p.monitor.OnArrival(probe, control.Arrival); rate > 0 { // the controller starts again, as from a handshake
		p.learned.Handshake.Rate = rate
		p.sender.OnMigrate()
	}
	return true
}
