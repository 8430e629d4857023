package path

import (
	"testing"
	"time"

	"example.com/rudp/internal/proto/packet"
	"example.com/rudp/units"
)

const ms = time.Millisecond

func working(role packet.Role, rtt time.Duration) *Candidate {
	return &Candidate{Role: role, Working: true, RTT: rtt}
}

func TestWhichPathIsChosenUntried(t *testing.T) {
	silent := &Candidate{RTT: ms}
	loser, held := working(packet.Ordinary, ms), working(packet.Ordinary, ms)
	loser.trials.lost = true
	held.heldUntil = units.Never
	for name, c := range map[string]struct {
		paths      []*Candidate // the first is in use
		backlogged bool
		want       int
	}{
		"a better role":                {[]*Candidate{working(packet.Fallback, ms), working(packet.Ordinary, 90*ms)}, true, 1},
		"a bond":                       {[]*Candidate{working(packet.Ordinary, ms), working(packet.Bonded, 90*ms)}, true, 1},
		"not one a little nearer":      {[]*Candidate{working(packet.Ordinary, 30*ms), working(packet.Ordinary, 20*ms)}, false, 0},
		"one much nearer, when idle":   {[]*Candidate{working(packet.Ordinary, 30*ms), working(packet.Ordinary, 2*ms)}, false, 1},
		"not that one, when busy":      {[]*Candidate{working(packet.Ordinary, 30*ms), working(packet.Ordinary, 2*ms)}, true, 0},
		"the best role, after silence": {[]*Candidate{silent, working(packet.Standby, ms), working(packet.Fallback, 90*ms)}, true, 2},
		"not a loser, after silence":   {[]*Candidate{silent, working(packet.Ordinary, 90*ms), loser}, true, 1},
		"nor one that is held back":    {[]*Candidate{silent, working(packet.Standby, 90*ms), held}, true, 1},
		"the same, if none works":      {[]*Candidate{silent, {}}, true, 0},
	} {
		var p Policy
		p.Review(0, c.paths, c.backlogged)
		if p.Best() != c.paths[c.want] {
			t.Errorf("%s: it chose %+v", name, p.Best())
		}
	}
}

func TestAPathThatKeepsFailingIsHeldBackEverLonger(t *testing.T) {
	flaky, steady := working(packet.Ordinary, ms), working(packet.Standby, ms)
	paths := []*Candidate{flaky, steady}
	var p Policy
	var now units.Time
	for _, want := range []time.Duration{0, time.Second, 4 * time.Second, 16 * time.Second} {
		flaky.Working = false
		flaky.OnFailure(now)
		p.Review(now, paths, true)
		flaky.Working = true
		failedAt := now
		for p.Review(now, paths, true); p.Best() != flaky; p.Review(now, paths, true) {
			now = now.Add(100 * ms)
		}
		if now.Sub(failedAt) != want {
			t.Errorf("held for %v, want %v", now.Sub(failedAt), want)
		}
	}
}

// trials runs a policy for a minute. Each path in use delivers at its rate, or at an equal
// part of it if they share one link.
func trials(paths []*Candidate, rates []units.Rate, oneLink bool) (p Policy, tried time.Duration) {
	p.Concurrent = true
	for now := units.Time(0); now < units.Time(time.Minute); now = now.Add(100 * ms) {
		p.Review(now, paths, true)
		step := 100 * ms
		if p.trial.challenger != nil {
			tried += step
			if oneLink {
				step /= 2
			}
		}
		for i, c := range paths {
			if p.Chosen(now, c) || p.Tries(c) {
				c.Delivered += rates[i].Over(step)
			}
		}
	}
	return p, tried
}

func TestWhatATrialDecides(t *testing.T) {
	for name, c := range map[string]struct {
		role      packet.Role
		rate      units.Rate // the path in use has 10
		oneLink   bool
		wins      bool
		mostTried time.Duration
	}{
		"a faster equal":             {packet.Ordinary, 15 * units.Mbps, false, true, 5 * time.Second},
		"an equal on the same link":  {packet.Ordinary, 10 * units.Mbps, true, false, minTrial},
		"a fallback a little faster": {packet.Fallback, 15 * units.Mbps, false, false, minTrial},
		"a fallback much faster":     {packet.Fallback, 30 * units.Mbps, false, true, 10 * time.Second},
		"a standby, however fast":    {packet.Standby, 99 * units.Mbps, false, false, 0},
	} {
		paths := []*Candidate{working(packet.Ordinary, 20*ms), working(c.role, 20*ms)}
		p, tried := trials(paths, []units.Rate{10 * units.Mbps, c.rate}, c.oneLink)
		if wins := p.Best() == paths[1]; wins != c.wins || tried > c.mostTried {
			t.Errorf("%s: wins is %v, after trials of %v", name, wins, tried)
		}
	}
}

func TestALoserIsTriedAgainOnlyIfItsTrialProvedNothing(t *testing.T) {
	for name, c := range map[string]struct{ dataRunsOut, returns, again bool }{
		"it lost fairly":             {},
		"the data ran out":           {dataRunsOut: true, again: true},
		"it may be another link now": {returns: true, again: true},
	} {
		paths := []*Candidate{working(packet.Ordinary, 20*ms), working(packet.Ordinary, 20*ms)}
		p := Policy{Concurrent: true}
		again := false
		for now := units.Time(0); now < units.Time(20*time.Second); now = now.Add(100 * ms) {
			p.Review(now, paths, !c.dataRunsOut || now != units.Time(time.Second))
			paths[0].Delivered += 100 * units.KiB
			again = again || p.Tries(paths[1]) && now > units.Time(4*time.Second)
			if c.returns && now == units.Time(4*time.Second) {
				paths[1].OnReturn()
			}
		}
		if again != c.again {
			t.Errorf("%s: tried again is %v", name, again)
		}
	}
}
