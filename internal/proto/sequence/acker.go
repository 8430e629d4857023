package sequence

import (
	"slices"
	"time"

	"example.com/rudp/internal/proto/packet"
	"example.com/rudp/internal/proto/path"
	"example.com/rudp/internal/proto/secure"
	"example.com/rudp/internal/rangeset"
	"example.com/rudp/units"
	"example.com/rudp/wire"
)

const (
	// historyAcks is how many ACKs in a row report each arrival, so that all but
	// one of them may be lost.
	historyAcks = 16
	// maxUnacked packets get an ACK however recently one was sent.
	maxUnacked = 64
)

// An Acker decides when to acknowledge the packets of one path, and what the ACK
// says, by the policy that the peer asked for.
type Acker struct {
	policy packet.AckPolicy
	seen   secure.ReplayWindow

	dueAt   units.Time
	sentAt  units.Time
	unacked int

	echo      wire.Order
	echoAt    units.Time
	duplicate bool
	dsack     wire.Range
	ecn       ecnEcho
	times     arrivalLog

	recent   []wire.Seq // a position in each block that changed lately, newest first
	rotation wire.Seq   // the next older block to repeat ends after it

	lows [historyAcks]wire.Order // the lowest order that arrived before each of the last ACKs
	turn int
}

// NewAcker returns the acker of a path on which nothing has arrived.
func NewAcker(policy packet.AckPolicy) *Acker {
	a := &Acker{policy: policy, dueAt: units.Never, echo: wire.NoOrder}
	for i := range a.lows {
		a.lows[i] = noLow
	}
	return a
}

const noLow = wire.Order(noFIN)

// Demand makes an ACK due at once.
func (a *Acker) Demand(now units.Time) { a.dueAt = min(a.dueAt, now) }

// DueAt returns when an ACK is due, or units.Never if it would tell nothing new.
func (a *Acker) DueAt() units.Time { return a.dueAt }

// Packets returns the orders that have arrived. The caller does not change them.
func (a *Acker) Packets() *secure.ReplayWindow { return &a.seen }

// OnEmpty notes a packet that takes no position. Only a ping is echoed.
func (a *Acker) OnEmpty(now units.Time, order wire.Order, ping bool) {
	if ping {
		a.onElicit(now, order)
	}
	a.seen.Mark(order)
}

// Shrink frees what an idle path does not need.
func (a *Acker) Shrink() { a.times = nil }

// thinAckDelay is the longest that a thinned ACK waits on a path with this RTT.
func thinAckDelay(rtt time.Duration) time.Duration {
	return min(max(rtt/8, path.Granularity), 25*time.Millisecond)
}

// onElicit notes a packet that asks for an ACK.
func (a *Acker) onElicit(now units.Time, order wire.Order) {
	if a.policy.PerSegment || order > a.echo {
		a.echo, a.echoAt = order, now
	}
	a.lows[a.turn] = min(a.lows[a.turn], order)
	a.unacked++
}

// onSegment schedules the ACK for a segment that onElicit has counted.
func (a *Acker) onSegment(now units.Time, order wire.Order, what outcome, rtt time.Duration) {
	if a.policy.PerSegment { // RFC 5681 §4.2
		a.duplicate = what == outOfOrder || what == duplicate
		if what != inOrder || !a.dsack.Empty() || a.unacked >= 2 {
			a.Demand(now)
		}
		a.dueAt = min(a.dueAt, now.Add(a.policy.Delay))
		return
	}
	a.times.add(now, order)
	if a.dueAt <= now {
		return
	}
	// About 16 ACKs in a round trip keep the sender's clock, at any rate.
	delay := thinAckDelay(rtt)
	if a.unacked >= maxUnacked || a.unacked >= 2 && now.Sub(a.sentAt) >= min(rtt/16, delay/2) {
		a.Demand(now)
	}
	a.dueAt = min(a.dueAt, now.Add(delay))
}

// touch puts the block that holds seq first (RFC 2018 §4).
func (a *Acker) touch(r *rangeset.Reassembly, seq wire.Seq) {
	block, ok := r.Early.After(seq)
	if !ok || block.Start > seq || a.policy.Blocks == 0 {
		return
	}
	a.recent = slices.DeleteFunc(a.recent, func(s wire.Seq) bool { return s < r.Next || block.Start <= s && s < block.End })
	a.recent = slices.Insert(a.recent[:min(len(a.recent), packet.MaxBlocks-1)], 0, seq)
}

// fill writes what an ACK says beyond the cumulative position and the window.
func (a *Acker) fill(now units.Time, r *rangeset.Reassembly, ack *packet.Ack) {
	ack.Echo = a.echo
	ack.Delay = now.Sub(a.echoAt)
	ack.Duplicate = a.duplicate
	ack.ECT, ack.Marks = a.ecn.intact, a.ecn.marks
	a.fillBlocks(r, ack)
	a.times.fill(now, a.echo, &ack.Times)
	ack.History = ack.History[:0]
	if a.policy.PerSegment || a.echo == wire.NoOrder {
		return
	}
	low := max(min(slices.Min(a.lows[:]), a.echo), a.echo-64*(packet.MaxHistoryWords-1))
	for order := low &^ 63; order <= a.echo; order += 64 {
		ack.History = append(ack.History, a.seen.Word(order))
	}
}

func (a *Acker) fillBlocks(r *rangeset.Reassembly, ack *packet.Ack) {
	ack.Blocks = ack.Blocks[:0]
	ack.DSACK = !a.dsack.Empty() && a.policy.Blocks > 0
	if ack.DSACK {
		ack.Blocks = append(ack.Blocks, a.dsack)
	}
	firstSACK, newest := len(ack.Blocks), a.policy.Blocks
	add := func(seq wire.Seq) {
		if block, ok := r.Early.After(seq); ok && !slices.Contains(ack.Blocks[firstSACK:], block) {
			ack.Blocks = append(ack.Blocks, block)
		}
	}
	if !a.policy.PerSegment {
		newest -= newest / 2
	}
	for _, seq := range a.recent {
		if len(ack.Blocks) < newest && seq >= r.Next {
			add(seq)
		}
	}
	// Older blocks take turns, to fill in what a long run of lost ACKs left out.
	for range min(a.policy.Blocks-len(ack.Blocks), r.Early.Count()) {
		block, ok := r.Early.After(a.rotation)
		if !ok {
			block, _ = r.Early.After(r.Next)
		}
		add(block.Start)
		a.rotation = block.End
	}
}

// OnSent notes that an ACK has left.
func (a *Acker) OnSent(now units.Time) {
	if a.unacked > 0 {
		a.turn = (a.turn + 1) % historyAcks
		a.lows[a.turn] = noLow
	}
	a.dueAt = units.Never
	a.sentAt = now
	a.unacked = 0
	a.times = a.times[:0]
	a.duplicate = false
	a.dsack = wire.Range{}
}
