// Package pages holds a stretch of a byte stream in pooled pages, so that a
// connection takes memory only for the bytes that it has.
package pages

import (
	"sync"
	"sync/atomic"

	"example.com/rudp/internal/ring"
	"example.com/rudp/units"
	"example.com/rudp/wire"
)

// Size is the size of one page.
const Size = 64 * units.KiB

type page [Size]byte

var pool = sync.Pool{New: func() any { return new(page) }}

// A Budget counts the memory of many buffers. Its methods may be called
// concurrently. The nil Budget has no limit.
type Budget struct {
	Limit units.Bytes
	used  atomic.Int64
}

// Used returns the memory that the buffers hold.
func (b *Budget) Used() units.Bytes { return units.Bytes(b.used.Load()) }

// Spent reports whether the limit has been reached.
func (b *Budget) Spent() bool { return b != nil && b.Used() >= b.Limit }

// Tight reports whether so much is used that buffers should stop growing.
func (b *Budget) Tight() bool { return b != nil && b.Used() >= b.Limit/2 }

func (b *Budget) add(n units.Bytes) {
	if b != nil {
		b.used.Add(int64(n))
	}
}

// A Buffer maps stream positions to memory. It does not know which positions
// hold data; its owner does, and never reads others.
type Buffer struct {
	budget *Budget
	base   wire.Seq // of the first page
	pages  ring.Ring[*page]
}

// New returns an empty buffer for the positions from start.
func New(start wire.Seq, budget *Budget) Buffer { return Buffer{budget: budget, base: start} }

// Span returns the memory of seq and of the positions after it in the same page.
func (b *Buffer) Span(seq wire.Seq) []byte {
	offset := uint64(seq - b.base)
	index := int(offset / uint64(Size))
	for b.pages.Len() <= index {
		b.pages.Push(nil)
	}
	slot := b.pages.At(index)
	if *slot == nil {
		*slot = pool.Get().(*page)
		b.budget.add(Size)
	}
	return (*slot)[offset%uint64(Size):]
}

// Has reports whether seq has memory already.
func (b *Buffer) Has(seq wire.Seq) bool {
	index := int(seq.Sub(b.base) / Size)
	return index < b.pages.Len() && *b.pages.At(index) != nil
}

// Put stores data at seq.
func (b *Buffer) Put(seq wire.Seq, data []byte) {
	for len(data) > 0 {
		n := copy(b.Span(seq), data)
		seq, data = seq+wire.Seq(n), data[n:]
	}
}

// Get fills data from seq.
func (b *Buffer) Get(seq wire.Seq, data []byte) {
	for len(data) > 0 {
		n := copy(data, b.Span(seq))
		seq, data = seq+wire.Seq(n), data[n:]
	}
}

// DiscardBelow recycles the pages that lie wholly before seq.
func (b *Buffer) DiscardBelow(seq wire.Seq) {
	for b.pages.Len() > 0 && b.base.Add(Size) <= seq {
		b.recycle()
	}
}

// Reset recycles every page. The buffer then serves the positions from start.
func (b *Buffer) Reset(start wire.Seq) {
	for b.pages.Len() > 0 {
		b.recycle()
	}
	b.base = start
}

func (b *Buffer) recycle() {
	if p := b.pages.Pop(); p != nil {
		pool.Put(p)
		b.budget.add(-Size)
	}
	b.base = b.base.Add(Size)
}

// Disown takes the pages off the budget, for a buffer that will only shrink.
func (b *Buffer) Disown() {
	for i := range b.pages.Len() {
		if *b.pages.At(i) != nil {
			b.budget.add(-Size)
		}
	}
	b.budget = nil
}

// Abandon ends the buffer's use. It does not recycle the pages, for someone may
// still hold a span.
func (b *Buffer) Abandon() {
	b.Disown()
	b.pages = ring.Ring[*page]{}
}

// Shrink frees the index of an empty buffer.
func (b *Buffer) Shrink() { b.pages.Shrink() }
