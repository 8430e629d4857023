// Package rangeset keeps a set of stream positions as sorted, disjoint ranges.
//
// A large window under heavy loss has tens of thousands of ranges, and changes
// come anywhere among them. The ranges therefore lie in short chunks, so that a
// change moves a few hundred bytes however large the set is.
package rangeset

import (
	"slices"

	"example.com/rudp/units"
	"example.com/rudp/wire"
)

const chunkSize = 64

// A Set holds ranges that neither touch nor overlap. The zero value is empty.
type Set struct {
	chunks []chunk
	spare  [][]wire.Range
	count  int
	bytes  units.Bytes
}

type chunk struct {
	end    wire.Seq // of the last range, here so that a search reads one array
	ranges []wire.Range
}

// A place locates a range. Past the last one, chunk is len(chunks).
type place struct{ chunk, index int }

// Count returns the number of ranges.
func (s *Set) Count() int { return s.count }

// Bytes returns the number of positions.
func (s *Set) Bytes() units.Bytes { return s.bytes }

// After returns the first range that ends after seq. It may hold seq.
func (s *Set) After(seq wire.Seq) (wire.Range, bool) {
	if p := s.find(seq); p.chunk < len(s.chunks) {
		return s.chunks[p.chunk].ranges[p.index], true
	}
	return wire.Range{}, false
}

// Before returns the last range that ends at or before seq.
func (s *Set) Before(seq wire.Seq) (wire.Range, bool) {
	switch p := s.find(seq); {
	case p.index > 0:
		return s.chunks[p.chunk].ranges[p.index-1], true
	case p.chunk > 0:
		ranges := s.chunks[p.chunk-1].ranges
		return ranges[len(ranges)-1], true
	}
	return wire.Range{}, false
}

// Gap returns the first run of positions within r that the set lacks. It is
// empty if there is none.
func (s *Set) Gap(r wire.Range) wire.Range {
	held, ok := s.After(r.Start)
	if ok && held.Start <= r.Start {
		r.Start = held.End
		if r.Empty() {
			return r
		}
		held, ok = s.After(r.Start)
	}
	if ok {
		r.End = min(r.End, held.Start)
	}
	return r
}

// Add puts r in the set.
func (s *Set) Add(r wire.Range) {
	if r.Empty() {
		return
	}
	p := s.find(r.Start - 1)
	if p.chunk == len(s.chunks) || s.at(p).Start > r.End {
		s.insert(p, r)
		return
	}
	for { // swallow the later ranges that r reaches
		next := place{p.chunk, p.index + 1}
		if next.index == len(s.chunks[p.chunk].ranges) {
			next = place{chunk: p.chunk + 1}
		}
		if next.chunk == len(s.chunks) || s.at(next).Start > r.End {
			break
		}
		r.End = max(r.End, s.at(next).End)
		s.remove(next)
	}
	s.replace(p, wire.Range{Start: min(r.Start, s.at(p).Start), End: max(r.End, s.at(p).End)})
}

// RemoveBelow takes out every position before seq.
func (s *Set) RemoveBelow(seq wire.Seq) {
	for s.count > 0 {
		first := s.at(place{})
		if first.End > seq {
			s.replace(place{}, wire.Range{Start: max(first.Start, seq), End: first.End})
			return
		}
		s.remove(place{})
	}
}

// Shrink frees the memory of an empty set.
func (s *Set) Shrink() {
	if s.count == 0 {
		*s = Set{}
	}
}

// find locates the first range that ends after seq.
func (s *Set) find(seq wire.Seq) place {
	lo, hi := 0, len(s.chunks)
	for lo < hi {
		if mid := (lo + hi) / 2; s.chunks[mid].end > seq {
			hi = mid
		} else {
			lo = mid + 1
		}
	}
	p := place{chunk: lo}
	if lo == len(s.chunks) {
		return p
	}
	ranges := s.chunks[lo].ranges
	for hi = len(ranges); p.index < hi; {
		if mid := (p.index + hi) / 2; ranges[mid].End > seq {
			hi = mid
		} else {
			p.index = mid + 1
		}
	}
	return p
}

func (s *Set) at(p place) wire.Range { return s.chunks[p.chunk].ranges[p.index] }

func (s *Set) replace(p place, r wire.Range) {
	c := &s.chunks[p.chunk]
	s.bytes += r.Len() - c.ranges[p.index].Len()
	c.ranges[p.index] = r
	c.set(c.ranges)
}

func (s *Set) insert(p place, r wire.Range) {
	s.count++
	s.bytes += r.Len()
	if p.chunk == len(s.chunks) {
		if p.chunk == 0 || len(s.chunks[p.chunk-1].ranges) == chunkSize {
			s.chunks = append(s.chunks, chunk{r.End, append(s.blank(), r)})
			return
		}
		p = place{p.chunk - 1, len(s.chunks[p.chunk-1].ranges)}
	}
	if full := s.chunks[p.chunk]; len(full.ranges) == chunkSize {
		const half = chunkSize / 2
		s.chunks = slices.Insert(s.chunks, p.chunk+1, chunk{full.end, append(s.blank(), full.ranges[half:]...)})
		s.chunks[p.chunk].set(full.ranges[:half])
		if p.index >= half {
			p = place{p.chunk + 1, p.index - half}
		}
	}
	c := &s.chunks[p.chunk]
	c.set(slices.Insert(c.ranges, p.index, r))
}

func (s *Set) remove(p place) {
	c := &s.chunks[p.chunk]
	s.count--
	s.bytes -= c.ranges[p.index].Len()
	if len(c.ranges) > 1 {
		c.set(slices.Delete(c.ranges, p.index, p.index+1))
		return
	}
	s.spare = append(s.spare, c.ranges[:0])
	s.chunks = slices.Delete(s.chunks, p.chunk, p.chunk+1)
}

func (s *Set) blank() []wire.Range {
	if n := len(s.spare); n > 0 {
		ranges := s.spare[n-1]
		s.spare = s.spare[:n-1]
		return ranges
	}
	return make([]wire.Range, 0, chunkSize)
}

func (c *chunk) set(ranges []wire.Range) { c.ranges, c.end = ranges, ranges[len(ranges)-1].End }
