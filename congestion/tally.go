package congestion

import "math"

// A tally counts runs of loss. A packet whose predecessor arrived is a chance
// for a run to begin, so that a burst counts once however long it is.
type tally struct{ runs, chances float64 }

// rate returns the runs per chance. Beyond a half nothing can be told apart.
func (t tally) rate() float64 { return min(t.runs/max(t.chances, 1), 0.5) }

func (t *tally) count(lost bool) {
	t.chances++
	if lost {
		t.runs++
	}
}

// merge adds u, after scaling t down to at most memory chances.
func (t *tally) merge(u tally, memory float64) {
	scale := min(1, memory/max(t.chances, 1))
	t.runs, t.chances = t.runs*scale+u.runs, t.chances*scale+u.chances
}

// excess returns by how many standard deviations t's rate lies above that of
// reference, allowing for the error in both.
func (t tally) excess(reference tally) float64 {
	p := reference.rate()
	doubt := 1 + min(t.chances/max(reference.chances, 1), 1)
	return (t.runs - t.chances*p) / math.Sqrt(t.chances*p*(1-p)*doubt+1e-9)
}
