package sequence

import (
	"slices"
	"time"

	"example.com/rudp/internal/proto/packet"
	"example.com/rudp/internal/proto/path"
	"example.com/rudp/internal/rangeset"
	"example.com/rudp/internal/ring"
	"example.com/rudp/recovery"
	"example.com/rudp/units"
	"example.com/rudp/wire"
)

// maxLateness is how long data may stay unacknowledged beyond its path's shortest round trip.
const maxLateness = 200 * time.Millisecond

// AddSender returns a sender for a further path. It is not in use.
func (s *Space) AddSender(now units.Time, p *path.Path) *Sender {
	s.shared = true
	s.backlogSince = units.Never
	sender := s.newSender(now, p)
	sender.startController()
	sender.startAlgorithm(!s.config.Recovery.Multipath)
	return sender
}

// Remove takes the sender out of its Space. If it was in use, HandOver must follow.
func (s *Sender) Remove() {
	s.senders = slices.DeleteFunc(s.senders, func(other *Sender) bool { return other == s })
}

// InUse reports whether the sender takes data. Only then are Next and Expire called.
func (s *Sender) InUse() bool { return s.inUse }

// Use starts or ends the sender's use. HandOver must follow.
//
// An algorithm that reasons about holes must have sent all that is outstanding. So
// the default one stands in for it, until what other paths have sent has arrived.
func (s *Sender) Use(use bool) {
	s.inUse = use
	s.retryAt = units.Never
	if !use && !s.interim && !s.config.Recovery.Multipath {
		s.startAlgorithm(true)
	}
}

// sharing reports whether other paths may have sent some of what is outstanding.
func (s *Sender) sharing() bool { return s.shared && (s.interim || s.config.Recovery.Multipath) }

// passOn is for an ACK on a path that is not in use. An algorithm that reasons about
// holes must hear of every position that is acknowledged, so it gets the news first.
func (s *Sender) passOn(now units.Time, a *packet.Ack) {
	user := s.quickest()
	if user.sharing() {
		return
	}
	if a.Cumulative > s.una {
		_ = user.OnAck(now, &packet.Ack{Cumulative: a.Cumulative, Window: a.Window, Echo: wire.NoOrder}) // it has been checked
	}
	a.Blocks, a.DSACK = a.Blocks[:0], false
}

// HandOver gives the paths in use all outstanding data that none of them has in flight.
func (s *Space) HandOver() {
	s.handedOver = rangeset.Set{}
	s.handOverBelow(s.max, (*Sender).InUse)
	s.lastHandedOver = wire.Range{Start: s.max - 1, End: s.max}
}

// NeedlessHandOver reports whether the newest data of the latest hand-over has arrived without being sent again.
func (s *Space) NeedlessHandOver() bool {
	return !s.lastHandedOver.Empty() && s.Missing(s.lastHandedOver).Empty()
}

// handOverBelow hands over the data before a position, but for what trusted senders have in flight.
func (s *Space) handOverBelow(end wire.Seq, trusted func(*Sender) bool) {
	var flying rangeset.Set
	for _, sender := range s.senders {
		if trusted(sender) {
			sender.addWaiting(&flying, 0)
		}
	}
	for rest := (wire.Range{Start: s.una, End: end}); !rest.Empty(); {
		gap := flying.Gap(rest)
		s.handedOver.Add(gap)
		rest.Start = gap.End
	}
}

// A milestone is how far the data had been sent at a time.
type milestone struct {
	at  units.Time
	max wire.Seq
}

// HandOverLate lets the quickest path repeat what a path of a lower rate has been too long
// over, for the reader waits behind it. Call it several times a second.
func (s *Space) HandOverLate(now units.Time) {
	quickest := s.quickest()
	var limit time.Duration
	for _, sender := range s.senders {
		if sender.inUse && sender != quickest {
			limit = max(limit, sender.path.RTT.Min+maxLateness, 2*quickest.srtt())
		}
	}
	if limit == 0 {
		s.milestones = ring.Ring[milestone]{}
		return
	}
	s.milestones.Push(milestone{now, s.max})
	late := s.una
	for now.Sub(s.milestones.At(0).at) > limit {
		late = s.milestones.Pop().max
	}
	if late > s.una {
		s.handOverBelow(late, func(sender *Sender) bool { return sender.inUse && sender.rate() >= quickest.rate() })
	}
}

// handOverRepairs leaves a slow path's repairs to the quickest, while that would deliver them sooner.
// It returns the algorithm's first choice that remains.
func (s *Sender) handOverRepairs(choice recovery.Choice) recovery.Choice {
	quickest := s.quickest()
	lead := quickest.leadOver(s)
	for !choice.Poll && !choice.Resend.Empty() && choice.Resend != s.handedRepair && quickest.rate().Over(lead) > s.handedOver.Bytes() {
		s.handedOver.Add(choice.Resend)
		s.handedRepair = choice.Resend
		choice = s.algorithm.Next()
	}
	s.handedRepair = wire.Range{}
	return choice
}

// addWaiting adds the data of the packets in flight, from an order on.
func (s *Sender) addWaiting(to *rangeset.Set, from wire.Order) {
	for order, r := s.sent.waiting(from); r != nil; order, r = s.sent.waiting(order + 1) {
		to.Add(r.data())
	}
}

// firstHandedOver returns the lowest run that was handed over and is still missing.
func (s *Space) firstHandedOver() wire.Range {
	for s.handedOver.Count() > 0 {
		first, _ := s.handedOver.After(s.config.FirstSeq)
		if hole := s.Missing(first); !hole.Empty() {
			s.handedOver.RemoveBelow(hole.Start)
			return hole
		}
		s.handedOver.RemoveBelow(first.End)
	}
	return wire.Range{}
}

// takeOver notes that data has been sent again. A repair from further on leaves what lies before it.
func (s *Space) takeOver(data wire.Range) {
	if data.End >= s.lastHandedOver.End {
		s.lastHandedOver = wire.Range{}
	}
	if first := s.firstHandedOver(); !first.Empty() && data.Start <= first.Start {
		s.handedOver.RemoveBelow(data.End)
	}
}

// Revive is for a path that answers a probe after a silence, while it is not in use. The
// probe has overtaken whatever is still in flight, and may be the largest packet that passes.
func (s *Sender) Revive(now units.Time) {
	s.advance(now)
	for order, r := s.sent.waiting(0); r != nil; order, r = s.sent.waiting(order) {
		s.sent.settle(r, markedLost)
		s.counts.Lost++
		s.path.MTU.OnRepeatedTimeout()
	}
	s.sent.report(now, s.controller, &s.path.Pace)
	s.timer = retransmitTimer{at: units.Never}
	s.startAlgorithm(s.interim)
	s.readLimits()
}
