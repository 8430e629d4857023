package main

import (
	"context"
	"strings"

	"golang.org/x/sync/errgroup"

	"example.com/rudp/bench/internal/pathspec"
	"example.com/rudp/bench/peers/internal/netpath"
)

// linuxTrial checks the lab's rack, cubic and bbr against what they model. A run is
// Linux's controller and ours of the same name, at once, on two copies of a path.
func linuxTrial(in inputs) trial {
	t := trial{
		name: "linux", title: "rack beside Linux with the same controller, for 20 s", contenders: []string{cubic, bbr},
		views: []view{{"Linux's use, mean", "linux", mean, 3}, {"rack's use, mean", "rack", mean, 3}, {"rack over Linux, mean", "ratio", mean, 2}},
	}
	for _, row := range []string{
		"clean -mbps 10 -rtt 40ms",
		"shallow -mbps 10 -rtt 60ms -buffer 0.25",
		"shallow20 -mbps 20 -rtt 60ms -buffer 0.25",
		"loss1 -mbps 10 -rtt 40ms -loss 1",
		"loss5 -mbps 10 -rtt 40ms -loss 5 -ack-loss 5",
	} {
		name, flags, _ := strings.Cut(row, " ")
		spec := pathspec.Must("%s", flags)
		t.addTimed(name, spec, besideLinux(spec))
	}
	for _, e := range in.recorded {
		t.addTimed(e.Name, e.Spec, besideLinux(e.Spec))
	}
	return t
}

func besideLinux(spec netpath.Spec) runFunc {
	return func(ctx context.Context, r run) (figures, error) {
		var both errgroup.Group
		var got [2]figures
		for i, who := range []string{r.who, "rack-" + r.who} {
			both.Go(func() (err error) {
				got[i], err = onPath(together(shortTime, group{who, 1}), spec)(ctx, r)
				return err
			})
		}
		err := both.Wait()
		linux, rack := got[0]["use"], got[1]["use"]
		return figures{"linux": linux, "rack": rack, "ratio": rack / max(linux, 1e-9)}, err
	}
}
