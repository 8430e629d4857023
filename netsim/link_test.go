package netsim

import (
	"bytes"
	"math"
	"math/bits"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"example.com/rudp/units"
)

const ms = time.Millisecond

// full is a datagram of 1500 bytes on the wire: 1 ms at 12 Mbit/s.
var full = make([]byte, 1472)

func testLink(settings Link) *link {
	l := &link{rng: rand.New(rand.NewPCG(1, 2))}
	l.configure(0, settings, 2*settings.Delay)
	return l
}

// fate offers a datagram to a drop-tail link, and returns when it arrives and how
// many copies of it do. Corruption shows in data.
func (l *link) fate(now time.Duration, data []byte, verdict Verdict) (due time.Duration, copies int) {
	l.deliver = func(f *packet) {
		due, copies = f.due, copies+1
		copy(data, f.data)
	}
	f := packets.Get().(*packet)
	f.data, f.verdict = append(f.data, data...), verdict
	f.source = new(Stats)
	l.offer(now, f)
	return due, copies
}

func wantNear(t *testing.T, what string, got, want, tolerance float64) {
	t.Helper()
	if math.Abs(got-want) > tolerance*want {
		t.Errorf("%s = %.4g, want %.4g within %v%%", what, got, want, 100*tolerance)
	}
}

func TestArrivalTimes(t *testing.T) {
	const gone = -1
	rate := 12 * units.Mbps
	for name, c := range map[string]struct {
		link       Link
		sent, want []time.Duration // in ms
	}{
		"zero link":     {Link{}, []time.Duration{0, 0, 5}, []time.Duration{0, 0, 5}},
		"rate":          {Link{Rate: rate, Delay: 10 * ms}, []time.Duration{0, 0, 0, 9}, []time.Duration{11, 12, 13, 20}},
		"queue packets": {Link{Rate: rate, QueuePackets: 2}, []time.Duration{0, 0, 0, 0, 1}, []time.Duration{1, 2, 3, gone, 4}},
		"queue bytes":   {Link{Rate: rate, QueueBytes: 2999}, []time.Duration{0, 0, 0, 1}, []time.Duration{1, 2, gone, 3}},
		"queue BDP":     {Link{Rate: rate, Delay: 2 * ms, QueueBDP: 0.5}, []time.Duration{0, 0, 0, 0}, []time.Duration{3, 4, 5, gone}},
		"MTU":           {Link{MTU: 1499}, []time.Duration{0}, []time.Duration{gone}},
		"IPv6 headers":  {Link{Overhead: 48}, []time.Duration{0}, []time.Duration{gone}},
		"no headers":    {Link{Overhead: -1, MTU: 1472}, []time.Duration{0}, []time.Duration{0}},
		"hold":          {Link{Reorder: 1, Hold: 7 * ms}, []time.Duration{1}, []time.Duration{8}},
		"batch":         {Link{Batch: 8 * ms}, []time.Duration{1, 7, 9}, []time.Duration{8, 8, 16}},
		"total loss":    {Link{Loss: 1, Burst: 2}, []time.Duration{0, 0, 0, 0}, []time.Duration{gone, gone, gone, gone}},
		"outage":        {Link{Outages: []Period{{2 * ms, 2 * ms}}}, []time.Duration{1, 2, 3, 4}, []time.Duration{1, gone, gone, 4}},
		"spikes":        {Link{Spikes: []Period{{4 * ms, 3 * ms}, {2 * ms, 3 * ms}}}, []time.Duration{1, 2, 6, 8}, []time.Duration{1, 7, 7, 8}},
		"policer":       {Link{Policer: Policer{rate / 2, 3000}}, []time.Duration{0, 0, 0, 1, 3, 90, 90, 90}, []time.Duration{0, 0, gone, gone, 3, 90, 90, gone}},
		"cross traffic": {Link{Rate: rate, Cross: CrossTraffic{Rate: 2 * rate}}, []time.Duration{3}, []time.Duration{7}},
	} {
		l := testLink(c.link)
		for i, at := range c.sent {
			got, copies := l.fate(at*ms, full, Pass)
			if copies == 0 {
				got = gone * ms
			}
			if got.Round(time.Microsecond) != c.want[i]*ms {
				t.Errorf("%s: packet %d arrives at %v, want %v", name, i, got, c.want[i]*ms)
			}
		}
	}
}

