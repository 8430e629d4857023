package peer

import (
	"context"
	"time"

	"example.com/rudp/internal/retry"
)

// An Attempt tries something once. If it fails and is worth repeating, it says until when.
type Attempt func() (until time.Time, err error)

// Retry repeats an attempt until it succeeds or its time is up, and returns its last error.
// If ctx ends first, Retry returns the cause. An attempt that moves its deadline has got
// somewhere, and is repeated soon. Tell hears of each new cause of failure.
func Retry(ctx context.Context, try Attempt, tell func(cause string, left time.Duration)) error {
	var deadline, first time.Time
	var told string
	for {
		began := time.Now()
		until, err := try()
		left := time.Until(until)
		if err == nil || left <= 0 || ctx.Err() != nil {
			return err
		}
		if !until.Equal(deadline) {
			deadline = until
			told = ""
			first = began
		}
		if cause := Describe(err); cause != told {
			tell(cause, left)
			told = cause
		}
		if !Pause(ctx, min(retry.Gap(first, began, retry.UsualGap)-time.Since(began), left)) {
			return context.Cause(ctx)
		}
	}
}

// Pause waits, and reports whether ctx still lives.
func Pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}
