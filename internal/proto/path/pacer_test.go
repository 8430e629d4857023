package path

import (
	"math"
	"testing"
	"time"

	"example.com/rudp/units"
)

const never = math.MaxInt

// pairsIn counts the pairs among 200 slow sendings, each of which meets the fate given.
// Every nth that leaves alone is lost.
func pairsIn(secondLost bool, nth int) (pairs int) {
	var p Pacer
	for i := range 200 {
		now := units.Time(0).Add(time.Duration(i+1) * time.Second)
		p.Refill(now, 10_000, 0)
		p.Spend(1000)
		paired := p.CompletesPair()
		p.OnFate(now, !paired && (i+1)%nth == 0)
		if paired {
			p.Spend(1000)
			p.OnFate(now, secondLost)
			pairs++
		}
	}
	return pairs
}

func TestPairsGrowRareWhereTheSecondIsLost(t *testing.T) {
	if clean, full := pairsIn(false, never), pairsIn(true, never); clean != 100 || full < 3 || full > 10 {
		t.Errorf("%d pairs on a clean path and %d at a full queue, want 100 and about 7", clean, full)
	}
}

func TestPairsStayFrequentWhereSinglePacketsAreLost(t *testing.T) {
	if pairs := pairsIn(true, 4); pairs < 14 || pairs > 30 {
		t.Errorf("%d pairs, want about 20", pairs)
	}
}

func TestANewRateKeepsWhatALateTimerEarned(t *testing.T) {
	var p Pacer
	p.Refill(0, 1e6, 0)
	p.Spend(3000)
	late := units.Time(10 * time.Millisecond)
	p.Refill(late, 1e6, 10*time.Millisecond)
	p.Refill(late, 1.1e6, 10*time.Millisecond)
	p.Spend(9000)
	if !p.Ready() {
		t.Error("the pacer holds back what was due")
	}
}
