package lab

import (
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/rudp/netsim"
	"example.com/rudp/recovery"
	"example.com/rudp/trace"
	"example.com/rudp/transport"
	"example.com/rudp/units"
	"example.com/rudp/wire"
)

func flowOf(t *testing.T, algorithm string) Flow {
	factory, err := recovery.Parse(algorithm)
	if err != nil {
		t.Fatal(err)
	}
	return Flow{Recovery: factory, Settings: transport.Lab{SegmentSize: 1000}}
}

func link() netsim.Config {
	return netsim.Symmetric(netsim.Link{Rate: 4 * units.Mbps, Delay: 50 * time.Millisecond, QueuePackets: 100})
}

func mustRun(t *testing.T, s Scenario) *Result {
	t.Helper()
	result, err := Run(s)
	if err != nil {
		t.Fatal(err)
	}
	return result
}

func TestDropsHitOnlyTheirFlowAndTransmission(t *testing.T) {
	hit, spared := flowOf(t, "sack"), flowOf(t, "sack")
	hit.Size = 40_000
	spared.Size = 40_000
	hit.Drops = []Drop{{14, 1}, {15, 1}, {14, 2}}
	flows := mustRun(t, Scenario{Network: link(), Flows: []Flow{hit, spared}}).Flows
	want := []wire.Range{{Start: 14000, End: 15000}, {Start: 15000, End: 16000}, {Start: 14000, End: 15000}}
	if r := flows[0]; !slices.Equal(r.Resent, want) || r.Recoveries != 1 || r.Timeouts != 1 || !r.Finished {
		t.Errorf("the flow with drops: %+v", r)
	}
	if r := flows[1]; len(r.Resent) > 0 || r.Sent != 40 || !r.Finished {
		t.Errorf("the other flow: %+v", r)
	}
}

func TestTimesCountFromTheEndOfTheHandshakes(t *testing.T) {
	late, held := flowOf(t, "reno"), flowOf(t, "reno")
	late.Size = 1000
	late.Start = 2 * time.Second
	late.ExtraRTT = 200 * time.Millisecond
	held.Size = 1000
	network := link()
	network.Forward.Spikes = []netsim.Period{{Length: 400 * time.Millisecond}}
	flows := mustRun(t, Scenario{Network: network, Flows: []Flow{late, held}, Exact: true}).Flows
	for i, want := range []time.Duration{2300 * time.Millisecond, 450 * time.Millisecond} {
		if end := flows[i].End; end < want || end > want+5*time.Millisecond {
			t.Errorf("flow %d ended at %v; want %v", i, end, want)
		}
	}
}

func TestOneSeedGivesOneResult(t *testing.T) {
	s := Scenario{Network: link(), Flows: []Flow{flowOf(t, "newreno"), flowOf(t, "le"), flowOf(t, "le-rack")}, Duration: 4 * time.Second, Detail: true}
	s.Network.Forward.Loss, s.Network.Forward.Cross.Rate = 0.03, units.Mbps
	first := mustRun(t, s)
	if !reflect.DeepEqual(first.Flows, mustRun(t, s).Flows) {
		t.Error("one seed gave two results")
	}
	s.Network.Seed++
	if reflect.DeepEqual(first.Flows, mustRun(t, s).Flows) {
		t.Error("two seeds gave one result")
	}
}

func TestBadScenarios(t *testing.T) {
	for want, flow := range map[string]Flow{
		"needs a duration":     {},
		"transmissions from 1": {Size: 1, Drops: []Drop{{3, 0}}},
		"MTU":                  {Size: 1, Settings: transport.Lab{SegmentSize: 2000}},
		"after the run":        {Size: 1, Start: 2 * time.Hour},
		"DelayedAck":           {Size: 1, Settings: transport.Lab{DelayedAck: time.Second}},
	} {
		if _, err := Run(Scenario{Network: link(), Flows: []Flow{flow}}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v: %v; want %q", flow, err, want)
		}
	}
}

func TestAWrongByteIsNoticed(t *testing.T) {
	c := patternChecker{arrived: func(units.Bytes) {}}
	if _, err := c.Write(patternAt(0, 5000)); err != nil {
		t.Fatal(err)
	}
	if _, err := c.Write(patternAt(6000, 1000)); err == nil || c.offset != 5000 {
		t.Errorf("a skipped segment: %d good bytes, error %v", c.offset, err)
	}
}

func TestTextOfATraceStaysText(t *testing.T) {
	dir := t.TempDir()
	result := fromTrace(t, dir, []trace.Event{
		{Kind: trace.Start, Settings: trace.Settings{Recovery: "=cmd\x1b[2J$\\frac{"}},
		{Kind: trace.Send, Range: wire.Range{End: 10}, Attempt: 2, Rule: "\x1b[2J"},
	})
	var text strings.Builder
	for _, err := range []error{WriteTable(&text, result), result.Flows[0].Explain(&text)} {
		if err != nil {
			t.Fatal(err)
		}
	}
	data, err := os.ReadFile(filepath.Join(dir, "sequence.csv"))
	if err != nil || !strings.Contains(string(data), `"'=cmd`) || strings.Contains(text.String()+string(data), "\x1b") {
		t.Errorf("output %q, CSV %q, error %v", &text, data, err)
	}
}

// A packet more in the handshake, or a few bytes more in one ACK, would move this time.
func TestASeedKeepsItsTraceToTheNanosecond(t *testing.T) {
	const want = 4998605215 * time.Nanosecond // from the release
	var last time.Duration
	network := netsim.Symmetric(netsim.Link{Rate: 10 * units.Mbps, Delay: 50 * time.Millisecond, QueuePackets: 83})
	network.Seed = 1
	network.Forward.Loss = 0.03
	network.Forward.Filter = func(p netsim.Packet) netsim.Verdict {
		last = p.Time
		return netsim.Pass
	}
	mustRun(t, Scenario{Network: network, Flows: []Flow{{Recovery: flowOf(t, "reno").Recovery}}, Duration: 5 * time.Second})
	if last != want {
		t.Errorf("the last packet left at %v, want %v", last, want)
	}
}
