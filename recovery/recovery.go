// Package recovery decides what a sender has lost and what it sends next. How
// much it sends is for package congestion to decide.
//
// [Parse] gives the built-in algorithms. To write your own, implement
// [Algorithm] and put a [Factory] in transport.Config. An algorithm serves one
// connection, is called by one goroutine at a time, and reads no clock.
package recovery

import (
	"time"

	"example.com/rudp/congestion"
	"example.com/rudp/trace"
	"example.com/rudp/units"
	"example.com/rudp/wire"
)

// An Algorithm is one way to recover from loss.
type Algorithm interface {
	// Next proposes a transmission. It changes nothing that matters, for the
	// window or the pacer may hold the proposal back; OnSent tells if it left.
	Next() Choice
	// Pipe returns the bytes that the algorithm counts against the window.
	Pipe() units.Bytes
	OnSent(Transmission)
	// OnAck is called once the Sender reflects the ACK.
	OnAck(Ack) Reaction
	// OnTimeout is called when the retransmission timer (RFC 6298) has expired
	// and has been backed off.
	OnTimeout(Timeout)
}

// A Waker is an Algorithm with a timer of its own.
type Waker interface {
	// WakeAt returns when to call OnWake, or units.Never. It is read after
	// every event.
	WakeAt() units.Time
	OnWake(now units.Time)
}

// A Phased Algorithm tells packet scripts which phase it is in. Any other is
// taken to be Open at all times.
type Phased interface{ Phase() Phase }

// A Phase is a stage of recovery.
type Phase string

const (
	// Open means that no repair is under way.
	Open Phase = "open"
	// Recovery lasts from a fast retransmit to the ACK that ends fast recovery.
	Recovery Phase = "recovery"
	// Loss lasts from a collapse of the window until all that was then
	// outstanding is acknowledged.
	Loss Phase = "loss"
)

// A Factory makes an Algorithm for each connection. The zero Factory stands for
// the default, le-rack.
type Factory struct {
	// Name appears in statistics and traces.
	Name string
	New  func(Sender) Algorithm
	// Congestion is the controller to use when none is named. If it is zero too,
	// that is aimd.
	Congestion congestion.Factory
	// ThinAcks asks the receiver for few ACKs, each of which reports on many
	// packets. Otherwise it acknowledges as TCP does, so that duplicate ACKs can
	// be counted.
	ThinAcks bool
	// NoCopies keeps the transport from sending parities, with which a receiver on a lossy
	// path rebuilds lost messages and datagrams. The algorithm does not see parities.
	NoCopies bool
	// ProtectTails extends the parities to the last segments before a pause in the data.
	ProtectTails bool
	// Multipath says that the algorithm judges loss by its own transmissions alone, and
	// not by holes in the sequence, so that several paths may carry data at once.
	Multipath bool
	// NeedsSACK makes transport refuse the algorithm where ACKs carry no SACK blocks.
	NeedsSACK bool
	// SampleEveryAck feeds the retransmission timer an RTT sample from every
	// ACK, and not one per round trip.
	SampleEveryAck bool
	// MinRTO is the least retransmission timeout. Zero means RFC 6298's 1 s.
	MinRTO time.Duration
	// TimeoutMargin is the least by which the timeout exceeds SRTT, though never
	// more than the least timeout. Zero means 10 ms.
	TimeoutMargin time.Duration
	// LinuxArithmetic sets the field of that name in the algorithm's signals.
	LinuxArithmetic bool
}

// A Choice is a proposed transmission. The zero Choice proposes new data.
type Choice struct {
	// Resend, unless empty, is data to send again. One segment from its start goes.
	Resend wire.Range
	// Hold proposes nothing at all.
	Hold bool
	// Force sends the segment whatever the window and the pacer say.
	Force bool
	// Paced limits Force to the window: the segment still waits for the pacer.
	Paced bool
	// Poll asks the receiver to acknowledge the segment at once.
	Poll bool
	// Copy says that the data is resent in case it is lost, and not because it
	// seems to be. Traces count copies apart from repairs.
	Copy bool
	// Rule says why, for traces.
	Rule trace.Rule
}

