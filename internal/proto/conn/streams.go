package conn

import (
	"cmp"
	"time"

	"example.com/rudp/internal/proto/packet"
	"example.com/rudp/internal/proto/sequence"
	"example.com/rudp/internal/proto/stream"
	"example.com/rudp/internal/rangeset"
	"example.com/rudp/units"
	"example.com/rudp/wire"
)

const minDatagramLifetime = 500 * time.Millisecond

// Streams is what a connection's positions stand for: a [stream.Single] or a [stream.Mux].
type Streams interface {
	sequence.Source
	// Attach names the sequence space that takes the bytes.
	Attach(stream.Flight)
	// First returns the stream that every connection has.
	First() *stream.Stream

	// Append encodes positions that Cut has returned. Repair says that they were
	// sent before.
	Append(b []byte, r wire.Range, repair bool) []byte
	// Stored returns the memory where such positions lie as Append would encode them,
	// with so many bytes before it, or nil. The caller may borrow those bytes.
	Stored(r wire.Range, before units.Bytes) []byte
	// Delivered reports whether the peer has all that was written, given a way to
	// find what it lacks.
	Delivered(missing func(wire.Range) wire.Range) bool
	// StopSending frees what was to be sent.
	StopSending()

	// Parse returns the positions that a segment takes, its FIN included.
	Parse(*packet.Segment) (wire.Range, error)
	// Accept takes the segment that was parsed last. It reports false for one that
	// must be sent again, if at all.
	Accept(stream.Arrival) (kept bool, err error)
	// Offer returns the edge of the window that memory and the rate of reading call
	// for, given what the budget has reserved for that window already.
	Offer(arrived *rangeset.Reassembly, reserved units.Bytes) wire.Seq

	// CloseWrite ends the data after what has been written.
	CloseWrite()
	// CloseRead discards what is unread.
	CloseRead()
	// Disown is for a connection that has ended, whose data may or may not be read.
	Disown()
	// Shrink frees what an idle connection does not need.
	Shrink()
	Stats() stream.Stats
}

// startStreams multiplexes the connection if either end has a use
// for it. Any other keeps TCP's meaning of every position.
func (c *Conn) startStreams(client bool, window units.Bytes) {
	config, first := &c.config.Stream, c.config.Sequence.FirstSeq
	if config.Accepts.Any() || c.peer.Accepts.Any() {
		c.mux = stream.NewMux(config, first, client, window, &c.peer)
		c.streams = c.mux
	} else {
		c.streams = stream.NewSingle(config, first)
	}
}

// First returns the stream that every connection has.
func (c *Conn) First() *stream.Stream { return c.streams.First() }

// Mux returns the other streams and the datagrams, or nil if there can be none.
func (c *Conn) Mux() *stream.Mux { return c.mux }

// AfterRead lets the peer know of the room that the application has made. It
// reports whether that calls for Send.
func (c *Conn) AfterRead() bool {
	if c.closing.err != nil {
		return false
	}
	if c.windowOpened() {
		c.Acknowledge(0)
		return true
	}
	return c.mux != nil && c.mux.ControlWaits()
}

// SendDatagram queues a datagram, if the Mux has room. By default it may wait long
// enough for a full congestion window to open again.
func (c *Conn) SendDatagram(now units.Time, p []byte, once bool) {
	lifetime := cmp.Or(c.config.DatagramLifetime, max(minDatagramLifetime, 2*c.best.leastRTT()))
	c.mux.SendDatagram(p, now.Add(lifetime), once)
}
