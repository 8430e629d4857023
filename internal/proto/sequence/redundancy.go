package sequence

import (
	"cmp"
	"math"
	"time"

	"example.com/rudp/internal/proto/erasure"
	"example.com/rudp/internal/proto/packet"
	"example.com/rudp/internal/proto/path"
	"example.com/rudp/internal/ring"
	"example.com/rudp/trace"
	"example.com/rudp/units"
	"example.com/rudp/wire"
)

const (
	// minLoss is the least loss that is worth a parity. One packet in a long, clean run is not.
	minLoss = 0.005
	// maxLoss bounds the estimate, which an outage would take to one.
	maxLoss = 0.3
	// parityShare is the part of the controller's rate that parities may take.
	parityShare = 0.1
	// lossMemory, in packets, is how fast a loss is forgotten.
	lossMemory = 512
	// minCodedRTT is the shortest round trip on which a parity is much quicker than a repair.
	minCodedRTT = 4 * path.Granularity
)

// residualLoss is the accepted chance that the parities are too few.
var residualLoss = [...]float64{packet.Bulk: 0.005, packet.SmallDatagram: 0.01, packet.Message: 0.0005}

// redundancy sends parities while the path loses packets, so that most losses cost no
// round trip. They protect small messages, and the tail before a pause in the data.
// They bypass the recovery algorithm, but the controller still hears of each lost
// segment (RFC 9265), and they wait for the pacers.
type redundancy struct {
	own, peer lossRate
	packets   int64 // both ways, at the latest estimate
	loss      float64

	encoder  erasure.Encoder
	symbols  ring.Ring[symbol] // those of the encoder
	dueAt    units.Time
	pausesAt units.Time // unless more data comes

	allowance float64 // in bytes
	allowedAt units.Time
}

type symbol struct {
	order    wire.Order
	content  packet.Content
	parities int64 // sent before it
}

// Tally counts packets, and those of them that were lost.
type Tally struct{ Packets, Lost int64 }

// A lossRate is a moving average over running totals.
type lossRate struct {
	last          Tally
	packets, lost float64
}

// update ages the average by the packets that have passed, of any kind and either way.
func (l *lossRate) update(total Tally, passed float64) float64 {
	kept := math.Exp(-passed / lossMemory)
	weight := lossMemory / max(passed, lossMemory) // only the end of a long run counts
	l.packets = l.packets*kept + weight*float64(total.Packets-l.last.Packets)
	l.lost = l.lost*kept + weight*float64(total.Lost-l.last.Lost)
	l.last = total
	return l.lost / max(l.packets, 1)
}

// EstimateLoss precedes a round of sending, and takes the peer's packets so far. The lossier
// direction decides, for a thin flow has few packets of its own. It also frees spent symbols.
func (s *Sender) EstimateLoss(now units.Time, peer Tally) {
	lost := s.counts.Lost - s.counts.Spurious
	if s.redundancy == nil {
		if lost+peer.Lost <= 0 || s.config.Recovery.NoCopies {
			return
		}
		s.redundancy = &redundancy{dueAt: units.Never, allowance: math.Inf(1), allowedAt: now}
	}
	s.slide(erasure.MaxWindow)
	r := s.redundancy
	packets := int64(s.sent.next-s.config.FirstOrder) + peer.Packets
	passed := float64(packets - r.packets)
	r.packets = packets
	own := r.own.update(Tally{s.arrived + lost, lost}, passed)
	r.loss = min(max(own, r.peer.update(peer, passed), 0), maxLoss)
}

func (s *Sender) lossy() bool {
	return s.redundancy != nil && s.redundancy.loss >= minLoss && s.path.RTT.Min >= minCodedRTT
}

// inTail reports whether all segments are coded, as the end of the data is within the code's window.
func (s *Sender) inTail() bool {
	return s.lossy() && s.config.Recovery.ProtectTails && s.Unsent() <= erasure.MaxWindow*s.MSS()
}

// CodesOnlyMessages reports whether small messages are coded, and the bulk data around them is not.
func (s *Sender) CodesOnlyMessages() bool { return s.lossy() && !s.inTail() }

// Codes reports whether the segment from Next is to be a symbol. If so, AddSymbol must follow.
func (s *Sender) Codes(out *Outgoing, content packet.Content) bool {
	wanted := content > packet.Bulk && s.lossy() || content == packet.Bulk && out.inTail
	return wanted && out.Size+packet.ParityOverhead <= s.MSS()
}

