package main

import (
	"context"
	"errors"
	"slices"
	"time"

	"example.com/rudp/bench/peers/internal/netpath"
)

const (
	patience    = 2.5 // a transfer is cut off at this multiple of the limit time
	goodputTime = 10 * time.Second
	contestTime = 20 * time.Second
	shortLimit  = 30 * time.Second

	// cutOff names the figure that marks a transfer as unfinished.
	cutOff = "cut_off"
)

// An outcome is what came of one transfer across a path.
type outcome struct {
	finished bool
	seconds  float64 // of the sending process
	received float64
	link     netpath.Stats
}

func cross(ctx context.Context, r *rig, spec netpath.Spec, seed uint64, t transfer, limit time.Duration) (o outcome, err error) {
	path, err := netpath.New(spec, seed)
	if err != nil {
		return o, err
	}
	defer path.Close()
	t.keep = true
	f, err := r.prepare(ctx, across(path, 0), t)
	if err != nil {
		return o, err
	}
	if o.finished, err = f.run(ctx, limit); err != nil {
		return o, err
	}
	o.seconds, o.link = f.client.elapsed.Seconds(), path.Stop()
	o.received, err = f.received()
	return o, err
}

// alone measures one transfer. One that is cut off is judged on the part that arrived.
func alone(spec netpath.Spec, size int64) runFunc {
	return func(ctx context.Context, r *rig, who string, seed uint64) (figures, error) {
		limit := spec.LimitTime(size)
		o, err := cross(ctx, r, spec, seed, transfer{who: who, size: size}, max(time.Duration(patience*float64(limit)), 5*time.Second))
		if err != nil {
			return nil, err
		}
		got := figures{
			"seconds":      o.seconds,
			"share":        limit.Seconds() / o.seconds * o.received / float64(size),
			"waste":        float64(o.link.Bytes) / spec.IdealBytes(max(int64(o.received), 1)),
			"queue_p95_ms": o.link.QueueP95.Seconds() * 1e3,
		}
		if !o.finished {
			got[cutOff] = 1
		}
		return got, nil
	}
}

func goodput(spec netpath.Spec) runFunc {
	return func(ctx context.Context, r *rig, who string, seed uint64) (figures, error) {
		o, err := cross(ctx, r, spec, seed, transfer{who: who, size: endless}, goodputTime)
		return figures{"mbps": o.received * 8 / 1e6 / o.seconds}, err
	}
}

func shortExchange(ctx context.Context, r *rig, who string, seed uint64) (figures, error) {
	o, err := cross(ctx, r, plainPath(100, 100*time.Millisecond, 1, 10), seed, transfer{who: who, size: 100_000}, shortLimit)
	got := figures{"seconds": o.seconds}
	if !o.finished {
		got[cutOff] = 1
	}
	return got, err
}

// contest starts endless flows together, and returns the IP bytes that each got through the queue.
func contest(ctx context.Context, r *rig, spec netpath.Spec, seed uint64, who []string) ([]float64, netpath.Stats, error) {
	var link netpath.Stats
	path, err := netpath.New(spec, seed)
	if err != nil {
		return nil, link, err
	}
	defer path.Close()
	flows := make([]*flow, len(who))
	for i := range flows {
		if flows[i], err = r.prepare(ctx, across(path, i), transfer{who: who[i], size: endless}); err != nil {
			return nil, link, err
		}
		defer flows[i].stop()
	}
	for _, f := range flows {
		if err := f.start(); err != nil {
			return nil, link, err
		}
	}
	flows[0].client.awaitExit(ctx, contestTime)
	link = path.Stop()
	bytes := make([]float64, len(flows))
	for i, f := range flows {
		select {
		case <-f.client.done:
			return nil, link, errors.Join(errors.New("a flow ended early"), f.client.failure())
		default:
			bytes[i] = float64(link.BytesToPort[f.route.port])
		}
	}
	return bytes, link, ctx.Err()
}

func besideCUBIC(buffer float64) runFunc {
	return func(ctx context.Context, r *rig, who string, seed uint64) (figures, error) {
		bytes, _, err := contest(ctx, r, plainPath(50, 40*time.Millisecond, buffer, 0), seed, []string{who, cubic})
		if err != nil {
			return nil, err
		}
		return figures{"part": bytes[0] / sum(bytes)}, nil
	}
}

func eightFlows(buffer float64) runFunc {
	return func(ctx context.Context, r *rig, who string, seed uint64) (figures, error) {
		spec := plainPath(100, 40*time.Millisecond, buffer, 0)
		bytes, link, err := contest(ctx, r, spec, seed, slices.Repeat([]string{who}, 8))
		if err != nil {
			return nil, err
		}
		return figures{
			"drop_percent": 100 * float64(link.QueueDrops) / float64(link.Packets),
			"jain":         jain(bytes),
			"used":         sum(bytes) * 8 / 1e6 / contestTime.Seconds() / spec.Mbps,
		}, nil
	}
}
