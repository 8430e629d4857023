package sweep

import (
	"testing"
	"time"
)

func TestTheDefaultSharesALinkWithItsOwnKind(t *testing.T) {
	ours := defaults(t)
	const shallow = "--rate 100M --rtt 40ms --buffer 0.1"
	for _, c := range []struct {
		trial
		use, drops, jain bound
	}{
		{many("60 flows", 60, "-mbps 2 -rtt 40ms -queue 16"), atLeast(0.9), atMost(0.42), atLeast(0.77)},
		{many("20 flows", 20, "-mbps 1 -rtt 200ms -queue 20"), atLeast(0.92), atMost(0.25), atLeast(0.77).shortOf(0.81)},
		{many("12 on a lossy link", 12, "-mbps 4.9 -rtt 28ms -buffer 4 -loss 4.8"), atLeast(0.97), atMost(0.05), atLeast(0.94)},
		{many("12 with 4 packets", 12, "-mbps 4.9 -rtt 28ms -queue 4 -loss 4.8"), atLeast(0.95), atMost(0.14), atLeast(0.92)},
		{many("PIE", 8, "-mbps 20 -rtt 60ms -queue 1000 -aqm pie").lasting(12 * time.Second), atLeast(0.95), atMost(0.04), atLeast(0.94)},
		{many("CoDel", 8, "-mbps 20 -rtt 60ms -queue 1000 -aqm codel").lasting(12 * time.Second), atLeast(0.96), atMost(0.02), atLeast(0.93)},
		{many("8 in a shallow buffer", 8, shallow).lasting(5 * time.Second), atLeast(0.92), atMost(0.04), atLeast(0.9)},
		{many("32 in a shallow buffer", 32, shallow).lasting(6 * time.Second), atLeast(0.92), atMost(0.1), atLeast(0.88)},
		{many("a longer, lossy route", 2, "-mbps 10 -rtt 20ms -queue 200 -reroute-at 2s -reroute 80ms -loss 2").lasting(12 * time.Second), atLeast(0.85), atMost(0.001), atLeast(0.95)},
		{many("a longer route", 2, "-mbps 10 -rtt 20ms -queue 100 -reroute-at 2s -reroute 50ms").lasting(15 * time.Second), atLeast(0.9), atMost(0.0005), atLeast(0.9)},
		{mixedRTTs(), atLeast(0.96), atMost(0.01), atLeast(0.85)},
	} {
		runs := overSeeds(t, c.name, 3, func(seed uint64) (outcome, error) { return play(c.scenario(ours, seed)) })
		for _, o := range runs {
			if len(o.failures) > c.ours/20 {
				t.Fatalf("%s: %v", c.name, o.failures)
			}
		}
		c.use.check(t, c.name, "use", quantile(runs, 0.5, outcome.use))
		c.drops.check(t, c.name, "drops", quantile(runs, 0.5, outcome.dropRate))
		c.jain.check(t, c.name, "Jain's index", quantile(runs, 0.5, outcome.jain))
	}
}

// The flows' first windows decide much of so short a run, so it takes more seeds.
func TestTheDefaultSharesALinkThatMarks(t *testing.T) {
	ours := defaults(t)
	c := many("marks", 8, "-mbps 10 -rtt 60ms -queue 1000 -aqm codel -ecn").lasting(10 * time.Second)
	runs := overSeeds(t, c.name, 11, func(seed uint64) (outcome, error) { return mustSurvive(c.scenario(ours, seed)) })
	atLeast(0.94).check(t, c.name, "use", quantile(runs, 0.5, outcome.use))
	atMost(0.005).check(t, c.name, "drops", quantile(runs, 0.5, outcome.dropRate))
	atLeast(0.93).check(t, c.name, "Jain's index", quantile(runs, 0.5, outcome.jain))
}