// AddSymbol keeps a segment's symbol, and returns the window that ends with it.
func (s *Sender) AddSymbol(out *Outgoing, content packet.Content, encoded []byte) erasure.Window {
	r := s.redundancy
	s.slide(erasure.MaxWindow - 1)
	r.encoder.Push(encoded)
	r.symbols.Push(symbol{out.Order, content, s.counts.Copies})
	r.dueAt = min(r.dueAt, s.now.Add(s.parityGap()))
	if !out.Resent {
		r.pausesAt = s.now.Add(s.parityGap())
	}
	return r.encoder.Window()
}

// slide drops the oldest symbols while they need no parity, or are too many.
func (s *Sender) slide(most int) {
	for r := s.redundancy; r.symbols.Len() > 0; r.symbols.Pop() {
		oldest := s.sent.at(r.symbols.At(0).order)
		if r.symbols.Len() <= most && oldest != nil && oldest.state == waiting && !s.Missing(oldest.data()).Empty() {
			return
		}
		r.encoder.Pop()
	}
}

// parityGap lets a short burst of loss pass between a message and its parity.
func (s *Sender) parityGap() time.Duration {
	return min(max(s.path.RTT.Smoothed/16, path.Granularity), 10*time.Millisecond)
}

func (s *Sender) parityAt() units.Time {
	if s.redundancy == nil {
		return units.Never
	}
	return s.redundancy.dueAt
}

// paritiesFor returns how many parities so many symbols need. The packets that are lost
// until that many have arrived follow a negative binomial distribution.
func paritiesFor(symbols int, loss, risk float64) (parities int64) {
	chance := math.Pow(1-loss, float64(symbols))
	for enough := chance; 1-enough > risk; enough += chance {
		chance *= loss * float64(int64(symbols)+parities) / float64(parities+1)
		parities++
	}
	return parities
}

// unprotected returns the length of the run of newest symbols that lacks the most parities,
// or 0 if none lacks any. A parity covers only what was sent before it.
func (r *redundancy) unprotected(parities int64, least packet.Content) (run int) {
	count, worst := 0, int64(1)
	for i := r.symbols.Len() - 1; i >= 0; i-- {
		oldest := r.symbols.At(i)
		if oldest.content < least {
			continue
		}
		count++
		needed := paritiesFor(count, r.loss, residualLoss[oldest.content])
		if lacking := needed - (parities - oldest.parities); lacking >= worst {
			run, worst = count, lacking
		}
	}
	return run
}

// A Parity is a packet of the erasure code that the sender has committed to.
type Parity struct {
	Order  wire.Order
	Window erasure.Window
	Data   []byte
}

// NextParity commits to a parity, if one is due. EstimateLoss must precede it.
func (s *Sender) NextParity(now units.Time) (parity Parity, ok bool) {
	if s.parityAt() > now {
		return parity, false
	}
	r := s.redundancy
	s.advance(now)
	r.dueAt = units.Never
	least := packet.SmallDatagram
	switch {
	case s.Unsent() > 0, s.limits.Congested:
	case now < r.pausesAt:
		r.dueAt = r.pausesAt
	default:
		least = packet.Bulk
	}
	run := r.unprotected(s.counts.Copies, least)
	if run == 0 || !s.affordsParity() {
		return parity, false
	}
	if !s.path.Pace.Ready() || !s.rateCap.Ready() {
		r.dueAt = max(s.path.Pace.ReadyAt(), s.rateCap.ReadyAt())
		return parity, false
	}
	parity.Order = s.Skip(now)
	parity.Window = r.encoder.Window()
	parity.Data = r.encoder.Parity(uint32(parity.Order))
	size := units.Bytes(len(parity.Data))
	s.path.Pace.Spend(size)
	size += packet.CodeSize + s.overhead() + s.path.Route.Framing
	s.rateCap.Spend(size)
	r.allowance -= float64(size)
	// A burst must not take both parities of one message. A long tail's are many anyway.
	r.dueAt = now.Add((2 * s.parityGap() / time.Duration(run)).Truncate(path.Granularity))
	s.counts.Copies++
	s.trace(trace.Event{Kind: trace.Parity, Order: parity.Order})
	return parity, true
}

func (s *Sender) affordsParity() bool {
	r, rate := s.redundancy, s.limits.Window.Per(s.srtt())
	rate = min(rate, cmp.Or(s.limits.Pace, rate), cmp.Or(s.config.MaxRate, rate))
	r.allowance = min(r.allowance+parityShare*float64(rate)*s.now.Sub(r.allowedAt).Seconds(), float64(s.limits.Window))
	r.allowedAt = s.now
	return r.allowance > 0
}

// shrinkRedundancy frees the symbols of a sender that has nothing outstanding.
func (s *Sender) shrinkRedundancy() {
	if r := s.redundancy; r != nil {
		s.slide(0)
		r.symbols.Shrink()
		r.encoder.Shrink()
	}
}
