// Package congestion decides how much a sender may have in flight, and how fast
// it may send. What it sends is for package recovery to decide.
//
// [Parse] gives the built-in controllers. To write your own, implement
// [Controller] and put a [Factory] in transport.Config. A controller serves one
// connection, is called by one goroutine at a time, and reads no clock.
package congestion

import (
	"time"

	"example.com/rudp/trace"
	"example.com/rudp/units"
	"example.com/rudp/wire"
)

// A Controller sets one sender's window and pace.
//
// For each ACK it hears first the signals that recovery raises, then the fates
// that the ACK settles, then the ACK itself. A classic controller acts on
// signals and ACKs; one that models the path acts on fates. It may also be a
// [SendObserver], a [MarkObserver], a [Waker] or a [Saver]. To build on another
// controller, embed a [Wrapper].
type Controller interface {
	OnSignal(Signal)
	OnFate(Fate)
	OnAck(Ack)
	// Limits is read after every event, and must not change anything.
	Limits() Limits
}

// Limits are a controller's answer.
type Limits struct {
	// Window bounds the bytes that recovery counts as in the network. One
	// segment may always be, whatever it says.
	Window units.Bytes
	// Threshold is ssthresh, or 0 if there is none.
	Threshold units.Bytes
	// Pace is the rate at which data may leave, or 0 for no pacing.
	Pace units.Rate
	// TimeoutScale multiplies the retransmission timeout, unless it is 0. The
	// result is never shorter than an ACK may be expected to take.
	TimeoutScale float64
	// Congested says that the present loss is of the sender's own making, so parities for bulk data would add to it.
	Congested bool
	// Rule explains the latest reduction that no signal asked for.
	Rule trace.Rule
}

// Sender is what a controller can ask of the sender that it serves.
type Sender interface {
	// MSS is the most data in one segment. It changes with the path's MTU.
	MSS() units.Bytes
	// SRTT is the smoothed round-trip time, or 0 before the first sample.
	SRTT() time.Duration
	// MinRTT is the shortest round trip seen on this path, or 0.
	MinRTT() time.Duration
	// NextOrder is the order that the next packet will take.
	NextOrder() wire.Order
}

// Start holds the values that a controller begins with.
type Start struct {
	// Window and Threshold are 0 unless an experiment sets them; the controller
	// then uses its own.
	Window    units.Bytes
	Threshold units.Bytes

	// Handshake and Saved are zero after a migration, for they tell of the old path.
	Handshake Handshake
	Saved     Saved
}

// Handshake is what the handshake showed of the path.
type Handshake struct {
	// Rate is that at which its packets crossed the slowest link, or 0 if it is not known.
	Rate units.Rate
	// Repeats is how often its first flight had to be sent again.
	Repeats int
}

// A Factory makes a Controller for each connection. The zero Factory stands for
// the recovery algorithm's usual controller.
type Factory struct {
	// Name appears in statistics and traces.
	Name string
	New  func(Sender, Start) Controller
}

// An Ack reports one acknowledgment.
type Ack struct {
	Now units.Time
	// Credit is the bytes that may grow the window. Recovery withholds it
	// during fast recovery.
	Credit units.Bytes
	// Delivered is the bytes that this ACK shows to have arrived.
	Delivered units.Bytes
	// PerRTT is the bytes that arrived while the latest of those was in flight.
	PerRTT units.Bytes
	// RTT is this ACK's sample, less the receiver's delay, or 0 if it gave none.
	RTT time.Duration
	// Echo is the packet that RTT was measured on.
	Echo wire.Order
	// Short says that it had under half a segment of data, and so crossed a slow link sooner.
	Short bool
	// Limited says that the window went unused, because the application or the
	// receiver held the sender back, so that this ACK is no reason to send more.
	Limited bool
	// InFlight is the bytes that have neither arrived nor been given up as lost,
	// after this ACK. A short segment counts as a full one.
	InFlight units.Bytes
	// Lost is the bytes given up as lost since the ACK before.
	Lost units.Bytes
	// Recovering says that recovery is in a phase of repair after this ACK. It is
	// never set under an algorithm that has no phases.
	Recovering bool
	// Paths is how many paths carry the connection's data, this one included. They may share
	// a bottleneck, where together they should take no more than one flow (RFC 6356).
	Paths int
}

// A Fate says whether one transmission arrived. Each has one fate, and fates
// come in the order of sending.
type Fate struct {
	Now    units.Time
	Order  wire.Order
	SentAt units.Time
	// Size is the segment's data. A short segment counts as a full one.
	Size units.Bytes
	Lost bool
	// Paired says that it left at the same instant as the transmission before, and was
	// no shorter. A queue or a policer that had room for it had room for that one too.
	Paired bool
	// Limited is as in Ack, for the time that this transmission was in flight.
	Limited bool

	// The rest is set unless Lost.

	// RTT is the sample of the ACK that reported the arrival.
	RTT time.Duration
	// Delivered is the bytes that arrived while this transmission was in
	// flight, and Interval the time that they took: a sample of the delivery rate.
	Delivered units.Bytes
	Interval  time.Duration
	// Timed says that Delay is set. It is not if the ACK that told the time of
	// arrival was lost, nor for a segment of under half the full size, which
	// crosses a slow link sooner.
	Timed bool
	// Delay is the time from sending to arrival, plus an unknown constant: the two
	// ends' clocks are not set alike. So only the difference between two means anything.
	// Where ACKs carry no times, as TCP's do not, it includes the way back.
	Delay time.Duration
}

// A Signal is recovery's request for a change of window.
type Signal struct {
	Now      units.Time
	Response Response
	// FlightSize is the data outstanding, as the rule behind the signal counts it.
	FlightSize units.Bytes
	Rule       trace.Rule
	// LinuxArithmetic asks the controller to reckon as Linux's does, where that
	// departs from its RFC: a threshold is whole segments, and CUBIC's Reno-friendly
	// growth never quickens. Both cost a small window some speed.
	LinuxArithmetic bool
}

// A Response is what a signal asks for. Each is described as aimd carries it
// out; another controller answers in its own way, or not at all.
type Response string

const (
	// Cut answers a loss: threshold and window become half of FlightSize.
	Cut Response = "cut"
	// CutAgain answers a further loss in one recovery: it halves both again.
	CutAgain Response = "cut-again"
	// Collapse answers a timeout: the threshold becomes half of FlightSize, and
	// the window one segment.
	Collapse Response = "collapse"
	// Restart makes the window one segment and keeps the threshold.
	Restart Response = "restart"
	// Cap ends a recovery without a burst: the window becomes at most
	// FlightSize plus one segment.
	Cap Response = "cap"
	// RestoreHalf turns a Collapse into a Cut: threshold and window become half
	// of FlightSize, or of the window before the collapse if that was less.
	RestoreHalf Response = "restore-half"
	// Undo takes back the latest Cut or Collapse, which proved needless.
	Undo Response = "undo"
)
