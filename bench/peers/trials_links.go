package main

import (
	"context"
	"errors"
	"slices"
	"time"

	"example.com/rudp/bench/internal/pathspec"
	"example.com/rudp/bench/peers/internal/netpath"
	"example.com/rudp/transport"
)

const (
	linksTime = 15 * time.Second
	// failAfter is when the first link dies, or is unplugged.
	failAfter = 5 * time.Second
)

// twoLinks is a client's links, and what becomes of them.
type twoLinks struct {
	first, second netpath.Spec
	role          transport.PathRole
	unplug        bool
}

func linksTrial(in inputs) trial {
	bond := func(first, second string) twoLinks {
		return twoLinks{first: pathspec.Must("%s", first), second: pathspec.Must("%s", second), role: transport.PathBonded}
	}
	dies := bond("-mbps 20 -rtt 30ms -outage-at 5s -outage 60s", "-mbps 10 -rtt 60ms")
	unplugged := bond("-mbps 20 -rtt 30ms", "-mbps 10 -rtt 60ms")
	standby := unplugged
	unplugged.unplug, standby.role = true, transport.PathStandby
	rate, wait := view{"Mbit/s", "mbps", median, 1}, view{"The reader's longest wait, ms", "wait_ms", largest, 0}
	t := trial{
		name: "links", title: "One flow for 15 s over two links", contenders: []string{rudp, mptcp},
		cases: []trialCase{
			{"equal", bond("-mbps 20 -rtt 40ms", "-mbps 20 -rtt 40ms").besideEachAlone},
			{"lossy", bond("-mbps 20 -rtt 30ms -loss 5 -ack-loss 5", "-mbps 10 -rtt 90ms -loss 2").besideEachAlone},
			{"unlike", bond("-mbps 30 -rtt 20ms", "-mbps 1 -rtt 600ms -loss 10 -buffer 4").besideEachAlone},
			{"dies", dies.together}, {"unplugged", unplugged.together}, {"standby", standby.together},
		},
		caseViews: map[string][]view{
			"dies": {rate, wait}, "unplugged": {rate, wait},
			"standby": {rate, {"Bytes on the standby, %", "second_percent", largest, 3}},
		},
	}
	find := func(name string) int {
		return slices.IndexFunc(in.recorded, func(e pathspec.Entry) bool { return e.Name == name })
	}
	if first, second := find("starlink"), find("lte-verizon"); first >= 0 && second >= 0 {
		recorded := twoLinks{first: in.recorded[first].Spec, second: in.recorded[second].Spec, role: transport.PathBonded}
		t.cases = append(t.cases, trialCase{"recorded", recorded.besideEachAlone})
	}
	for _, name := range []string{"equal", "lossy", "unlike", "recorded"} {
		t.caseViews[name] = []view{rate, {"Of the sum of each link alone", "of_sum", median, 2}, {"Of the better link alone", "of_better", median, 2}}
	}
	return t
}

// besideEachAlone also runs the same contender on each link alone.
func (l twoLinks) besideEachAlone(ctx context.Context, r run) (figures, error) {
	var alone [2]float64
	for i, spec := range []netpath.Spec{l.first, l.second} {
		got, err := onPath(watchFlow(transport.PathOrdinary), spec)(ctx, r)
		if err != nil {
			return nil, err
		}
		alone[i] = got["mbps"]
	}
	got, err := l.together(ctx, r)
	if err == nil {
		got["of_sum"], got["of_better"] = got["mbps"]/(alone[0]+alone[1]), got["mbps"]/max(alone[0], alone[1])
	}
	return got, err
}

func (l twoLinks) together(ctx context.Context, r run) (figures, error) {
	return onPath(l.measure, l.first, l.second)(ctx, r)
}

func (l twoLinks) measure(ctx context.Context, r run) (figures, error) {
	if r.who == mptcp {
		if err := r.path.OfferToMultipathTCP(l.role == transport.PathStandby); err != nil {
			return nil, err
		}
	}
	unplugged := make(chan error, 1)
	if l.unplug {
		time.AfterFunc(failAfter, func() { unplugged <- r.path.Unplug() })
	} else {
		unplugged <- nil
	}
	got, err := watchFlow(l.role)(ctx, r)
	if err := errors.Join(err, <-unplugged); err != nil {
		return nil, err
	}
	r.path.Stop()
	got["second_percent"] = 100 * r.path.SecondShare()
	return got, nil
}

func watchFlow(role transport.PathRole) runFunc {
	return func(ctx context.Context, r run) (figures, error) {
		watcher := r.node(r.who, "watch", r.route, int64(linksTime/time.Second))
		return r.serverFigures(ctx, watcher, r.node(r.who, "flood", r.route, int64(role)), 2*linksTime)
	}
}
