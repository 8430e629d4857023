package path

import (
	"slices"
	"testing"
	"time"

	"example.com/rudp/units"
)

func probeTimes(start units.Time) (times []units.Time) {
	m := NewMonitor(0, Probing)
	m.Ask(start)
	for range 20 {
		times = append(times, m.NextProbe(m.ProbeAt(), 0, 2*time.Second).SentAt)
	}
	return times
}

func TestProbesBackOffAndFallOutOfStep(t *testing.T) {
	times := probeTimes(1)
	first, last := times[1].Sub(times[0]), times[19].Sub(times[18])
	if first > firstProbeGap || last > 2*time.Second || last < time.Second {
		t.Errorf("the gaps go from %v to %v", first, last)
	}
	if !slices.Equal(times, probeTimes(1)) || times[19].Sub(probeTimes(2)[19]).Abs() < firstProbeGap {
		t.Error("the same start gives other times, or a start one nanosecond later stays in step")
	}
}

func TestOnlyAnAddressThatAnswersGetsProbesOfFullSize(t *testing.T) {
	m := NewMonitor(0, Probing)
	m.Ask(0)
	next := func() Probe { return *m.NextProbe(m.ProbeAt(), 0, time.Second) }
	small := next()
	if _, ok := m.OnResponse(1, small.Nonce+1); ok || small.Full || next().Full {
		t.Error("an address that has not answered got a large probe, or a guess passed")
	}
	if _, ok := m.OnResponse(1, small.Nonce); !ok {
		t.Error("a slow answer does not count")
	}
	if _, ok := m.OnResponse(2, small.Nonce); ok {
		t.Error("an answer counts twice")
	}
	var full []bool
	for range fullTries + 2 {
		full = append(full, next().Full)
	}
	if !slices.Equal(full, []bool{true, true, true, false, false}) {
		t.Errorf("after one answer, the probes of full size are %v", full)
	}
}

func TestTheWaitForAnAnswerStartsAfreshWithEachACK(t *testing.T) {
	m := NewMonitor(0, Working)
	m.OnSent(10, 0)
	m.OnSent(20, 1)
	got := []units.Time{m.OwedSince()}
	m.OnEcho(50, 0)
	m.OnEcho(60, 0)
	got = append(got, m.OwedSince())
	m.OnEcho(70, 1)
	got = append(got, m.OwedSince())
	if !slices.Equal(got, []units.Time{10, 50, units.Never}) {
		t.Errorf("owed since %d", got)
	}
}
