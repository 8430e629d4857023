package main

import (
	"context"
	"time"
)

func returnTrial() trial {
	return trial{
		name: "return", title: "A request of 100 bytes on a second connection, at 100 ms", contenders: []string{rudp, quic},
		cases: []trialCase{{"resumed", reconnect(false, 0)}, {"early", reconnect(true, 0)}, {"early-loss10", reconnect(true, 10)}},
		views: []view{
			{"Time to the answer, ms", "second_ms", median, 0}, {"Time to the answer, ms, longest", "second_ms", largest, 0},
			{"IP bytes both ways, kB", "second_kb", median, 1},
			{"The first connection, ms", "first_ms", median, 0}, {"The first connection, kB", "first_kb", median, 1},
		},
	}
}

func reconnect(early bool, lossPercent float64) runFunc {
	var earlyFlag int64
	if early {
		earlyFlag = 1
	}
	return onPath(func(ctx context.Context, r run) (figures, error) {
		return r.clientFigures(ctx, "welcome", "return", earlyFlag)
	}, plainPath(100, 100*time.Millisecond, 1, lossPercent))
}
