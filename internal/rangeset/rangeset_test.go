package rangeset

import (
	"math/rand/v2"
	"slices"
	"testing"

	"example.com/rudp/units"
	"example.com/rudp/wire"
)

// The model is one flag per position. There are enough ranges to split and empty many chunks.
func TestAgainstABitmap(t *testing.T) {
	const size = 6000
	for seed := range uint64(8) {
		rng := rand.New(rand.NewPCG(seed, 0))
		var set Set
		var model [size + 1]bool
		for step := range 3000 {
			start := rng.IntN(size - 400)
			if step%500 == 499 {
				set.RemoveBelow(wire.Seq(start))
				clear(model[:start])
			} else {
				end := start + rng.IntN(3) + 400*(rng.IntN(300)/299)
				set.Add(wire.Range{Start: wire.Seq(start), End: wire.Seq(end)})
				for i := start; i < end; i++ {
					model[i] = true
				}
			}
			if step%20 == 0 {
				compare(t, &set, model[:], wire.Seq(rng.IntN(size)))
			}
		}
	}
}

func compare(t *testing.T, set *Set, model []bool, at wire.Seq) {
	t.Helper()
	var want, forward, backward []wire.Range
	var bytes units.Bytes
	for i, held := range model {
		if held && (i == 0 || !model[i-1]) {
			want = append(want, wire.Range{Start: wire.Seq(i), End: wire.Seq(i + slices.Index(model[i:], false))})
			bytes += want[len(want)-1].Len()
		}
	}
	for r, ok := set.After(-1); ok; r, ok = set.After(r.End) {
		forward = append(forward, r)
	}
	for r, ok := set.Before(1 << 20); ok; r, ok = set.Before(r.Start) {
		backward = append(backward, r)
	}
	slices.Reverse(backward)
	if !slices.Equal(forward, want) || !slices.Equal(backward, want) || set.Count() != len(want) || set.Bytes() != bytes {
		t.Fatalf("the set has %d ranges and %d bytes, the model %d and %d", set.Count(), set.Bytes(), len(want), bytes)
	}
	gap := wire.Range{Start: at + wire.Seq(slices.Index(model[at:], false)), End: wire.Seq(len(model))}
	if i := slices.Index(model[gap.Start:], true); i >= 0 {
		gap.End = gap.Start + wire.Seq(i)
	}
	if got := set.Gap(wire.Range{Start: at, End: wire.Seq(len(model))}); got != gap {
		t.Fatalf("Gap from %d = %v, want %v", at, got, gap)
	}
}
