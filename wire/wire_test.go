package wire

import "testing"

func TestExpandPicksTheNearest(t *testing.T) {
	for _, near := range []Seq{0, 1<<31 - 1, 1<<32 - 1, 1 << 32, 5<<32 + 7} {
		for _, distance := range []Seq{0, 1, -1, 1 << 30, -(1 << 30), 1<<31 - 1, -(1 << 31)} {
			want := near + distance
			if got := near.Expand(uint32(want)); got != want {
				t.Errorf("Seq(%d).Expand = %d, want %d", near, got, want)
			}
			if got := Order(near).Expand(uint32(want)); got != Order(want) {
				t.Errorf("Order(%d).Expand = %d, want %d", near, got, want)
			}
		}
	}
}
