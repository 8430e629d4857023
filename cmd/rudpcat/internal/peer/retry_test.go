package peer

import (
	"errors"
	"testing"
	"testing/synctest"
	"time"
)

func TestRetriesSpreadOutVaryAndEndOnTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const progressAt = 20
		down := errors.New("down")
		deadline := time.Now().Add(time.Minute)
		var starts []time.Time
		told := 0
		err := Retry(t.Context(), func() (time.Time, error) {
			starts = append(starts, time.Now())
			if len(starts) == progressAt+1 {
				deadline = time.Now().Add(time.Minute)
			}
			return deadline, down
		}, func(string, time.Duration) { told++ })
		if err != down || told != 2 || !time.Now().Equal(deadline) {
			t.Errorf("%v, told %d times, %v after the deadline", err, told, time.Since(deadline))
		}
		seen := map[time.Duration]bool{}
		for n := range 2 * progressAt {
			gap, middle := starts[n+1].Sub(starts[n]), firstRetryGap<<min(n%progressAt, 3)
			if gap < middle*3/4 || gap > middle*5/4 {
				t.Errorf("gap %d is %v, and should be near %v", n, gap, middle)
			}
			seen[gap] = true
		}
		if len(seen) < progressAt {
			t.Errorf("only %d gaps differ", len(seen))
		}
	})
}
