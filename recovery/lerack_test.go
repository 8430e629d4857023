package recovery

import (
	"testing"
	"time"

	"example.com/rudp/congestion"
	"example.com/rudp/trace"
	"example.com/rudp/units"
	"example.com/rudp/wire"
)

// A silentSender has ten segments outstanding, none of which is acknowledged.
type silentSender struct {
	Sender
	pace units.Rate
}

func (silentSender) Una() wire.Seq                  { return 0 }
func (silentSender) Max() wire.Seq                  { return 10000 }
func (silentSender) MSS() units.Bytes               { return 1000 }
func (silentSender) Sacked() units.Bytes            { return 0 }
func (silentSender) Hole(r wire.Range) wire.Range   { return r }
func (silentSender) Condemn(wire.Order, trace.Rule) {}
func (s silentSender) Limits() congestion.Limits    { return congestion.Limits{Pace: s.pace} }

func TestAResendingFromTheMiddleOfALossLeavesItsStartListed(t *testing.T) {
	var list rtxList
	list.markLost(silentSender{}, Transmission{Range: wire.Range{End: 1000}}, ruleOverdue)
	list.onSent(Transmission{Range: wire.Range{Start: 8, End: 1000}})
	if choice, ok := list.next(silentSender{}); !ok || choice.Resend.Start != 0 {
		t.Errorf("next comes %v", choice.Resend)
	}
}

func TestProbesComeAsOftenAsThePaceAndTheSilenceAllow(t *testing.T) {
	const ms = time.Millisecond
	rtt := RTT{Smoothed: 320 * ms, Variation: 20 * ms} // for a probe timeout of 400 ms
	for name, c := range map[string]struct {
		rounds        int
		pace          units.Rate
		silence, want time.Duration
	}{
		"the first":         {0, 1e6, 0, 400 * ms},
		"the second":        {1, 1e6, 400 * ms, 100 * ms},
		"at a slow pace":    {1, 40e3, 400 * ms, 200 * ms},
		"after a while":     {9, 1e6, 2400 * ms, 300 * ms},
		"in an outage":      {20, 1e6, 10 * time.Second, 400 * ms},
		"with no peer left": {50, 1e6, 32 * time.Second, time.Second},
	} {
		l := leRACK{sender: silentSender{pace: c.pace}, probeRounds: c.rounds, lastEvent: units.Time(c.silence)}
		if gap := l.probeAt(rtt).Sub(l.lastEvent); gap != c.want {
			t.Errorf("%s: %v, want %v", name, gap, c.want)
		}
	}
}

func TestJitterWidensTheReorderingWindow(t *testing.T) {
	const least = 80 * time.Millisecond
	for smoothed, want := range map[time.Duration]time.Duration{least: least / 8, least + least/10: least / 5, 2 * least: least / 4} {
		if got := new(reorderWindow).width(0, RTT{Min: least, Smoothed: smoothed}); got != want {
			t.Errorf("at a smoothed RTT of %v: %v, want %v", smoothed, got, want)
		}
	}
}
