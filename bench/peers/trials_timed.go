package main

import (
	"cmp"
	"context"
	"time"

	"gonum.org/v1/gonum/floats"

	"example.com/rudp/bench/internal/pathspec"
	"example.com/rudp/bench/peers/internal/netpath"
)

// The trials of this file run for a fixed time, and may run side by side.
const (
	shortTime = 20 * time.Second
	longTime  = 30 * time.Second
	// readerTime lets a receiver count what had arrived when the path was cut.
	readerTime = 300 * time.Millisecond
)

// A group is flows of one kind, between one pair of processes.
type group struct {
	who   string
	flows int64
}

// contender stands in a group for the one whose turn it is.
const contender = ""

func timedTrials(in inputs) []trial {
	oneFlow := together(shortTime, group{contender, 1})
	besideCUBIC := together(longTime, group{contender, 1}, group{cubic, 1})
	aloneViews := []view{
		{"Use", "use", median, 2}, {"Use, least", "use", smallest, 2},
		{"Queueing delay, 95th percentile, ms, longest", "queue_p95_ms", largest, 0}, {"Packets dropped, %, most", "drop_percent", largest, 1},
	}
	recorded := trial{name: "recorded", title: "One flow for 20 s on recorded links", contenders: []string{rudp, bbr}, views: aloneViews}
	awkward := trial{name: "awkward", title: "One flow for 20 s on awkward paths", contenders: []string{rudp, bbr}, views: aloneViews}
	for _, e := range in.recorded {
		recorded.addTimed(e.Name, e.Spec, onPath(oneFlow, e.Spec))
	}
	for _, e := range in.awkward {
		awkward.addTimed(e.Name, e.Spec, onPath(oneFlow, e.Spec))
	}

	codel := pathspec.Must("-mbps 20 -rtt 60ms -queue 1000 -aqm codel")
	marking := codel
	marking.ECN = true
	crowd := trial{
		name: "crowd", title: "Many flows of one kind for 30 s", contenders: []string{rudp, cubic},
		views: []view{{"Use", "use", median, 2}, {"Packets dropped, %", "drop_percent", median, 1}, {"Jain's index", "jain", median, 2}},
	}
	for _, c := range []struct {
		name  string
		flows int64
		spec  netpath.Spec
	}{
		{"60-on-2M", 60, pathspec.Must("-mbps 2 -rtt 40ms -queue 16")},
		{"20-on-1M", 20, pathspec.Must("-mbps 1 -rtt 200ms -queue 20")},
		{"8-codel", 8, codel},
		{"8-codel-ecn", 8, marking},
	} {
		crowd.addTimed(c.name, c.spec, onPath(together(longTime, group{contender, c.flows}), c.spec))
	}
	aqm := trial{
		name: "managed", title: "Beside one Linux CUBIC flow behind CoDel at 20 Mbit/s and 60 ms", contenders: []string{rudp, bbr},
		views: []view{{"Part of the goodput taken, mean", "part", mean, 2}, {"Part of the goodput taken, largest", "part", largest, 2}},
	}
	aqm.addTimed("drops", codel, onPath(besideCUBIC, codel))
	aqm.addTimed("marks", marking, onPath(besideCUBIC, marking))
	return []trial{recorded, awkward, crowd, aqm}
}

func (t *trial) addTimed(name string, spec netpath.Spec, run runFunc) {
	if t.sideBySide == nil {
		t.sideBySide = map[string]netpath.Spec{}
	}
	t.cases, t.sideBySide[name] = append(t.cases, trialCase{name, run}), spec
}

// together starts endless flows at once, and cuts the path after length.
func together(length time.Duration, groups ...group) runFunc {
	return func(ctx context.Context, r run) (figures, error) {
		cut := r.path.CutAfter(length)
		flows := make([]*flow, len(groups))
		for i, g := range groups {
			f, err := r.listenFor(ctx, g, firstPort+i)
			if err != nil {
				return nil, err
			}
			defer f.stop()
			flows[i] = f
		}
		for _, f := range flows {
			if err := f.start(); err != nil {
				return nil, err
			}
		}
		select {
		case <-cut:
		case <-flows[0].client.done:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
		return r.sumUp(groups, flows)
	}
}

func (r run) listenFor(ctx context.Context, g group, port int) (*flow, error) {
	who, rt := cmp.Or(g.who, r.who), r.route
	rt.port = port
	if who == cubic && r.spec.ECN { // Linux's BBR would invite marks and ignore them
		if err := r.path.Client.RequestTCPECN(); err != nil {
			return nil, err
		}
	}
	return r.listen(ctx, rt, r.node(who, "sink", rt), r.node(who, "send", rt, g.flows, endless))
}

// sumUp stops the path and its endless flows. The figure "part" is that of the first group.
func (r run) sumUp(groups []group, flows []*flow) (figures, error) {
	link := r.path.Stop()
	time.Sleep(readerTime)
	var received []float64
	var squares, count float64
	for i, f := range flows {
		if err := f.stillRunning(); err != nil {
			return nil, err
		}
		f.stop()
		sink, err := f.server.figures()
		if err != nil {
			return nil, err
		}
		received = append(received, sink["received"])
		squares += sink["squares"]
		count += float64(groups[i].flows) // a flow that never connected counts as 0
	}
	total := floats.Sum(received)
	return figures{
		"use":          r.spec.IdealBytes(int64(total)) / float64(max(link.Capacity, 1)),
		"part":         received[0] / max(total, 1),
		"jain":         total * total / (count * max(squares, 1)),
		"queue_p95_ms": link.QueueP95.Seconds() * 1e3,
		"drop_percent": 100 * float64(link.QueueDrops) / float64(link.Packets),
		"mark_percent": 100 * float64(link.Marked) / float64(link.Packets),
	}, nil
}
