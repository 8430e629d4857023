package main

import (
	"context"
	"fmt"
	"slices"
	"time"

	"example.com/rudp/bench/peers/internal/netpath"
)

const (
	cutOffAt    = 2.5 // a transfer is cut off at this multiple of the limit time
	goodputTime = 10 * time.Second
	shortLimit  = 30 * time.Second

	// cutOff names the figure that marks a transfer as unfinished.
	cutOff = "cut_off"
)

// lossPercents are the cases of the loss trial.
var lossPercents = []float64{0, 1, 5, 10, 20, 30}

func lossPath(percent float64) netpath.Spec { return plainPath(100, 40*time.Millisecond, 1, percent) }
func lossCaseName(percent float64) string   { return fmt.Sprintf("%v%%", percent) }

func pathTrials(in inputs) []trial {
	var paths, losses []trialCase
	for _, e := range in.paths {
		paths = append(paths, trialCase{e.Name, onPath(alone(e.Size), e.Spec)})
	}
	for _, percent := range lossPercents {
		losses = append(losses, trialCase{lossCaseName(percent), onPath(goodput, lossPath(percent))})
	}
	buffers := func(measure runFunc, mbps float64, sizes ...float64) (cases []trialCase) {
		for _, bdp := range sizes {
			cases = append(cases, trialCase{fmt.Sprintf("%vbdp", bdp), onPath(measure, plainPath(mbps, 40*time.Millisecond, bdp, 0))})
		}
		return cases
	}
	return []trial{{
		name: "paths", title: "One transfer on each path", contenders: everyone, cases: paths,
		views: []view{{"Share", "share", median, 2}, {"Waste", "waste", median, 2}, {"Queueing delay, 95th percentile, ms", "queue_p95_ms", median, 1}},
	}, {
		name: "loss", title: "100 Mbit/s and 40 ms, by loss each way", contenders: everyone, cases: losses,
		views: []view{{"Goodput, Mbit/s", "mbps", median, 1}},
	}, {
		name: "neighbour", title: "Beside one Linux CUBIC flow at 50 Mbit/s and 40 ms, by buffer", contenders: everyone,
		cases: buffers(together(shortTime, group{contender, 1}, group{cubic, 1}), 50, 0.5, 1, 4),
		views: []view{{"Part of the goodput taken, mean", "part", mean, 2}, {"Part of the goodput taken, largest", "part", largest, 2}},
	}, {
		name: "eight", title: "Eight flows of one kind at 100 Mbit/s and 40 ms, by buffer", contenders: everyone,
		cases: buffers(together(shortTime, slices.Repeat([]group{{contender, 1}}, 8)...), 100, 0.1, 1),
		views: []view{{"Packets dropped, %", "drop_percent", median, 1}, {"Jain's index", "jain", median, 2}, {"Use", "use", median, 2}},
	}, {
		name: "short", title: "100 kB at 100 ms and 10% loss each way", contenders: everyone, ratios: []string{quic},
		cases: []trialCase{{"100kB", onPath(shortExchange, plainPath(100, 100*time.Millisecond, 1, 10))}}, seedsPerRepeat: 10,
		views: []view{{"Median, s", "seconds", median, 2}, {"90th percentile, s", "seconds", ninetieth, 2}},
	}}
}

// cross runs one transfer for at most limit, which is the time of the sending process.
func cross(ctx context.Context, r run, size int64, limit time.Duration) (figures, error) {
	f, err := r.prepare(ctx, transfer{size: size, keep: true})
	if err != nil {
		return nil, err
	}
	finished, err := f.run(ctx, limit)
	if err != nil {
		return nil, err
	}
	got := figures{"seconds": f.client.elapsed.Seconds()}
	if !finished && size != endless {
		got[cutOff] = 1
	}
	got["received"], err = f.received()
	return got, err
}

// alone measures one transfer. One that is cut off is judged on the part that arrived.
func alone(size int64) runFunc {
	return func(ctx context.Context, r run) (figures, error) {
		limit := r.spec.LimitTime(size)
		got, err := cross(ctx, r, size, max(time.Duration(cutOffAt*float64(limit)), 5*time.Second))
		if err != nil {
			return nil, err
		}
		link := r.path.Stop()
		got["share"] = limit.Seconds() / got["seconds"] * got["received"] / float64(size)
		got["waste"] = float64(link.Bytes) / r.spec.IdealBytes(max(int64(got["received"]), 1))
		got["queue_p95_ms"] = link.QueueP95.Seconds() * 1e3
		return got, nil
	}
}

func goodput(ctx context.Context, r run) (figures, error) {
	got, err := cross(ctx, r, endless, goodputTime)
	return figures{"mbps": got["received"] * 8 / 1e6 / got["seconds"]}, err
}

func shortExchange(ctx context.Context, r run) (figures, error) {
	return cross(ctx, r, 100_000, shortLimit)
}
