package sequence

import (
	"cmp"
	"time"

	"example.com/rudp/units"
	"example.com/rudp/wire"
)

// nextData returns what this path may send besides its own repairs.
//
// With several paths in use, each takes data as its window allows. But a slower one
// takes none if the quickest would deliver all that waits before its segment arrived.
// That is the scheduler ECF (Lim et al., CoNEXT 2017). The writer may have far more than it
// could hand in, so data that has kept coming for some time is expected to do so for as long again.
func (s *Sender) nextData() wire.Range {
	if !s.shared {
		return s.newData()
	}
	if quickest := s.quickest(); quickest == s {
		if data := s.firstHandedOver(); !data.Empty() || s.interim {
			return data
		}
	} else if lag := s.transit() - quickest.transit(); s.hinders(quickest) || quickest.rate().Over(lag) > s.backlog() && s.now.Sub(s.backlogSince) < lag {
		return wire.Range{}
	}
	return s.newData()
}

// hinders reports whether a path would keep the reader waiting, for a gain too small to notice.
// Its first packets, its losses or its queue must show that its low rate is not merely that of slow start.
func (s *Sender) hinders(quickest *Sender) bool {
	const (
		leastGain   = 0.1
		leastLosses = 8
		heavyLoss   = 0.05
	)
	small := leastGain * quickest.rate()
	lost := s.counts.Lost - s.counts.Spurious
	lossy := lost >= leastLosses && float64(lost) >= heavyLoss*float64(s.counts.Segments)
	thin := cmp.Or(s.path.Handshake.Rate, small) < small || s.srtt() > s.path.RTT.Min+maxLateness
	return (lossy || thin) && s.rate() < small && s.transit()-quickest.transit() > maxLateness
}

// prepareShared precedes each choice of a segment in a shared Space.
func (s *Sender) prepareShared() {
	if s.interim && s.una == s.max {
		s.writeOff(wire.NoOrder)
		s.timer.at = units.Never
		s.startAlgorithm(false)
	}
	if s.backlog() > 0 {
		s.backlogSince = min(s.backlogSince, s.now)
		return
	}
	s.backlogSince = units.Never
	if s.quickest() != s {
		return
	}
	// The quickest path has nothing to do, so it repeats what would keep the reader waiting.
	for _, other := range s.senders {
		if other.inUse && s.leadOver(other) > 0 {
			other.addWaiting(&s.handedOver, other.offered)
			other.offered = other.sent.next
		}
	}
}

// backlog returns the data that waits for a path, and that the peer has room for.
func (s *Space) backlog() units.Bytes {
	return max(min(s.Unsent(), s.Edge().Sub(s.max)), 0) + s.handedOver.Bytes()
}

// Backlogged reports whether the network, and neither application, holds the data back.
func (s *Space) Backlogged() bool { return s.backlog() > 0 }

// Window returns the most that the controllers and the peer together allow in flight.
func (s *Space) Window() (window units.Bytes) {
	for _, sender := range s.senders {
		if sender.inUse {
			window += sender.limits.Window
		}
	}
	return min(window, s.edge.Sub(s.una))
}

func (s *Space) pathsInUse() (count int) {
	for _, sender := range s.senders {
		if sender.inUse {
			count++
		}
	}
	return count
}

// quickest returns the sender in use whose data arrives first, or nil if none is in use.
func (s *Space) quickest() (quickest *Sender) {
	for _, sender := range s.senders {
		if sender.inUse && (quickest == nil || sender.transit() < quickest.transit()) {
			quickest = sender
		}
	}
	return quickest
}

func (s *Sender) srtt() time.Duration { return cmp.Or(s.path.RTT.Smoothed, s.config.InitialRTO) }

func (s *Sender) rate() units.Rate { return cmp.Or(s.limits.Pace, s.limits.Window.Per(s.srtt())) }

// transit estimates how long data takes to be readable at the peer: the way there, and
// a further round trip as often as a flight holds a loss.
func (s *Sender) transit() time.Duration {
	flight := float64(s.limits.Window) / float64(s.MSS())
	losses := flight * float64(max(s.counts.Lost-s.counts.Spurious, 0)) / float64(s.counts.Segments+1)
	return time.Duration(float64(s.srtt()) * (0.5 + min(losses, 1)))
}

// leadOver returns how much sooner data is readable by this path than by another, even if it first waits a round trip.
func (s *Sender) leadOver(other *Sender) time.Duration {
	return max(other.transit()-s.transit()-s.srtt(), 0)
}

// Delivered returns the bytes that this path has carried to the peer. A short segment counts as a full one.
func (s *Sender) Delivered() units.Bytes { return s.sent.delivered }

// SentAt returns when the nth packet left, of those after an order that are in flight.
func (s *Sender) SentAt(after wire.Order, n int) (_ units.Time, ok bool) {
	for order, r := s.sent.waiting(after + 1); r != nil; order, r = s.sent.waiting(order + 1) {
		n--
		if n == 0 {
			return r.sentAt, true
		}
	}
	return 0, false
}

// PacketTime returns the time between two full packets at the controller's rate.
func (s *Sender) PacketTime() time.Duration { return s.rate().TimeFor(s.MSS()) }
