// Package pages holds a stretch of a byte stream in pooled pages of many sizes,
// so that a stream takes memory only for the bytes that it has.
package pages

import (
	"runtime"

	"example.com/rudp/internal/ring"
	"example.com/rudp/units"
	"example.com/rudp/wire"
)

// bulkSize is the least data, about a full packet's, that suggests more to come.
const bulkSize = units.KiB

// A Buffer maps stream positions to memory. It does not know which positions
// hold data; its owner does, and never reads others.
//
// Positions fall into slots of Size each. A slot has at most one page, which is
// exchanged for a larger one as the slot fills.
type Buffer struct {
	budget *Budget
	base   wire.Seq // of the first slot
	slots  ring.Ring[*page]
	held   wire.Range  // no data lies outside
	burst  units.Bytes // how much a run of bulk data is expected to bring, to spare it the exchanges
}

// New returns an empty buffer for the positions from start.
func New(start wire.Seq, budget *Budget) Buffer {
	return Buffer{budget: budget, base: start, held: wire.Range{Start: start, End: start}}
}

// Budget returns the budget that the pages count against.
func (b *Buffer) Budget() *Budget { return b.budget }

// locate returns the index of seq's slot, and the slot's positions.
func (b *Buffer) locate(seq wire.Seq) (index int, slot wire.Range) {
	index = int(uint64(seq-b.base) >> maxShift)
	start := b.base.Add(units.Bytes(index) * Size)
	return index, wire.Range{Start: start, End: start.Add(Size)}
}

// Put stores data at seq.
func (b *Buffer) Put(seq wire.Seq, data []byte) {
	size := units.Bytes(len(data))
	for len(data) > 0 {
		p, r := b.cover(seq, units.Bytes(len(data)), size >= bulkSize)
		seq, data = r.End, data[copy(p.bytes(r), data):]
	}
}

// Get fills data from seq.
func (b *Buffer) Get(seq wire.Seq, data []byte) {
	for len(data) > 0 {
		_, stored := b.from(seq)
		n := copy(data, stored)
		seq, data = seq+wire.Seq(n), data[n:]
	}
}

// View returns the memory of seq, which holds data, and of some positions after
// it. It is valid until the next call of any method.
func (b *Buffer) View(seq wire.Seq) []byte {
	_, stored := b.from(seq)
	return stored
}

// Surround returns the memory of r, which holds data, with so many bytes before it,
// or nil if that is not in one page. It is valid until the next call of any method.
func (b *Buffer) Surround(r wire.Range, before units.Bytes) []byte {
	index, slot := b.locate(r.Start)
	r.Start = r.Start.Add(-before)
	if p := *b.slots.At(index); p.covers(r) && r.End <= slot.End {
		return p.bytes(r)
	}
	return nil
}

func (b *Buffer) from(seq wire.Seq) (*page, []byte) {
	index, slot := b.locate(seq)
	p := *b.slots.At(index)
	return p, p.bytes(wire.Range{Start: seq, End: min(slot.End, p.end())})
}

// Span is like View, but its result may be read until its positions are
// discarded. For a position after all data it is Reserve, with the largest size.
func (b *Buffer) Span(seq wire.Seq) []byte {
	if seq >= b.held.End {
		return b.Reserve(seq, Size)
	}
	p, stored := b.from(seq)
	p.pinned = true
	return stored
}

// Reserve returns memory for at least one and at most n positions from seq. It
// may be filled until the next Put, Reserve or Reset.
func (b *Buffer) Reserve(seq wire.Seq, n units.Bytes) []byte {
	p, r := b.cover(seq, n, false)
	p.pinned = true
	return p.bytes(r)
}

// Unreserve takes back the positions from seq, which Reserve has handed out. Their
// memory may still be written to, so the data before it moves to another page.
func (b *Buffer) Unreserve(seq wire.Seq) {
	b.held.End = seq
	if index, slot := b.locate(seq); index < b.slots.Len() {
		kept := b.held.Intersect(slot)
		b.exchange(index, slot, max(kept.Start, slot.Start), kept.Len())
	}
}

