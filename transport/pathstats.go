package transport

import (
	"cmp"
	"encoding/json"
	"fmt"
	"net"
	"slices"
	"time"

	route "example.com/rudp/internal/proto/path"
	"example.com/rudp/units"
)

// A PathState says whether a path works, and whether this end sends on it. A connection
// with no path that is ready or active is waiting for the network.
type PathState uint8

const (
	// PathProbing lasts until the path has carried a packet of full size.
	PathProbing PathState = iota
	// PathReady works, and carries none of this end's data, but for a short trial.
	PathReady
	// PathActive works, and carries this end's data.
	PathActive
	// PathSilent has worked, and an answer on it is overdue.
	PathSilent
	// PathClosed has been removed, or its socket has ended. It stays listed until another path works, and
	// after that if it is among the eight that have carried most.
	PathClosed
)

func (s PathState) String() string {
	if s > PathClosed {
		return fmt.Sprintf("PathState(%d)", uint8(s))
	}
	return [...]string{"probing", "ready", "active", "silent", "closed"}[s]
}

// Works reports whether a path in this state answers in time.
func (s PathState) Works() bool { return s == PathReady || s == PathActive }

// MarshalText returns the state's name.
func (s PathState) MarshalText() ([]byte, error) { return []byte(s.String()), nil }

// PathStats is one path's part of [Stats].
type PathStats struct {
	ID    PathID    `json:"id"`
	Role  PathRole  `json:"role"`
	State PathState `json:"state"`

	// RTT, Rate, MTU, BytesSent and PacketsLost are as in Stats.
	RTT         time.Duration `json:"rtt_ns"`
	Rate        units.Rate    `json:"rate_bytes_per_s"`
	MTU         units.Bytes   `json:"mtu"`
	BytesSent   units.Bytes   `json:"bytes_sent"`
	PacketsLost int64         `json:"packets_lost"`
	// BytesAcked and BytesReceived are the path's share of the data: what it has delivered to
	// the peer, and what it was the first to bring. A lost packet counts in neither.
	BytesAcked    units.Bytes `json:"bytes_acked"`
	BytesReceived units.Bytes `json:"bytes_received"`
}

// A PathList is the paths' parts of [Stats]. Unlike a slice it can be compared with ==, which
// compares the figures. Its JSON form is an array.
type PathList struct {
	first PathStats
	rest  allPaths // a PathList, or nil if this one is empty
}

// allPaths lets a PathList hold another by value, as == would not follow a pointer.
type allPaths interface{ All() []PathStats }

func newPathList(paths []PathStats) PathList {
	if len(paths) == 0 {
		return PathList{}
	}
	return PathList{paths[0], newPathList(paths[1:])}
}

// All returns each path's part, in the order of [Conn.Paths].
func (l PathList) All() []PathStats {
	if l.rest == nil {
		return nil
	}
	return append([]PathStats{l.first}, l.rest.All()...)
}

func (l PathList) String() string { return fmt.Sprintf("%+v", l.All()) }

// MarshalJSON writes an array.
func (l PathList) MarshalJSON() ([]byte, error) { return json.Marshal(l.All()) }

// UnmarshalJSON reads an array.
func (l *PathList) UnmarshalJSON(text []byte) error {
	var paths []PathStats
	err := json.Unmarshal(text, &paths)
	*l = newPathList(paths)
	return err
}

// A Path is a snapshot of one way to the peer.
type Path struct {
	PathStats
	// Local is the address of the path's socket, and Remote the peer's.
	Local  net.Addr `json:"-"`
	Remote net.Addr `json:"-"`
	// Silence is the time since a packet arrived on the path, or since it was added.
	Silence time.Duration `json:"silence_ns"`
	// SmallOnly says that the path passes small packets, and not the 1200 bytes that it needs to work.
	SmallOnly bool `json:"small_only,omitempty"`
}

// Paths returns the connection's paths, the oldest first, and then those that have ended. It works after Close too.
func (c *Conn) Paths() (paths []Path) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, p := range c.paths {
		paths = append(paths, c.snapshot(p))
	}
	for _, p := range c.endedPaths {
		p.Silence += time.Duration(c.now())
		paths = append(paths, p)
	}
	return paths
}

func (c *Conn) snapshot(p *connPath) Path {
	return Path{
		PathStats: c.pathStats(p), Silence: c.now().Sub(p.core.HeardAt()), SmallOnly: p.core.SmallOnly(),
		Local: c.endpoint.socketOf(p.to).LocalAddr(), Remote: c.remoteAddr(p),
	}
}

// remember keeps the part of a path that has ended, so that the parts still add up. Its Silence is as of time 0.
func (c *Conn) remember(p *connPath) {
	const kept = 8
	carried := func(p Path) units.Bytes { return p.BytesSent + p.BytesReceived }
	ended := c.snapshot(p)
	ended.Silence = -time.Duration(p.core.HeardAt())
	if carried(ended) > 0 {
		c.endedPaths = append(c.endedPaths, ended)
		slices.SortStableFunc(c.endedPaths, func(a, b Path) int { return cmp.Compare(carried(b), carried(a)) })
		c.endedPaths = c.endedPaths[:min(len(c.endedPaths), kept)]
	}
}

func (c *Conn) pathList() (list PathList) {
	for _, p := range slices.Backward(c.endedPaths) {
		list = PathList{p.PathStats, list}
	}
	for _, p := range slices.Backward(c.paths) {
		list = PathList{c.pathStats(p), list}
	}
	return list
}

func (c *Conn) pathStats(p *connPath) PathStats {
	s := c.core.PathStats(p.core)
	state := PathProbing
	switch {
	case p.core.Removed():
		state = PathClosed
	case s.State == route.Silent:
		state = PathSilent
	case s.State == route.Working && s.Chosen:
		state = PathActive
	case s.State == route.Working:
		state = PathReady
	}
	return PathStats{
		ID: PathID(p.core.ID()), Role: PathRole(s.Role), State: state,
		RTT: s.RTT, Rate: s.Rate, MTU: s.MTU, BytesSent: s.BytesSent, PacketsLost: s.Lost,
		BytesAcked: s.Acked, BytesReceived: s.BytesReceived,
	}
}

func (c *Conn) remoteAddr(p *connPath) net.Addr {
	if p.redirected != nil {
		return p.redirected
	}
	return c.endpoint.socket.ShownAddr(p.to)
}

// UnmarshalText reads a state's name.
func (s *PathState) UnmarshalText(text []byte) error { return parseName(s, PathClosed, text) }

// UnmarshalText reads a role's name.
func (r *PathRole) UnmarshalText(text []byte) error { return parseName(r, PathStandby, text) }

func parseName[T PathState | PathRole](to *T, last T, text []byte) error {
	for value := range uint8(last) + 1 {
		if fmt.Sprint(T(value)) == string(text) {
			*to = T(value)
			return nil
		}
	}
	return fmt.Errorf("%q is no %T", text, last)
}
