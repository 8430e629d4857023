package conn

import (
	"time"

	"example.com/rudp/internal/proto/packet"
	"example.com/rudp/internal/proto/path"
	"example.com/rudp/internal/proto/sequence"
	"example.com/rudp/internal/proto/stream"
	"example.com/rudp/units"
)

type pathCounts struct {
	received      int64       // packets
	bytesSent     units.Bytes // of data, in all transmissions
	bytesReceived units.Bytes // of segments that were not here already
}

// Stats is a snapshot of a connection, or of one path.
type Stats struct {
	sequence.Stats
	RTT, MinRTT                    time.Duration
	Streams                        stream.Stats
	BytesSent                      units.Bytes // of data, in all transmissions
	MTU                            units.Bytes
	PacketsReceived, PacketsMissed int64
}

// add adds the counts of another path.
func (s *Stats) add(other Stats) {
	s.Counts.Add(other.Counts)
	s.PacketsSent += other.PacketsSent
	s.BytesSent += other.BytesSent
	s.PacketsReceived += other.PacketsReceived
	s.PacketsMissed += other.PacketsMissed
}

// Stats returns the connection's figures. The counts are those of all paths, the rate and
// the window those of the paths in use, and the rest those of the best path.
func (c *Conn) Stats() Stats {
	s := c.pathTotals(c.best)
	s.Streams = c.streams.Stats()
	if c.several == nil {
		return s
	}
	s.add(c.several.retired)
	for _, p := range c.paths {
		if p == c.best {
			continue
		}
		other := c.pathTotals(p)
		s.add(other)
		if p.sender.InUse() {
			s.Rate += other.Rate
			s.Window += other.Window
		}
	}
	return s
}

func (c *Conn) pathTotals(p *Path) Stats {
	return Stats{
		Stats: p.sender.Stats(), RTT: p.learned.RTT.Smoothed, MinRTT: p.learned.RTT.Min, MTU: p.learned.MTU.Size(),
		BytesSent: p.counts.bytesSent, PacketsReceived: p.counts.received, PacketsMissed: c.peerPackets(p).Lost,
	}
}

// PathStats is a snapshot of a path.
type PathStats struct {
	Stats
	Role          packet.Role
	State         path.State
	Chosen        bool // to carry this end's data
	BytesReceived units.Bytes
}

// PathStats returns a path's figures.
func (c *Conn) PathStats(p *Path) PathStats {
	state, _ := p.monitor.State()
	return PathStats{
		Stats: c.pathTotals(p), Role: p.effectiveRole(), State: state, Chosen: p.chosen,
		BytesReceived: p.counts.bytesReceived,
	}
}

// peerPackets counts the peer's packets on a path up to the latest, and those that have not arrived.
func (c *Conn) peerPackets(p *Path) sequence.Tally {
	orders := max(int64(p.acker.Packets().Highest()+1-c.config.Sequence.FirstOrder), 0)
	return sequence.Tally{Packets: orders, Lost: max(orders-p.counts.received, 0)}
}

// PathCapacity returns what is on its way at the present rate of delivery, outside any queue.
func (c *Conn) PathCapacity() (capacity units.Bytes) {
	for _, p := range c.paths {
		capacity += p.sender.Stats().Rate.Over(p.learned.RTT.Min)
	}
	return capacity
}
