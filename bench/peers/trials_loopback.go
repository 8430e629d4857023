package main

import (
	"context"
	"runtime"
	"time"
)

func loopbackTrials() []trial {
	pair := []string{rudp, quic}
	return []trial{{
		name: "stream", title: "One stream on loopback", contenders: []string{rudp, library, cubic, quic, kcp, ceiling}, ratios: []string{quic, cubic},
		cases: []trialCase{{"mtu1500", stream(1500)}, {"mtu9000", stream(9000)}, {"no-offload", stream(1500, noOffload...)}},
		views: []view{{"Gbit/s", "gbps", median, 2}, {"CPU seconds per GB, both ends", "cpu_s_per_gb", median, 2}, {"Peak memory of the larger end, MB", "peak_mb", largest, 0}},
	}, {
		name: "conns", title: "100 connections to one listener on loopback", contenders: pair, ratios: []string{quic},
		cases: []trialCase{{"100", onLoopback(manyStreams, 1500)}},
		views: []view{{"Gbit/s in all", "gbps", median, 2}, {"Peak memory of the larger end, MB", "peak_mb", largest, 0}},
	}, {
		name: "listener", title: "A listener's receiving, of prepared packets", contenders: []string{rudp},
		cases: []trialCase{{"one-core", fedListener(1, 1)}, {"one-socket", fedListener(1, runtime.NumCPU())}, {"all-cores", fedListener(0, runtime.NumCPU())}},
		views: []view{{"Gbit/s", "gbps", median, 1}},
	}, {
		name: "echo", title: "One-byte echo on loopback", contenders: pair, ratios: []string{quic},
		cases: []trialCase{{"1B", againstEcho("ping")}},
		views: []view{{"Median, µs", "p50_us", median, 1}, {"99th percentile, µs", "p99_us", median, 1}},
	}, {
		name: "dial", title: "New connections on loopback", contenders: pair, ratios: []string{quic},
		cases: []trialCase{{"dial", againstEcho("dial")}},
		views: []view{{"Per second", "per_second", median, 0}},
	}, {
		name: "idle", title: "10,000 idle connections, at the listener", contenders: pair, ratios: []string{quic},
		cases: []trialCase{{"10000", onLoopback(idleConnections, 1500)}},
		views: []view{{"kB each", "kb_each", median, 1}, {"Goroutines each", "goroutines_each", median, 2}, {"Part of a core, %", "core_percent", median, 2}},
	}}
}

const (
	streamSize    = 2_000_000_000
	manyConns     = 100
	idleConns     = 10_000
	loopbackLimit = 80 * time.Second
)

// noOffload turns off GSO and GRO in rudp, and GSO in quic-go, which has no GRO.
var noOffload = []string{"RUDP_DISABLE_OFFLOAD=1", "QUIC_GO_DISABLE_GSO=true"}

func stream(mtu int, env ...string) runFunc {
	return onLoopback(func(ctx context.Context, r run) (figures, error) {
		t := transfer{size: streamSize, env: env}
		if r.who == kcp {
			t.size /= 4 // still its longest run
		}
		f, err := r.prepare(ctx, t)
		if err != nil {
			return nil, err
		}
		return speed(ctx, f, t.size)
	}, mtu)
}

func manyStreams(ctx context.Context, r run) (figures, error) {
	f, err := r.listen(ctx, r.route, r.node(r.who, "sink", r.route), r.node(r.who, "send", r.route, manyConns, streamSize/manyConns))
	if err != nil {
		return nil, err
	}
	return speed(ctx, f, streamSize)
}

// fedListener measures a listener with so many threads and sockets, 0 being the default.
func fedListener(sockets, threads int) runFunc {
	return onLoopback(func(ctx context.Context, r run) (figures, error) {
		feeder, err := r.finish(ctx, r.node(r.who, "feed", r.route, int64(sockets), int64(threads)))
		if err != nil {
			return nil, err
		}
		return feeder.figures()
	}, 1500)
}

// speed runs a flow of size bytes to its end.
func speed(ctx context.Context, f *flow, size int64) (figures, error) {
	received, err := float64(size), f.finish(ctx, loopbackLimit)
	if err == nil && !f.piped {
		received, err = f.received()
	}
	if err != nil {
		return nil, err
	}
	return figures{
		"gbps":         received * 8 / 1e9 / f.client.elapsed.Seconds(),
		"cpu_s_per_gb": (f.client.cpuSeconds() + f.server.cpuSeconds()) / (received / 1e9),
		"peak_mb":      max(f.client.peakMB, f.server.peakMB),
	}, nil
}

// againstEcho takes the figures of a client that plays role against an echo server.
func againstEcho(role string) runFunc {
	return onLoopback(func(ctx context.Context, r run) (figures, error) { return r.clientFigures(ctx, "echo", role) }, 1500)
}

func idleConnections(ctx context.Context, r run) (figures, error) {
	return r.serverFigures(ctx, r.node(r.who, "hold", r.route, idleConns), r.node(r.who, "idle", r.route, idleConns), 2*loopbackLimit)
}
