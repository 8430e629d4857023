package sequence

import (
	"time"

	"example.com/rudp/internal/proto/path"
	"example.com/rudp/recovery"
	"example.com/rudp/trace"
	"example.com/rudp/units"
	"example.com/rudp/wire"
)

// retransmitTimer is RFC 6298 §5.
type retransmitTimer struct {
	at       units.Time // units.Never while it is off
	expiries int        // since the last progress; each doubles the timeout
}

func (s *Sender) restartTimer() { s.timer.at = s.now.Add(s.timeout()) }

// Deadline returns when to call Expire, and then Next.
func (s *Sender) Deadline() units.Time { return min(s.retryAt, s.parityAt(), s.Timer()) }

// Timer returns when the retransmission timer expires, or that of recovery or the controller.
func (s *Sender) Timer() units.Time {
	at := s.timer.at
	if s.wakes() {
		at = min(at, s.waker.WakeAt())
	}
	if s.alarm != nil {
		at = min(at, s.alarm.WakeAt())
	}
	return at
}

// wakes reports whether the algorithm's timer counts. It does not for what only other paths have sent.
func (s *Sender) wakes() bool { return s.waker != nil && (!s.sharing() || s.sent.inFlight > 0) }

// Stalled reports whether the retransmission timer has expired more than once without progress.
func (s *Sender) Stalled() bool { return s.timer.expiries > 1 }

// Expire runs the timers that are due.
func (s *Sender) Expire(now units.Time) {
	s.advance(now)
	if s.sharing() && s.allArrived() { // the ACK came by another path
		s.writeOff(wire.NoOrder)
		s.timer.at = units.Never
	}
	if s.wakes() && s.waker.WakeAt() <= now {
		s.waker.OnWake(now)
	}
	if s.timer.at <= now {
		s.timer.expiries++
		if s.Stalled() {
			s.outage = true
			s.path.MTU.OnRepeatedTimeout()
		}
		s.restartTimer()
		s.counts.Timeouts++
		s.trace(trace.Event{Kind: trace.Timeout})
		s.algorithm.OnTimeout(recovery.Timeout{Now: now, Count: s.timer.expiries})
	}
	s.sent.report(now, s.controller, &s.path.Pace)
	if s.alarm != nil && s.alarm.WakeAt() <= now {
		s.alarm.OnWake(now)
	}
	s.readLimits()
}

// RoundTime is a generous bound on the wait for an answer.
func (s *Sender) RoundTime() time.Duration {
	if s.path.RTT.Smoothed == 0 {
		return s.config.InitialRTO
	}
	return max(s.path.RTT.Smoothed+max(4*s.path.RTT.Variation, s.path.RTT.Smoothed/4)+s.ackDelay(), 10*path.Granularity)
}

func (s *Sender) ackDelay() time.Duration {
	if s.config.Acks.PerSegment {
		return s.config.Acks.Delay
	}
	return thinAckDelay(s.path.RTT.Smoothed) + path.Granularity
}

func (s *Sender) timeout() time.Duration {
	rto := s.config.InitialRTO
	if s.path.RTT.Smoothed > 0 {
		margin := max(min(s.config.Recovery.TimeoutMargin, s.config.MinRTO), 10*path.Granularity)
		rto = max(s.path.RTT.Smoothed+max(4*s.path.RTT.Variation, margin), s.config.MinRTO)
		if !s.config.Acks.PerSegment { // the samples leave the receiver's delay out
			rto = max(rto, s.RoundTime())
		}
	}
	rto += s.path.Route.Stall()
	if s.limits.TimeoutScale > 0 {
		rto = max(time.Duration(float64(rto)*s.limits.TimeoutScale), min(rto, s.RoundTime()))
	}
	return min(min(rto, path.MaxRTO)<<min(s.timer.expiries, 16), path.MaxRTO)
}
