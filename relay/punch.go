package relay

import (
	"net"
	"net/netip"
	"slices"
	"time"

	"example.com/rudp/internal/lookup"
	"example.com/rudp/transport"
)

// longPause is how long a path may pause before the user hears of it, or the way to the relay is doubted.
const longPause = 3 * time.Second

// findPaths is called again whenever the session's position changes.
func (s *session) findPaths() {
	if conn := s.watch.conn; conn != nil {
		conn.FindPaths(transport.Finder{Offer: s.offer})
	}
}

// offer gives the way to the relay as a fallback, and every
// address of the peer's by every link. The transport's probes of those open the NATs.
func (s *session) offer(peer []netip.AddrPort) (paths []transport.PathConfig, own []netip.AddrPort) {
	at, _ := s.standing()
	paths = append(paths, s.pathThrough(at.way))
	if s.client.settings.RelayOnly {
		return paths, nil
	}
	for _, address := range peer {
		for _, socket := range s.sockets {
			paths = append(paths, transport.PathConfig{Socket: socket.Shared, Remote: net.UDPAddrFromAddrPort(address)})
		}
	}
	own = s.ownAddresses()
	// Some NATs give up a port if the peer's probe reaches it before one has left by it. So
	// the peer learns of the port only once this end is probing, or has nothing else to tell.
	if len(peer) == 0 && len(own) > 0 {
		return paths, own
	}
	return paths, slices.Concat(at.mapped, own)
}

// ownAddresses gives a standby's addresses only with its own port. A socket that follows the
// routes receives there too, and its paths are ordinary.
func (s *session) ownAddresses() (own []netip.AddrPort) {
	var standby []netip.AddrPort
	for _, socket := range s.sockets {
		if addresses := lookup.Receivers(socket.LocalAddr()); socket.role == transport.PathStandby {
			standby = append(standby, addresses...)
		} else {
			own = append(own, addresses...)
		}
	}
	own = slices.DeleteFunc(own, func(a netip.AddrPort) bool {
		return slices.ContainsFunc(standby, func(b netip.AddrPort) bool { return a.Addr() == b.Addr() })
	})
	return append(own, standby...)
}

// A pathWatch is what a session's goroutine knows of its connection's paths.
type pathWatch struct {
	conn           *transport.Conn
	changed, ended <-chan struct{}  // nil until there is a connection
	wasDirect      bool             // since the user was last told
	fellBack       <-chan time.Time // nil unless the relay carries what a direct path did
	stalled        <-chan time.Time // nil unless no path works
}

func (w *pathWatch) update() {
	w.changed, w.ended = w.conn.PathsChanged(), w.conn.Done()
	relayed, reachable := false, false
	for _, path := range w.conn.Paths() {
		reachable = reachable || path.State.Works()
		if path.State == transport.PathActive {
			_, relayed = path.Remote.(Addr)
			w.wasDirect = w.wasDirect || !relayed
		}
	}
	w.fellBack = timeWhile(relayed && w.wasDirect, w.fellBack)
	w.stalled = timeWhile(!reachable, w.stalled)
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