func TestTheDefaultSharesALinkWithTCP(t *testing.T) {
	ours := defaults(t)
	for _, c := range []struct {
		trial
		least, most bound
	}{
		{many("NewReno, drop-tail", 4, "-mbps 2 -rtt 40ms -queue 16").beside(4, "newreno"), atLeast(1.8), atMost(2.3).shortOf(1.33)},
		{many("NewReno, CoDel", 10, "-mbps 3 -rtt 60ms -queue 1000 -aqm codel").beside(10, "newreno"), atLeast(1.4), atMost(1.8).shortOf(1.33)},
		{many("CUBIC, PIE", 2, "-mbps 5 -rtt 60ms -queue 1000 -aqm pie").beside(2, "cubic"), atLeast(0.58), atMost(0.94)},
		{many("CUBIC, CoDel", 1, "-mbps 5 -rtt 50ms -queue 1000 -aqm codel").beside(1, "cubic"), atLeast(0.88), atMost(1.42)},
		{many("CUBIC, a policer", 1, "--rate 20M --rtt 40ms --police 4M").beside(1, "cubic"), atLeast(0.75), atMost(1.7)},
		{many("CUBIC, a near policer", 1, "--rate 30M --rtt 10ms --police 10M").beside(1, "cubic"), atLeast(0.4).shortOf(0.75), atMost(1.33)},
		{many("CUBIC, a far policer", 1, "--rate 20M --rtt 100ms --police 4M").beside(1, "cubic"), atLeast(1), atMost(2.6).shortOf(1.33)},
		{many("CUBIC, jitter", 1, "--rate 10M --rtt 40ms --buffer 2 --jitter 30ms").beside(1, "cubic"), atLeast(0.5).shortOf(0.75), atMost(1.33)},
		{many("CUBIC, deep", 2, "-mbps 3 -rtt 40ms -buffer 6").beside(2, "cubic"), atLeast(0.75), atMost(1.1)},
	} {
		runs := overSeeds(t, c.name, 5, func(seed uint64) (outcome, error) { return play(c.lasting(40*time.Second).scenario(ours, seed)) })
		advantage := quantile(runs, 0.5, func(o outcome) float64 { return o.advantage(c.ours) })
		c.least.check(t, c.name, "our goodput over theirs", advantage)
		c.most.check(t, c.name, "our goodput over theirs", advantage)
	}
}

func TestSmallWindowsDrainADeepBufferTogether(t *testing.T) {
	ours := defaults(t)
	for name, c := range map[string]trial{
		"six flows":      many("", 6, "--rate 10M --rtt 30ms --queue 200"),
		"a thin link":    many("", 4, "--rate 512k --rtt 80ms --queue 50"),
		"a longer route": many("", 3, "--rate 10M --rtt 20ms --queue 100 --reroute-at 3s --reroute 30ms"),
	} {
		runs := overSeeds(t, name, 3, func(seed uint64) (outcome, error) { return mustSurvive(c.lasting(30*time.Second).scenario(ours, seed)) })
		atMost(20).check(t, name, "the median queue, in packets", quantile(runs, 0.5, func(o outcome) float64 {
			return o.link.QueueDelay(0.5).Seconds() * float64(o.link.Packets) / 30
		}))
	}
}

func TestTheDefaultWastesLittleAtAPolicer(t *testing.T) {
	ours := defaults(t)
	for _, c := range []struct {
		trial
		use, drops bound
	}{
		{policed("a policer", 1), atLeast(0.97), atMost(0.05)},
		{many("four flows", 4, "--rate 20M --rtt 100ms --police 2M").lasting(2 * time.Minute), atLeast(0.97), atMost(0.11)},
		{alone("a near policer", "-mbps 1000 -rtt 200us -queue 1000 -police 1.5 -police-burst 190000"), atLeast(0.97), atMost(0.2)},
	} {
		o, err := mustSurvive(c.scenario(ours, 1))
		if err != nil {
			t.Fatalf("%s: %v", c.name, err)
		}
		c.use.check(t, c.name, "use", o.use())
		c.drops.check(t, c.name, "drops", o.dropRate())
	}
}

func TestACrowdThatDialsAtOnceGetsThrough(t *testing.T) {
	s := many("", 200, "-mbps 10 -rtt 40ms").lasting(11*time.Second).scenario(defaults(t), 1)
	for i := range s.Flows {
		s.Flows[i].Start = 0
	}
	if _, err := mustSurvive(s); err != nil {
		t.Error(err)
	}
}