// A Transmission is one sending of one segment.
type Transmission struct {
	Order  wire.Order
	Range  wire.Range
	SentAt units.Time
	Resent bool
}

// An Ack is one acknowledgment. Its slices are valid only during the call.
type Ack struct {
	Now units.Time
	// Advanced is how far the ACK moved Sender.Una.
	Advanced units.Bytes
	// Duplicate is as RFC 5681 §2 defines it.
	Duplicate bool
	// Echo is the transmission that caused the ACK or, with thin ACKs, the
	// newest that has arrived. Its Order is wire.NoOrder if the ACK echoes no
	// segment for the first time.
	Echo Transmission
	// RTT is the sample that Echo gave, or 0.
	RTT time.Duration
	// Covered lists the data that this ACK is the first to report, whether
	// cumulatively or selectively.
	Covered []wire.Range
	// Arrived lists the transmissions that this ACK is the first to show arrived.
	Arrived []Arrival
	// DSACK, unless empty, is data that arrived twice (RFC 2883).
	DSACK wire.Range
}

// An Arrival is a transmission that reached the receiver.
type Arrival struct {
	Transmission
	// Condemned says that it had been given up as lost.
	Condemned bool
}

// A Reaction is an algorithm's answer to an ACK.
type Reaction struct {
	// Credit is the bytes that may grow the window.
	Credit units.Bytes
	// KeepTimer leaves the retransmission timer running. Otherwise an ACK that
	// advances restarts it (RFC 6298 §5.3).
	KeepTimer bool
}

// A Timeout is an expiry of the retransmission timer.
type Timeout struct {
	Now units.Time
	// Count is 1 for the first expiry since the timer last saw progress.
	Count int
}

// Sender is what an algorithm can ask of the sender that it serves.
type Sender interface {
	// Una is the oldest unacknowledged position: SND.UNA.
	Una() wire.Seq
	// Max is the position after the newest data sent. An algorithm that goes
	// back keeps a SND.NXT of its own.
	Max() wire.Seq
	// MSS is the most data in one segment. It changes with the path's MTU.
	MSS() units.Bytes
	// HasNewData reports whether unsent data waits and the receiver has room for it.
	HasNewData() bool
	// Drained reports whether everything that was written has been sent once.
	Drained() bool

	// Hole returns the first run within r that is neither acknowledged nor
	// SACKed. It is empty if there is none.
	Hole(r wire.Range) wire.Range
	// SackedBefore returns the last SACKed block that ends at or before seq.
	SackedBefore(seq wire.Seq) (wire.Range, bool)
	// Sacked returns the bytes SACKed above Una.
	Sacked() units.Bytes

	// InFlight returns the bytes of the transmissions that have neither arrived
	// nor been marked lost. A short segment counts as a full one.
	InFlight() units.Bytes
	// Waiting returns the first such transmission with an order of at least from.
	Waiting(from wire.Order) (Transmission, bool)
	// Condemn gives up a waiting transmission as lost. An algorithm that thinks
	// in bytes need not: the sender writes off, for its own accounts, an
	// overtaken transmission once another has delivered its data.
	Condemn(wire.Order, trace.Rule)

	// Limits returns the controller's window and threshold.
	Limits() congestion.Limits
	// Signal asks the controller for a response, and takes effect at once.
	Signal(r congestion.Response, flightSize units.Bytes, rule trace.Rule)

	// RTT returns the estimates of the round-trip time.
	RTT() RTT
	// RestartTimer starts the retransmission timer afresh.
	RestartTimer()
	// ScaleSRTT multiplies the smoothed round-trip time. The timeout is computed
	// afresh, without its back-off.
	ScaleSRTT(factor float64)
}

// RTT holds a sender's estimates. Before the first sample only Timeout is set.
type RTT struct {
	Latest, Min time.Duration
	// Smoothed, Variation and Timeout are SRTT, RTTVAR and RTO of RFC 6298,
	// the last with its back-off.
	Smoothed, Variation, Timeout time.Duration
	// AckDelay is the longest that the receiver is expected to hold an ACK.
	AckDelay time.Duration
}