// cover gives memory to as many of n positions from seq as lie in one slot.
func (b *Buffer) cover(seq wire.Seq, n units.Bytes, bulk bool) (*page, wire.Range) {
	index, slot := b.locate(seq)
	for b.slots.Len() <= index {
		b.slots.Push(nil)
	}
	r := wire.Range{Start: seq, End: min(seq.Add(n), slot.End)}
	if old := *b.slots.At(index); !old.covers(r) {
		want, size := r, r.Len()
		if kept := b.dataIn(old, slot); !kept.Empty() {
			want = wire.Range{Start: min(r.Start, kept.Start), End: max(r.End, kept.End)}
			size = 2 * want.Len() // so that the copying costs a constant for each byte
		}
		if bulk && b.budget.Spare() > 0 {
			b.burst = max(b.burst, size)
			size = b.burst
		}
		b.exchange(index, slot, want.Start, size)
	}
	b.held.End = max(b.held.End, r.End)
	return *b.slots.At(index), r
}

// dataIn returns the positions of a slot's page that may hold data.
func (b *Buffer) dataIn(p *page, slot wire.Range) wire.Range {
	if p == nil {
		return wire.Range{}
	}
	return b.held.Intersect(slot).Intersect(wire.Range{Start: p.start, End: p.end()})
}

// exchange moves a slot's data to a new page, for at least size positions from start.
func (b *Buffer) exchange(index int, slot wire.Range, start wire.Seq, size units.Bytes) {
	old, p := *b.slots.At(index), newPage(start, size, b.budget)
	p.start = min(start, slot.End.Add(-p.size())) // memory past the slot's end would be of no use
	if kept := b.dataIn(old, slot); !kept.Empty() {
		copy(p.bytes(kept), old.bytes(kept))
	}
	if old != nil {
		old.free(b.budget)
	}
	*b.slots.At(index) = p
}

// DiscardBelow gives up the positions before seq.
func (b *Buffer) DiscardBelow(seq wire.Seq) {
	b.held.Start = max(b.held.Start, seq)
	for b.slots.Len() > 0 && b.base.Add(Size) <= seq {
		b.dropSlot()
	}
}

// Reset gives up every position. The buffer then serves those from start.
func (b *Buffer) Reset(start wire.Seq) {
	if used := b.held.End.Sub(b.base); b.slots.Len() > 0 {
		b.burst = max(b.burst/2, used)
	}
	for b.slots.Len() > 0 {
		b.dropSlot()
	}
	b.base, b.held = start, wire.Range{Start: start, End: start}
}

func (b *Buffer) dropSlot() {
	if p := b.slots.Pop(); p != nil {
		p.recycle(b.budget)
	}
	b.base, b.burst = b.base.Add(Size), min(b.burst, Size)
}

// Shrink fits the memory to the data, for a stream that has fallen idle.
func (b *Buffer) Shrink() {
	b.burst = 0
	b.slots.Shrink()
	if b.slots.Len() > 0 {
		b.trim(b.base)
		b.trim(b.base.Add(units.Bytes(b.slots.Len()-1) * Size))
	}
}

// trim exchanges the page of seq's slot, if a smaller one would do.
func (b *Buffer) trim(seq wire.Seq) {
	index, slot := b.locate(seq)
	p := *b.slots.At(index)
	if kept := b.dataIn(p, slot); p != nil && !p.pinned && classFor(kept.Len()) < classFor(p.size()) {
		b.exchange(index, slot, max(kept.Start, slot.Start), kept.Len())
	}
}

// Disown is for a buffer that will only be read, by an application that might
// drop it unread. Its pages stay on the budget for as long as they exist.
func (b *Buffer) Disown() {
	b.Shrink()
	for i := range b.slots.Len() {
		if p := *b.slots.At(i); p != nil && b.budget != nil && p.refund == (runtime.Cleanup{}) {
			p.refund = runtime.AddCleanup(p, b.budget.add, -p.size())
		}
	}
}

// Abandon ends the buffer's use. Spans that were handed out stay valid.
func (b *Buffer) Abandon() {
	for b.slots.Len() > 0 {
		if p := b.slots.Pop(); p != nil {
			p.free(b.budget)
		}
	}
	b.slots.Shrink()
	b.budget, b.held.End = nil, b.base
}
