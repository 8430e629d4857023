package sequence

import (
	"math/bits"
	"time"

	"example.com/rudp/congestion"
	"example.com/rudp/internal/proto/packet"
	"example.com/rudp/recovery"
	"example.com/rudp/units"
	"example.com/rudp/wire"
)

// maxHoles bounds the ranges kept for a span of positions, at both ends. Losing every
// other packet makes fewer than half as many.
func maxHoles(span units.Bytes) int { return 98304 + int(span/units.KiB) }

// OnAck takes in the ACK section of a packet. An error means that the peer lies.
func (s *Sender) OnAck(now units.Time, a *packet.Ack) error {
	if err := s.checkAck(a); err != nil {
		return err
	}
	if s.shared && !s.inUse {
		s.passOn(now, a)
	}
	s.advance(now)
	s.edge = max(s.edge, a.Cumulative.Add(a.Window))
	s.path.MTU.OnAck()
	if s.outage {
		s.outage = false
		s.outageEnd = s.source.End()
	}

	ack := recovery.Ack{Now: now, Duplicate: a.Duplicate && a.Cumulative == s.una && s.una < s.max}
	ack.Echo.Order = wire.NoOrder
	deliveredBefore := s.sent.delivered
	s.covered, s.arrivals = s.covered[:0], s.arrivals[:0]
	ack.Advanced = s.applyCumulative(a.Cumulative)
	s.applyEcho(a, &ack)
	s.applyHistory(a)
	s.applyTimes(a, &ack)
	s.applyBlocks(a, &ack)
	s.sweep(a)
	if s.sharing() {
		s.coverOwn()
	}
	ack.Covered, ack.Arrived = s.covered, s.arrivals
	s.arrived += int64(len(s.arrivals))
	s.goodput.onAck(now, s.covered, s.path.RTT.Min)
	if s.config.Tracer != nil {
		s.traceAck(&ack, a.Echo, s.newMarks(a))
	}
	s.applyECN(a, ack.Echo.Order)

	if ack.Advanced > 0 || ack.RTT > 0 && s.config.Recovery.SampleEveryAck {
		s.timer.expiries = 0
	}
	reaction := s.algorithm.OnAck(ack)
	switch {
	case s.allArrived(), s.sharing() && s.sent.inFlight == 0:
		s.timer.at = units.Never
	case ack.Advanced > 0 && !reaction.KeepTimer:
		s.restartTimer()
	}
	s.writeOff(a.Echo)
	s.sent.report(now, s.controller, &s.path.Pace)
	s.sent.prune(now, 2*s.RoundTime())
	s.controller.OnAck(congestion.Ack{
		Now: now, Credit: reaction.Credit, Delivered: s.sent.delivered - deliveredBefore, RTT: ack.RTT, Echo: a.Echo,
		Short:  ack.Echo.Order != wire.NoOrder && ack.Echo.Range.Len() < s.MSS()/2,
		PerRTT: s.sent.sampled, Limited: s.sent.fullAt < s.sent.newestSent,
		Paths: s.pathsInUse(), InFlight: s.sent.inFlight, Lost: s.sent.newlyLost, Recovering: s.phased != nil && s.phased.Phase() != recovery.Open,
	})
	s.sent.newlyLost = 0
	s.readLimits()
	return nil
}

func (s *Sender) checkAck(a *packet.Ack) error {
	if a.Cumulative > s.max || a.Echo >= s.sent.next {
		return packet.Violation("it acknowledged what was never sent")
	}
	for _, block := range a.Blocks {
		if block.End > s.max {
			return packet.Violation("it selectively acknowledged what was never sent")
		}
	}
	if s.sacked.Count() > maxHoles(s.max.Sub(s.una)) {
		return packet.Violation("it reported too many holes")
	}
	return nil
}

func (s *Sender) applyCumulative(cumulative wire.Seq) (advanced units.Bytes) {
	if cumulative <= s.una {
		return 0
	}
	s.noteCovered(wire.Range{Start: s.una, End: cumulative})
	advanced, s.una = cumulative.Sub(s.una), cumulative
	s.sacked.RemoveBelow(s.una)
	s.source.OnAcked(s.una)
	return advanced
}

// noteCovered lists the parts of r that no earlier ACK reported.
func (s *Sender) noteCovered(r wire.Range) (found bool) {
	for hole := s.Missing(r); !hole.Empty(); hole = s.Missing(r) {
		s.covered, found = append(s.covered, hole), true
		r.Start = hole.End
	}
	return found
}

func (s *Sender) sack(r wire.Range) {
	r.Start = max(r.Start, s.una)
	if s.noteCovered(r) {
		s.sacked.Add(r)
	}
}

// coverOwn credits this path with what it has carried, whichever path's ACK told of it first.
func (s *Sender) coverOwn() {
	s.covered = s.covered[:0]
	for i := range s.arrivals {
		s.covered = append(s.covered, s.arrivals[i].Range)
	}
}

