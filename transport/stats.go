package transport

import (
	"time"

	"example.com/rudp/units"
)

// Stats is a snapshot of a connection. Most figures are the sender's: an end
// that only receives has few to report.
type Stats struct {
	// Recovery and Congestion name this end's algorithms, with their options.
	Recovery   string `json:"recovery"`
	Congestion string `json:"congestion"`

	// RTT is the smoothed round-trip time, and MinRTT the shortest on this path.
	RTT    time.Duration `json:"rtt_ns"`
	MinRTT time.Duration `json:"min_rtt_ns"`
	// Rate is how fast data reached the peer over the latest round trip.
	Rate units.Rate `json:"rate_bytes_per_s"`
	// Window is the congestion window.
	Window units.Bytes `json:"window"`
	// ReceiveWindow is the size to which this end's receive window has tuned itself.
	ReceiveWindow units.Bytes `json:"receive_window"`
	// MTU is the largest UDP payload known to reach the peer.
	MTU units.Bytes `json:"mtu"`
	// SocketBuffer is the receive buffer that the system granted, or 0 if that is
	// unknown. A small one drops packets at high rates.
	SocketBuffer units.Bytes `json:"socket_buffer"`

	// BytesSent counts the data in all transmissions, repeated ones too.
	BytesSent units.Bytes `json:"bytes_sent"`
	// Unsent is what has been written and waits for its first transmission.
	Unsent units.Bytes `json:"unsent"`
	// BytesAcked is how much of the stream the peer has, in order.
	BytesAcked units.Bytes `json:"bytes_acked"`
	// BytesReceived is how much of the peer's stream has arrived, in order.
	BytesReceived units.Bytes `json:"bytes_received"`

	// PacketsSent and PacketsReceived count every packet after the handshake.
	PacketsSent     int64 `json:"packets_sent"`
	PacketsReceived int64 `json:"packets_received"`
	// PacketsMissed counts the peer's packets that were overtaken and have not arrived.
	PacketsMissed int64 `json:"packets_missed"`
	// PacketsLost counts the transmissions of data that were given up as lost.
	PacketsLost int64 `json:"packets_lost"`
	// Retransmissions counts the segments sent again, probes included.
	Retransmissions int64 `json:"retransmissions"`
	// SpuriousRetransmissions counts those that a late arrival proved needless.
	SpuriousRetransmissions int64 `json:"spurious_retransmissions"`
	// Copies counts the parities: packets sent ahead of any loss, with which the peer
	// rebuilds lost data on a lossy path. They are not among the Retransmissions.
	Copies int64 `json:"copies"`
	// Timeouts counts the expiries of the retransmission timer.
	Timeouts int64 `json:"timeouts"`

	// ECN says that this end's data now invites congestion marks in place of drops.
	ECN bool `json:"ecn"`
	// PacketsMarked counts the marks that the controller has answered.
	PacketsMarked int64 `json:"packets_marked"`

	// Paths has each path's part. Above, the counts are those of all paths that there have
	// been, Rate and Window those of the paths in use, and RTT and MTU those of the best.
	// [Conn.Paths] adds the paths' addresses.
	Paths PathList `json:"paths"`
}

// Stats returns the connection's figures. It works after Close too.
func (c *Conn) Stats() Stats {
	c.mu.Lock()
	defer c.mu.Unlock()
	s, config := c.core.Stats(), &c.endpoint.core.Sequence
	return Stats{
		Recovery: config.Recovery.Name, Congestion: config.Congestion.Name,
		RTT: s.RTT, MinRTT: s.MinRTT, Rate: s.Rate,
		Window: s.Window, ReceiveWindow: s.Streams.ReceiveWindow, MTU: s.MTU, SocketBuffer: c.endpoint.socketOf(c.path.to).ReceiveBuffer(),
		Unsent: s.Streams.Unsent, BytesSent: s.BytesSent, BytesAcked: s.Streams.Acked, BytesReceived: s.Streams.Received,
		PacketsSent: s.PacketsSent, PacketsReceived: s.PacketsReceived, PacketsMissed: s.PacketsMissed,
		PacketsLost: s.Lost, Retransmissions: s.Retransmissions, SpuriousRetransmissions: s.Spurious, Timeouts: s.Timeouts,
		ECN: s.ECN, PacketsMarked: s.Marks, Copies: s.Copies, Paths: c.pathList(),
	}
}
