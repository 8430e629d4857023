package send

import (
	"context"
	"fmt"
	"time"

	"example.com/rudp/cmd/rudpcat/internal/text"
	"example.com/rudp/cmd/rudpcat/internal/transfer/await"
	"example.com/rudp/cmd/rudpcat/internal/transfer/disk"
)

// watch returns a System like base for one goroutine. Until ctx ends, stop hears of a
// call that has taken longer than timeout, as on a dead network mount.
func watch(ctx context.Context, base *disk.System, timeout time.Duration, stop func(error)) *disk.System {
	if timeout == 0 {
		return base
	}
	sys := base.Watched()
	go func() {
		if call, stuck := findStuck(ctx, sys, timeout); stuck {
			stop(fmt.Errorf("%s: timed out: a %s of the source has not returned in %v", text.Quote(call.Name), call.Op, timeout))
		}
	}()
	return sys
}

func findStuck(ctx context.Context, sys *disk.System, timeout time.Duration) (call disk.Call, stuck bool) {
	// Counting looks, and not time, forgives a machine that was suspended.
	const looks = 8
	ticker := time.NewTicker(max(timeout/looks, time.Millisecond))
	defer ticker.Stop()
	var number, last uint64
	for seen := 0; seen < looks; seen++ {
		if _, err := await.Take(ctx, ticker.C); err != nil {
			return call, false
		}
		call, number = sys.Pending()
		if number == 0 || number != last {
			last, seen = number, -1
		}
	}
	return call, true
}
