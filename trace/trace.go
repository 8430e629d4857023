// Package trace records what a connection's sender does and why: each
// transmission, ACK, loss verdict and change of window.
//
// A stored trace is JSON Lines: one header, then one [Event] per line. Readers
// skip the fields and kinds that they do not know.
package trace

import (
	"time"

	"example.com/rudp/units"
	"example.com/rudp/wire"
)

// A Tracer sees a connection's events as they happen. It runs while the
// connection is locked, so it must be quick and must not call the connection.
type Tracer func(Event)

// Kind says what an Event reports, and so which of its fields are set.
type Kind string

const (
	// Start opens a connection's trace. It sets Settings.
	Start Kind = "start"
	// Send comes before a segment leaves. It sets Order, Range, Attempt, Probe, Copy,
	// FIN and ECT, and Rule unless the segment is ordinary new data.
	Send Kind = "send"
	// Parity comes before a packet of the erasure code leaves. It sets Order.
	Parity Kind = "parity"
	// Ack comes before the sender reacts to an ACK. It sets Cumulative,
	// Duplicate, Order (the echo), Marks and, if the ACK gave a sample, RTT.
	Ack Kind = "ack"
	// SACK comes before the Ack that is the first to acknowledge Range selectively.
	SACK Kind = "sack"
	// DSACK comes before the Ack that says that Range arrived twice.
	DSACK Kind = "dsack"
	// Loss marks one transmission as lost. It sets Order, Range and Rule.
	Loss Kind = "loss"
	// Timeout is the retransmission timer expiring.
	Timeout Kind = "timeout"
	// Window is a change of the window or its threshold. It sets Window and
	// Threshold, and Rule unless the change is ordinary growth. Response is set
	// if recovery asked for the change, even where the controller made none.
	Window Kind = "window"
)

// A Rule names the reason for a decision, with the RFC or paper section behind
// it, such as "fast retransmit (RFC 5681 §3.2)".
type Rule string

// An Event is one step of a sender.
type Event struct {
	// Conn tells apart the connections of one endpoint, counting from 0.
	Conn int `json:"conn,omitzero"`
	// Path tells apart the paths of one connection. Each has its own orders and window.
	Path int        `json:"path,omitzero"`
	Time units.Time `json:"ns"`
	Kind Kind       `json:"kind"`
	Rule Rule       `json:"rule,omitzero"`

	Order   wire.Order `json:"order,omitzero"`
	Range   wire.Range `json:"range,omitzero"`
	Attempt int        `json:"attempt,omitzero"` // 1 for the first transmission
	Probe   bool       `json:"probe,omitzero"`   // sent to draw an ACK
	Copy    bool       `json:"copy,omitzero"`    // resent in case of loss, with no sign of one
	FIN     bool       `json:"fin,omitzero"`     // the last position of Range is the end of the stream
	ECT     bool       `json:"ect,omitzero"`     // it invites a congestion mark

	Cumulative wire.Seq      `json:"cumulative,omitzero"`
	Duplicate  bool          `json:"duplicate,omitzero"`
	RTT        time.Duration `json:"rtt_ns,omitzero"`
	Marks      int           `json:"marks,omitzero"` // packets that arrived with a congestion mark, since the last Ack

	Window    units.Bytes `json:"window,omitzero"`
	Threshold units.Bytes `json:"threshold,omitzero"` // 0 while there is none
	Response  string      `json:"response,omitzero"`  // a congestion.Response

	Settings Settings `json:"settings,omitzero"`
}

// Settings are what a sender starts with.
type Settings struct {
	Recovery    string      `json:"recovery"`   // with its effective options
	Congestion  string      `json:"congestion"` // likewise
	SegmentSize units.Bytes `json:"segment_size"`
}
