package relay

import (
	"net"
	"net/netip"
	"slices"
	"time"

	"example.com/rudp/transport"
)

// longPause is how long a path may pause before the user hears of it, or the way to the relay is doubted.
const longPause = 3 * time.Second

// maxDirect leaves room for the relay's paths, among the 32 that an end may have.
const maxDirect = 24

// A puncher offers a connection its paths: the way to the relay as a fallback, and every address
// of the peer's by every link. The transport probes them, which opens the NATs, and chooses among them.
type puncher struct {
	session *session
	conn    *transport.Conn

	peers  []netip.AddrPort   // as last announced
	direct []transport.PathID // that this end has asked for

	wasDirect bool             // since the user was last told
	fellBack  <-chan time.Time // nil unless the relay carries what a direct path did
	stalled   <-chan time.Time // nil unless no path works
}

// run goes on until the connection ends. Its calls on the connection fail only for an address
// that this socket cannot use, or at that end, so their errors are dropped.
func (p *puncher) run() {
	s := p.session
	for {
		changed := p.conn.PathsChanged()
		if peers := p.conn.PeerAddresses(); !slices.Equal(peers, p.peers) {
			p.peers = peers
			p.punch()
		}
		p.watchPaths()

		select {
		case <-p.conn.Done():
			return
		case <-changed:
		case <-p.fellBack:
			p.wasDirect = false
			s.client.notices.say("the direct path has closed; going on through the relay")
		case <-p.stalled:
			p.stalled = nil
			select {
			case s.stalled <- struct{}{}:
			default:
			}
		case at := <-s.moves:
			_, _ = p.conn.AddPath(s.pathThrough(at.way))
			if !s.client.settings.RelayOnly {
				_ = p.conn.Announce(p.ownAddresses(at.mapped))
			}
			p.punch() // a NAT that is new to this end has yet to be opened
		}
	}
}

func (p *puncher) ownAddresses(mapped []netip.AddrPort) []netip.AddrPort {
	addresses := slices.Clone(mapped)
	for _, socket := range p.session.sockets {
		addresses = append(addresses, LocalAddresses(socket.LocalAddr())...)
	}
	return tidy(addresses)
}

func (p *puncher) watchPaths() {
	relayed, reachable := false, false
	for _, path := range p.conn.Paths() {
		reachable = reachable || path.State.Works()
		if path.State == transport.PathActive {
			_, relayed = path.Remote.(Addr)
			p.wasDirect = p.wasDirect || !relayed
		}
	}
	p.fellBack = timeWhile(relayed && p.wasDirect, p.fellBack)
	p.stalled = timeWhile(!reachable, p.stalled)
}

// timeWhile returns a timer that fires once a condition has held for longPause.
func timeWhile(condition bool, running <-chan time.Time) <-chan time.Time {
	switch {
	case !condition:
		return nil
	case running == nil:
		return time.After(longPause)
	}
	return running
}

// punch probes each of the peer's addresses at once, and gives up those that it has left.
func (p *puncher) punch() {
	s := p.session
	if s.client.settings.RelayOnly {
		return
	}
	addresses := tidy(p.peers)
	addresses = addresses[:min(len(addresses), maxDirect/len(s.sockets))]
	var kept []transport.PathID
	for _, path := range p.conn.Paths() {
		remote, _ := netip.ParseAddrPort(path.Remote.String())
		switch {
		case !slices.Contains(p.direct, path.ID):
		case slices.Contains(addresses, remote), path.State.Works():
			kept = append(kept, path.ID)
		default:
			_ = p.conn.RemovePath(path.ID)
		}
	}
	p.direct = kept
	for _, address := range addresses {
		for _, socket := range s.sockets {
			if id, err := p.conn.AddPath(transport.PathConfig{Socket: socket.Shared, Remote: net.UDPAddrFromAddrPort(address)}); err == nil {
				p.direct = append(p.direct, id)
			}
		}
	}
}