func TestOnlyLoseUsesTheRate(t *testing.T) {
	for verdict, want := range map[Verdict]time.Duration{Drop: 1 * ms, Lose: 2 * ms} {
		l := testLink(Link{Rate: 12 * units.Mbps})
		_, copies := l.fate(0, full, verdict)
		if due, _ := l.fate(0, full, Pass); copies != 0 || due != want || l.stats.Filtered != 1 {
			t.Errorf("verdict %d: %d copies, next due at %v, %d filtered; want 0, %v, 1", verdict, copies, due, l.stats.Filtered, want)
		}
	}
}

func TestLossRateAndRunLength(t *testing.T) {
	const n = 400_000
	for _, c := range []struct{ loss, burst, wantRun float64 }{{0.1, 0, 1 / 0.9}, {0.03, 6, 6}, {0.8, 2, 5}} {
		l := testLink(Link{Loss: c.loss, Burst: c.burst})
		var losses, runs float64
		previous := false
		for range n {
			lost := l.loses()
			if lost {
				losses++
			}
			if lost && !previous {
				runs++
			}
			previous = lost
		}
		wantNear(t, "loss", losses/n, c.loss, 0.06)
		wantNear(t, "run length", losses/runs, c.wantRun, 0.06)
	}
}

func TestRandomFaults(t *testing.T) {
	const n = 50_000
	l := testLink(Link{Jitter: 2 * ms, Reorder: 0.1, Duplicate: 0.2, Corrupt: 0.3})
	var delay time.Duration
	var arrivals, flipped int
	for range n {
		data := []byte{0}
		due, copies := l.fate(0, data, Pass)
		delay = delay + due
		arrivals = arrivals + copies
		flipped = flipped + bits.OnesCount8(data[0])
	}
	wantNear(t, "mean delay in ms", delay.Seconds()*1000/n, 1+0.1*10, 0.05)
	wantNear(t, "duplicates", float64(arrivals-n), 0.2*n, 0.05)
	wantNear(t, "flipped bits", float64(flipped), 0.3*n, 0.05)
	wantNear(t, "Reordered", float64(l.stats.Reordered), 0.1*n, 0.05)
	if l.stats.Duplicated != int64(arrivals-n) || l.stats.Corrupted != int64(flipped) {
		t.Errorf("counted %d duplicated and %d corrupted, saw %d and %d", l.stats.Duplicated, l.stats.Corrupted, arrivals-n, flipped)
	}
}

func TestQueueDelay(t *testing.T) {
	l := testLink(Link{Rate: 12 * units.Mbps, QueuePackets: 1000})
	if got := l.stats.QueueDelay(0.5); got != 0 {
		t.Errorf("with no packets, the median is %v", got)
	}
	for range 1000 {
		l.fate(0, bytes.Clone(full), Pass)
	}
	for q, want := range map[float64]float64{0: 0, 0.002: 1, 0.5: 499, 0.95: 949, 1: 999} {
		wantNear(t, "queue delay in ms", l.stats.QueueDelay(q).Seconds()*1000, want, 0.02)
	}
	l.advance(500 * ms)
	if l.queued() != 499*1500 {
		t.Errorf("halfway, %d bytes are queued, want %d", l.queued(), 499*1500)
	}
}

func TestInvalidLinks(t *testing.T) {
	for field, l := range map[string]Link{
		"Loss":          {Loss: 10},
		"Corrupt":       {Corrupt: math.NaN()},
		"Rate":          {Rate: -1},
		"Delay":         {Delay: -ms},
		"QueueBDP":      {QueueBDP: math.Inf(1)},
		"only one":      {QueueBytes: 1, QueuePackets: 1},
		"Policer.Burst": {Policer: Policer{Rate: units.Mbps}},
		"Length":        {Spikes: []Period{{0, -1}}},
	} {
		if _, err := New(Config{Reverse: l}); err == nil || !strings.Contains(err.Error(), field) {
			t.Errorf("New gave %v, want an error about %s", err, field)
		}
	}
}
