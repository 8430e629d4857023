package sequence

import (
	"time"

	"example.com/rudp/internal/proto/packet"
	"example.com/rudp/internal/proto/path"
	"example.com/rudp/recovery"
	"example.com/rudp/trace"
	"example.com/rudp/units"
	"example.com/rudp/wire"
)

// probeAfter spares short exchanges the cost of an MTU search.
const probeAfter = 16 * units.KiB

// An Outgoing is a segment that the sender has committed to.
type Outgoing struct {
	recovery.Transmission
	Size units.Bytes // of its data
	FIN  bool        // takes the last position of Range
	Ping bool
	Copy bool
	ECT  bool // it invites a congestion mark
	Rule trace.Rule

	inTail bool // it leaves room for a parity's overhead
}

// Next commits to the next segment and stores it in out, if one may go now.
func (s *Sender) Next(now units.Time, out *Outgoing) bool {
	if now != s.now || s.path.Pace.Rate() != s.limits.Pace || s.rateCap.Rate() != s.maxRate {
		s.advance(now)
	}
	s.retryAt = units.Never
	if s.shared {
		s.prepareShared()
	}
	choice := s.algorithm.Next()
	if s.shared && !choice.Resend.Empty() {
		choice = s.handOverRepairs(choice)
	}
	if choice.Hold {
		return false
	}
	data := choice.Resend.Intersect(wire.Range{Start: s.una, End: s.max})
	resent := !data.Empty()
	if !resent {
		data = s.nextData()
		resent = !data.Empty() && data.Start < s.max
	}
	room := s.MSS()
	out.inTail = !choice.Poll && s.inTail()
	if out.inTail {
		room = max(room-packet.ParityOverhead, 1)
	}
	data = s.oneSegment(data, room)
	if !s.admits(data, &choice) {
		return false
	}
	data, size, fin := s.fit(data, room)
	// Here and in sentPackets, fields are set in place. Copying a struct that was just
	// built stalls the processor, which adds up to a tenth of a packet's cost.
	out.Range = data
	out.SentAt = now
	out.Resent = resent
	out.Size = size
	out.FIN = fin
	out.Ping = choice.Poll
	out.Copy = choice.Copy
	out.Rule = choice.Rule
	s.commit(out)
	if resent && s.handedOver.Count() > 0 {
		s.takeOver(data)
	}
	return true
}

// advance moves the sender's clock, and the pacers with it.
func (s *Sender) advance(now units.Time) {
	s.now = now
	var late time.Duration // the timer, for a segment that a pacer held
	if now > s.retryAt {
		late = min(now.Sub(s.retryAt), max(path.CoarsestClock, s.path.RTT.Smoothed/8)) + path.Granularity
	}
	s.path.Pace.Refill(now, s.limits.Pace, late)
	s.rateCap.Refill(now, s.maxRate, max(late, 10*path.Granularity))
}

// Idle reports whether the path has nothing outstanding.
func (s *Sender) Idle() bool { return s.una == s.max || s.sharing() && s.sent.inFlight == 0 }

// newData returns the unsent positions that may go now.
func (s *Sender) newData() wire.Range {
	edge, end := s.Edge(), s.source.End()
	exempt := s.source.Exempt()
	data := wire.Range{Start: s.max, End: min(end, max(edge, s.max.Add(exempt)))}
	switch short := data.Len() < s.MSS(); {
	case data.End == end && s.source.Closed():
		data.End++ // the FIN needs no window
	case short && data.End < end && s.una < s.max && exempt == 0: // RFC 9293 §3.8.6.2.1
		return wire.Range{}
	case short && data.End == end && !data.Empty() && s.now < s.source.CorkedUntil():
		s.retryAt = s.source.CorkedUntil()
		return wire.Range{}
	}
	return data
}

// oneSegment cuts data to the segment size. The FIN rides along for free.
func (s *Sender) oneSegment(data wire.Range, room units.Bytes) wire.Range {
	if end := data.Start.Add(room); end < data.End && end != s.source.End() {
		data.End = end
	}
	return data
}

