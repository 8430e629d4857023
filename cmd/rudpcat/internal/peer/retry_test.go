package peer

import (
	"errors"
	"testing"
	"testing/synctest"
	"time"
)

func TestRetriesSpreadOutVaryAndEndOnTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const progressAt, firstRetryGap = 20, 250 * time.Millisecond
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
			gap, waited := starts[n+1].Sub(starts[n]), starts[n].Sub(starts[n-n%progressAt])
			most := min((waited+2*firstRetryGap)*3/5, 2*time.Second)
			if gap < max(most*2/3, firstRetryGap) || gap > most {
				t.Errorf("gap %d is %v, and should be a little under %v", n, gap, most)
			}
			seen[gap] = true
		}
		if len(seen) < progressAt {
			t.Errorf("only %d gaps differ", len(seen))
		}
	})
}