// applyEcho takes the RTT sample.
func (s *Sender) applyEcho(a *packet.Ack, ack *recovery.Ack) {
	r := s.sent.at(a.Echo)
	if r == nil || r.state == untracked || r.state == arrived {
		return
	}
	if a.Echo >= s.firstOnPath { // an earlier packet has timed another path (RFC 9000 §9.4)
		s.sampleRTT(r.sentAt, a, ack)
	}
	if r.state != mtuProbe {
		ack.Echo = r.transmission(a.Echo)
	}
	if len(a.History) == 0 {
		s.arriveSurely(a.Echo, r)
	}
}

func (s *Sender) sampleRTT(sentAt units.Time, a *packet.Ack, ack *recovery.Ack) {
	raw := max(s.now.Sub(sentAt), time.Microsecond)
	ack.RTT = raw
	if a.Delay < raw {
		ack.RTT -= a.Delay
	}
	s.path.RTT.Observe(ack.RTT)
	if s.config.Recovery.SampleEveryAck || ack.Advanced > 0 && a.Echo >= s.nextSample {
		s.nextSample = s.sent.next
		if s.config.Acks.PerSegment { // as in TCP, the timer must outlast a delayed ACK
			s.path.RTT.Average(raw)
		} else {
			s.path.RTT.Average(ack.RTT)
		}
	}
}

// applyHistory marks what a thinned ACK shows to have arrived. Histories overlap
// so that ACKs may be lost; heard skips what an earlier one told.
func (s *Sender) applyHistory(a *packet.Ack) {
	var run wire.Range
	for i, word := range a.History {
		first := a.HistoryStart() + wire.Order(64*i)
		for news := s.sent.heard(first, word); news != 0; news &= news - 1 {
			order := first + wire.Order(bits.TrailingZeros64(news))
			r := s.sent.at(order)
			if r == nil || !s.arriveSurely(order, r) {
				continue
			}
			if data := r.data(); data.Start == run.End {
				run.End = data.End
			} else {
				s.sack(run)
				run = data
			}
		}
	}
	s.sack(run)
}

// arriveSurely is arrive for a packet that an ACK names. Only that proves that its size passes.
func (s *Sender) arriveSurely(order wire.Order, r *record) bool {
	news := s.arrive(order, r)
	if news {
		s.path.MTU.OnArrived(units.Bytes(r.size))
		s.path.ECN.OnArrived(s.now, order, s.sent.next)
	}
	return news
}

// arrive settles a record as delivered, and reports whether that is news of a segment.
func (s *Sender) arrive(order wire.Order, r *record) bool {
	switch r.state {
	case untracked, arrived:
		return false
	case mtuProbe:
		r.state = untracked
		s.path.MTU.OnProbed(units.Bytes(r.size))
		return false
	case markedLost:
		if !s.config.Acks.PerSegment && s.counts.Spurious < s.counts.Retransmissions {
			s.counts.Spurious++
		}
	}
	s.arrivals = append(s.arrivals, recovery.Arrival{})
	a := &s.arrivals[len(s.arrivals)-1]
	a.Order = order
	a.Range = r.data()
	a.SentAt = r.sentAt
	a.Resent = r.resent
	a.Condemned = r.state == markedLost
	s.sent.arrive(s.now, r, s.path.RTT.Latest)
	return true
}

func (s *Sender) applyBlocks(a *packet.Ack, ack *recovery.Ack) {
	if a.DSACK {
		ack.DSACK = a.Blocks[0]
		if s.config.Acks.PerSegment {
			s.counts.Spurious++
		}
	}
	for _, block := range a.Blocks {
		s.sack(block)
	}
}

// sweep settles the overtaken packets whose own ACK was lost or never sent: if
// their data is there, they are taken to have brought it.
func (s *Sender) sweep(a *packet.Ack) {
	end := a.Echo
	if len(a.History) > 0 {
		end = a.HistoryStart()
	}
	var repaired wire.Range
	if echo := s.sent.at(a.Echo); echo != nil && echo.resent {
		repaired = echo.data()
	}
	for order := max(s.sent.swept, s.sent.first()); order < end; order++ {
		r := s.sent.at(order)
		if r.state == waiting && s.Missing(r.data()).Empty() && r.data().Intersect(repaired).Empty() {
			s.arrive(order, r)
		}
	}
	s.sent.swept = max(s.sent.swept, a.Echo)
}

// writeOff closes the records that recovery has no reason to judge, because
// other transmissions have delivered their data.
func (s *Sender) writeOff(echo wire.Order) {
	for order, r := s.sent.waiting(0); r != nil; order, r = s.sent.waiting(order) {
		switch {
		case !s.sharing() && order < echo && s.Missing(r.data()).Empty():
			s.sent.settle(r, markedLost)
			s.counts.Lost++
		case s.allArrived():
			s.sent.settle(r, abandoned)
		default:
			return
		}
	}
}