// fit shortens a segment if its positions take more bytes than a packet has.
func (s *Sender) fit(segment wire.Range, room units.Bytes) (fits wire.Range, size units.Bytes, fin bool) {
	data := wire.Range{Start: segment.Start, End: min(segment.End, s.source.End())}
	fits = data
	if !data.Empty() {
		fits, size = s.source.Cut(data, room)
	}
	if fits.End < data.End {
		return fits, size, false
	}
	return segment, size, segment.End > data.End
}

// admits reports whether the window and the pacers let a segment go.
func (s *Sender) admits(data wire.Range, choice *recovery.Choice) bool {
	pipe := s.algorithm.Pipe()
	switch {
	case data.Empty():
		if pipe > 0 && pipe+s.MSS() > s.limits.Window { // the data ran out just as the window did
			s.sent.fullAt = s.now
		}
		return false
	case choice.Force && !choice.Paced:
		return true
	case !choice.Force && pipe > 0 && pipe+min(data.Len(), s.MSS()) > s.limits.Window:
		s.sent.fullAt = s.now
		return false
	case !s.path.Pace.Ready() && !s.path.Pace.CompletesPair():
		s.retryAt = s.path.Pace.ReadyAt()
		if s.usesPace(pipe) {
			s.sent.fullAt = s.now
		}
		return false
	case !s.rateCap.Ready():
		s.retryAt = s.rateCap.ReadyAt()
		return false
	}
	return true
}

// usesPace reports whether a sender that the pacer holds would use a faster pace: half of a
// round trip's data is on its way, or all of it waits and the peer has room. The window
// is no measure of that, for it may be many times what the pace can fill.
func (s *Sender) usesPace(pipe units.Bytes) bool {
	round := min(s.limits.Pace.Over(s.srtt()), s.limits.Window)
	return 2*(pipe+s.MSS()) >= round || min(s.Unsent(), s.edge.Sub(s.max)) >= round
}

func (s *Sender) commit(out *Outgoing) {
	size, empty := out.Size, s.Idle()
	idle := empty && s.now.Sub(s.sentAt) > s.timeout()
	out.Order = s.sent.addSegment(&out.Transmission, s.MSS())
	out.ECT = s.path.ECN.OnSend(s.now, out.Order, s.RoundTime())
	if empty {
		s.goodput.restart(s.now)
	}
	s.max = max(s.max, out.Range.End)
	s.counts.Segments++
	if out.Resent {
		s.counts.Retransmissions++
	}
	s.path.Pace.Spend(size)
	s.rateCap.Spend(size + s.overhead() + s.path.Route.Framing)
	if s.timer.at == units.Never {
		s.restartTimer()
	}
	if s.config.Tracer != nil {
		s.traceSend(out)
	}
	s.algorithm.OnSent(out.Transmission)
	s.reportSend(out, idle)
}

// OnEncoded tells the MTU search how many bytes the data of Next's segment took.
// Positions do not say: a piece's header takes none, and a void piece takes many.
func (s *Sender) OnEncoded(order wire.Order, data units.Bytes) {
	size := data + s.overhead()
	s.sent.at(order).size = uint16(size)
	s.path.MTU.OnSent(s.now, size, 3*s.RoundTime())
}

// Skip gives an order to a packet that carries no data.
func (s *Sender) Skip(now units.Time) wire.Order {
	s.sent.prune(now, 2*s.RoundTime()) // an end that only receives may hear no ACK
	return s.sent.add(record{})
}

// NextProbe commits to an MTU probe, if one is due, and returns its size or 0. At a slow
// pace, a run of probes or a jumbo one would hold the data for many seconds. So a probe only follows
// a segment, unless the pacer is more than that in debt, and it costs no more than one.
func (s *Sender) NextProbe(now units.Time) (wire.Order, units.Bytes) {
	if s.source.End().Sub(s.config.FirstSeq) < probeAfter || s.sentAt != now || s.path.Pace.Debt() > s.MSS() {
		return wire.NoOrder, 0
	}
	size := s.path.MTU.NextProbe(now, s.RoundTime(), func() units.Bytes {
		return min(s.path.Route.MaxPacket(), s.peerPacket, s.config.MaxPacket)
	})
	if size == 0 {
		return wire.NoOrder, 0
	}
	s.path.Pace.Spend(min(size, s.MSS()))
	s.rateCap.Spend(size + s.path.Route.Framing)
	return s.sent.add(record{state: mtuProbe, size: uint16(size), sentAt: now}), size
}
