package congestion

import "math"

// A tally counts loss. A packet whose predecessor arrived is a chance for a run
// of losses to begin. Most tests compare runs per chance, so that a burst counts
// once however long it is.
type tally struct{ runs, chances, lost, packets float64 }

func (t *tally) count(lost, afterLoss bool) {
	t.packets++
	if !afterLoss {
		t.chances++
	}
	if lost {
		t.lost++
		if !afterLoss {
			t.runs++
		}
	}
}

// runRate returns the runs per chance. Beyond a half nothing can be told apart.
func (t tally) runRate() float64 { return min(t.runs/max(t.chances, 1), 0.5) }

// arriving returns the part of the packets that arrive, and at least a half.
func (t tally) arriving() float64 { return max(1-t.lost/max(t.packets, 1), 0.5) }

// merge adds u, after scaling t down to at most memory chances.
func (t *tally) merge(u tally, memory float64) {
	keep := min(1, memory/max(t.chances, 1))
	*t = tally{t.runs*keep + u.runs, t.chances*keep + u.chances, t.lost*keep + u.lost, t.packets*keep + u.packets}
}

// discount scales the losses down.
func (t *tally) discount(factor float64) { t.runs, t.lost = t.runs*factor, t.lost*factor }

// above returns by how many standard deviations t's rate exceeds the floor's,
// if the floor is taken at its word. Above a floor of none, one loss is enough.
func (t tally) above(floor tally) float64 {
	p := floor.runRate()
	doubt := 1 + min(t.chances/max(floor.chances, 1), 1)
	return (t.runs - t.chances*p) / math.Sqrt(t.chances*p*(1-p)*doubt+1e-9)
}

// differs is the two-sample z-test: by how many standard deviations t's rate
// exceeds the floor's plus a margin, if the floor too may have been lucky.
func (t tally) differs(floor tally, margin float64) float64 {
	if t.chances == 0 {
		return 0
	}
	floor.chances = max(floor.chances, 8)
	pooled := min((t.runs+floor.runs)/(t.chances+floor.chances)+margin, 0.5)
	variance := pooled * (1 - pooled) * (1/t.chances + 1/floor.chances)
	return (t.runs/t.chances - floor.runRate() - margin) / math.Sqrt(variance+1e-12)
}

// swamps reports whether t lost far more packets than the floor's bursts explain.
// An overflowing queue drops long runs, which the other tests count only once.
func (t tally) swamps(floor tally) bool {
	p := max(1-floor.arriving(), 0.02)
	if floor.packets < 16 {
		p = 0.3 // anything that a bad link might do
	}
	burst := (floor.lost + 6) / (floor.runs + 2) // three packets, until more is known
	doubt := 1 + min(t.packets/max(floor.packets, 1), 1)
	return t.runs >= 3 && t.lost-t.packets*p > 4.5*math.Sqrt(t.packets*p*(1-p)*(2*burst-1)*doubt)
}
