package sequence

import (
	"slices"
	"testing"

	"example.com/rudp/units"
	"example.com/rudp/wire"
)

func TestBackdatedArrivalsFormTheirOwnRuns(t *testing.T) {
	var a Acker
	for order, arrived := range []units.Time{10, 10, 20, 0, 0, 30} {
		a.times.add(99, wire.Order(order))
		if arrived > 0 {
			a.Backdate(arrived, wire.Order(order))
		}
	}
	a.Backdate(40, 6) // a packet with no data
	if want := (arrivalLog{{0, 1, 10}, {2, 2, 20}, {3, 4, 99}, {5, 5, 30}}); !slices.Equal(a.times, want) {
		t.Errorf("%v, want %v", a.times, want)
	}
}
