package sweep

import "testing"

// A bound is one case's own limit on one figure, set just beyond what the default reaches.
type bound struct {
	limit   float64
	isLower bool
	// goal, unless 0, marks a known shortfall: it is where the limit should be.
	goal float64
}

func atLeast(limit float64) bound { return bound{limit: limit, isLower: true} }
func atMost(limit float64) bound  { return bound{limit: limit} }

func (b bound) shortOf(goal float64) bound {
	b.goal = goal
	return b
}

func (b bound) check(t *testing.T, name, figure string, got float64) {
	t.Helper()
	switch {
	case b.isLower && !(got >= b.limit), !b.isLower && !(got <= b.limit):
		t.Errorf("%s: %s is %.3f, beyond its bound of %v", name, figure, got, b.limit)
	case b.goal != 0 && (got < b.goal) == b.isLower:
		t.Logf("%s: %s is %.3f, a known shortfall from the goal of %v", name, figure, got, b.goal)
	default:
		t.Logf("%s: %s is %.3f", name, figure, got)
	}
}

// overSeeds plays a case with the first n seeds. Small changes of timing move a single run by
// more than the margin of a tight bound, so most bounds are on the median.
func overSeeds[T any](t *testing.T, name string, n uint64, play func(seed uint64) (T, error)) (runs []T) {
	t.Helper()
	for seed := range n {
		run, err := play(seed + 1)
		if err != nil {
			t.Fatalf("%s, seed %d: %v", name, seed+1, err)
		}
		runs = append(runs, run)
	}
	return runs
}
