package sequence

import "example.com/rudp/units"

// Counts are a sender's running totals.
type Counts struct {
	Segments                                  int64 // transmissions of data
	Lost, Retransmissions, Spurious, Timeouts int64
	Copies                                    int64 // parities, which are not retransmissions
	Marks                                     int64 // of congestion, as the controller heard of them
}

// Add adds another sender's totals.
func (c *Counts) Add(other Counts) {
	c.Segments += other.Segments
	c.Lost += other.Lost
	c.Retransmissions += other.Retransmissions
	c.Spurious += other.Spurious
	c.Timeouts += other.Timeouts
	c.Copies += other.Copies
	c.Marks += other.Marks
}

// Stats is a snapshot of a sender.
type Stats struct {
	Counts
	Rate        units.Rate  // of delivery, over the latest round trip
	Acked       units.Bytes // of the positions that this path has carried
	Window      units.Bytes // the controller's
	PacketsSent int64
	ECN         bool // segments invite marks
}

// Stats returns the sender's figures.
func (s *Sender) Stats() Stats {
	return Stats{
		Counts: s.counts, Rate: s.goodput.rate, Acked: s.goodput.total, Window: s.limits.Window,
		PacketsSent: int64(s.sent.next - s.config.FirstOrder), ECN: s.path.ECN.Active(),
	}
}
