package sequence

import (
	"time"

	"example.com/rudp/congestion"
	"example.com/rudp/internal/proto/path"
	"example.com/rudp/recovery"
	"example.com/rudp/trace"
	"example.com/rudp/units"
	"example.com/rudp/wire"
)

// A controllerView is all that a controller may ask of a Sender.
// [congestion.Sender] documents the methods.
type controllerView struct{ s *Sender }

func (v controllerView) MSS() units.Bytes      { return v.s.MSS() }
func (v controllerView) SRTT() time.Duration   { return v.s.path.RTT.Smoothed }
func (v controllerView) MinRTT() time.Duration { return v.s.path.RTT.Min }
func (v controllerView) NextOrder() wire.Order { return v.s.sent.next }

// A recoveryView is all that an algorithm may ask of a Sender. [recovery.Sender]
// documents the methods.
type recoveryView struct{ s *Sender }

func (v recoveryView) Una() wire.Seq             { return v.s.una }
func (v recoveryView) Max() wire.Seq             { return v.s.max }
func (v recoveryView) MSS() units.Bytes          { return v.s.MSS() }
func (v recoveryView) HasNewData() bool          { return !v.s.nextData().Empty() }
func (v recoveryView) Drained() bool             { return v.s.Unsent() == 0 }
func (v recoveryView) Sacked() units.Bytes       { return v.s.sacked.Bytes() }
func (v recoveryView) InFlight() units.Bytes     { return v.s.sent.inFlight }
func (v recoveryView) Limits() congestion.Limits { return v.s.limits }
func (v recoveryView) RestartTimer()             { v.s.restartTimer() }

// Hole leaves out a repair that has just been handed over, so that the algorithm forgets it.
func (v recoveryView) Hole(r wire.Range) wire.Range {
	if r.Start == v.s.handedRepair.Start {
		r.Start = max(r.Start, v.s.handedRepair.End)
	}
	return v.s.Missing(r)
}

func (v recoveryView) SackedBefore(seq wire.Seq) (wire.Range, bool) { return v.s.sacked.Before(seq) }

func (v recoveryView) Waiting(from wire.Order) (recovery.Transmission, bool) {
	order, r := v.s.sent.waiting(from)
	if r == nil {
		return recovery.Transmission{}, false
	}
	return r.transmission(order), true
}

func (v recoveryView) Condemn(order wire.Order, rule trace.Rule) {
	s := v.s
	if r := s.sent.at(order); r != nil && r.state == waiting {
		s.sent.settle(r, markedLost)
		s.counts.Lost++
		s.trace(trace.Event{Kind: trace.Loss, Order: order, Range: r.data(), Rule: rule})
	}
}

func (v recoveryView) Signal(response congestion.Response, flightSize units.Bytes, rule trace.Rule) {
	s := v.s
	s.controller.OnSignal(congestion.Signal{
		Now: s.now, Response: response, FlightSize: flightSize, Rule: rule, LinuxArithmetic: s.config.Recovery.LinuxArithmetic,
	})
	s.limits = s.controller.Limits()
	s.trace(trace.Event{Kind: trace.Window, Window: s.limits.Window, Threshold: s.limits.Threshold, Response: string(response), Rule: rule})
}

func (v recoveryView) RTT() recovery.RTT {
	s := v.s
	return recovery.RTT{
		Latest: s.path.RTT.Latest, Min: s.path.RTT.Min, Smoothed: s.path.RTT.Smoothed, Variation: s.path.RTT.Variation,
		Timeout: s.timeout(), AckDelay: s.ackDelay() + s.path.Route.Stall(),
	}
}

func (v recoveryView) ScaleSRTT(factor float64) {
	s := v.s
	s.path.RTT.Smoothed = time.Duration(min(max(float64(s.path.RTT.Smoothed)*factor, 0), float64(path.MaxRTO)))
	s.timer.expiries = 0
}

// readLimits takes the controller's answer to an event.
func (s *Sender) readLimits() {
	old := s.limits
	s.limits = s.controller.Limits()
	if s.config.Tracer == nil || s.limits.Window == old.Window && s.limits.Threshold == old.Threshold {
		return
	}
	event := trace.Event{Kind: trace.Window, Window: s.limits.Window, Threshold: s.limits.Threshold}
	if s.limits.Window < old.Window {
		event.Rule = s.limits.Rule
	}
	s.trace(event)
}

// reportSend tells a controller that asks of a segment that has just been committed.
func (s *Sender) reportSend(out *Outgoing, afterIdle bool) {
	s.sentAt = s.now
	if s.observer == nil {
		return
	}
	s.observer.OnSend(congestion.Send{
		Now: s.now, Order: out.Order, Size: s.MSS(), Resent: out.Resent, InFlight: s.sent.inFlight - s.MSS(),
		Drained: recoveryView{s}.Drained(), AfterIdle: afterIdle,
	})
	s.readLimits()
}
