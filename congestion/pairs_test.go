package congestion

import (
	"math/rand/v2"
	"testing"

	"example.com/rudp/units"
)

// crowdedPart feeds pairs to the test, and returns how often it blames congestion.
func crowdedPart(fates func() (first, second bool)) float64 {
	const pairs = 20_000
	var test pairTest
	crowded := 0
	for at := range units.Time(pairs) {
		first, second := fates()
		test.observe(Fate{SentAt: at + 1, Lost: first}, false)
		test.observe(Fate{SentAt: at + 1, Lost: second}, first)
		if test.crowded() {
			crowded++
		}
	}
	return float64(crowded) / pairs
}

func TestPairsTellAFullQueueFromChance(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 0))
	chance := func(p float64) bool { return rng.Float64() < p }
	losing := false
	burst := func() bool { // a fifth is lost, in runs of five
		losing = losing && chance(0.8) || !losing && chance(0.05)
		return losing
	}
	if part := crowdedPart(func() (bool, bool) { return chance(0.3), chance(0.3) }); part > 0.001 {
		t.Errorf("random loss looked like congestion %.4f of the time", part)
	}
	if part := crowdedPart(func() (bool, bool) { return burst(), burst() }); part > 0.001 {
		t.Errorf("bursts looked like congestion %.4f of the time", part)
	}
	fullQueue := func() (bool, bool) {
		places := rng.IntN(10)
		return places < 1, places < 2
	}
	if part := crowdedPart(fullQueue); part < 0.99 {
		t.Errorf("a full queue was recognised only %.4f of the time", part)
	}
}
