package sweep

import (
	"testing"
	"time"

	"example.com/rudp/bench/lab"
	"example.com/rudp/netsim"
)

func defaults(t *testing.T) sender {
	t.Parallel()
	return must(newSender(lab.Algorithms{}, "", ""))
}

func TestTheDefaultFillsBadPaths(t *testing.T) {
	ours := defaults(t)
	for _, c := range []struct {
		name, flags         string
		share, waste, queue bound // the queue is in round trips
	}{
		{"bloated", "--rtt 30ms --buffer 30", atLeast(0.97), atMost(1.02), atMost(0.25)},
		{"shallow", "--rtt 150ms --buffer 0.1", atLeast(0.95), atMost(1.03), atMost(0.14)},
		{"lossy", "--rtt 80ms --loss 25% --ack-loss 25%", atLeast(0.93), atMost(1.03), atMost(0.16)},
		{"bursty", "--rtt 50ms --loss 5% --burst 5 --ack-batch 8ms --buffer 2", atLeast(0.95), atMost(1.03), atMost(0.2)},
		{"jittery", "--rtt 90ms --jitter 30ms --loss 3% --duplicate 2%", atLeast(0.86), atMost(1.05), atMost(0.43)},
		{"more jitter than delay", "--rtt 40ms --jitter 60ms", atLeast(0.8), atMost(1.1), atMost(1.2)},
		{"reordering", "--rtt 40ms --buffer 4 --reorder 5%", atLeast(0.95), atMost(1.03), atMost(0.42)},
		{"stalling", "--rtt 40ms --buffer 4 --loss 1%", atLeast(0.93), atMost(1.03), atMost(3)},
		{"thin return", "--rtt 300ms --loss 2% --ack-loss 2% --ack-rate 400k", atLeast(0.89), atMost(1.03), atMost(0.1)},
	} {
		p := transferOf(10e6, "--rate 10M %s", c.flags)
		for at := time.Second; c.name == "stalling" && at < 9*time.Second; at += time.Second {
			p.Spec.Spikes = append(p.Spec.Spikes, netsim.Period{Start: at, Length: 70 * ms})
		}
		runs := overSeeds(t, c.name, 5, func(seed uint64) (score, error) { return p.measure(ours, seed) })
		c.share.check(t, c.name, "share", quantile(runs, 0.5, share))
		c.waste.check(t, c.name, "waste", quantile(runs, 1, waste))
		c.queue.check(t, c.name, "queue", quantile(runs, 0.5, queue))
	}
}

// Such a flow sends few pairs, and start-up's overflow cuts the first ones short.
func TestAThinLossyLinkIsNotTakenForACrowd(t *testing.T) {
	ours := defaults(t)
	for flags, want := range map[string]bound{
		"--rate 1.7M --rtt 76ms --queue 3 --loss 25%": atLeast(0.6).shortOf(0.8),
		"--rate 2.6M --rtt 9ms --queue 2 --loss 15%":  atLeast(0.65).shortOf(0.8),
	} {
		worst := 1.0
		for seed := range uint64(20) {
			s, err := transferOf(1.5e6, "%s", flags).measure(ours, seed)
			if err != nil {
				t.Fatalf("%s, seed %d: %v", flags, seed, err)
			}
			worst = min(worst, s.share)
		}
		want.check(t, flags, "the worst share", worst)
	}
}

func TestChangesOfRateAreFollowed(t *testing.T) {
	ours := defaults(t)
	seconds := map[string]bound{
		"tenfold fall":           atMost(1.5),
		"tenfold rise":           atMost(1.75),
		"tenfold fall, 10% loss": atMost(1.5),
		"tenfold rise, 10% loss": atMost(2),
		"tenfold rise, 150 ms":   atMost(3),
	}
	for _, c := range rateChanges {
		took, err := c.follow(ours, 1)
		if err != nil {
			t.Fatalf("%s: %v", c.name, err)
		}
		seconds[c.name].check(t, c.name, "seconds", took.Seconds())
	}
}
