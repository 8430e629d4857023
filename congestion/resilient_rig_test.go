package congestion

import (
	"cmp"
	"math/rand/v2"
	"testing"
	"time"

	"example.com/rudp/units"
	"example.com/rudp/wire"
)

const (
	milli   = time.Millisecond
	rigSize = 1000
)

// A bottleneck is the path of a rig. Tests change it between runs.
type bottleneck struct {
	rate    float64       // packets a second
	rtt     time.Duration // with no queue
	buffer  time.Duration // the longest wait; 0 for no limit
	others  time.Duration // the queue that other flows keep; it swings by a third
	back    time.Duration // the queue on the way back
	batch   time.Duration // packets arrive at multiples of it
	clump   time.Duration // ACKs are held until a multiple of it
	loss    float64       // at random
	aqm     float64       // the chance of a drop after a wait of over 5 ms
	policer float64       // packets a second, with a bucket of ten
	idle    bool          // the application leaves the window unused
	lying   bool          // the receiver says that every packet took as long
}

// A rig runs resilient over a bottleneck, with a sender that learns of each loss at
// the next arrival and sends every third packet together with the one before.
type rig struct {
	bottleneck
	c   *resilient
	rng *rand.Rand

	now, sendAt, freeAt, lastDue, tokensAt units.Time
	srtt, minRTT                           time.Duration
	tokens                                 float64
	next                                   wire.Order
	flight                                 []Fate
}

func newRig(b bottleneck) *rig { return startRig(b, Start{}) }

func startRig(b bottleneck, start Start) *rig {
	r := &rig{bottleneck: b, rng: rand.New(rand.NewPCG(1, 2)), srtt: b.rtt, minRTT: b.rtt}
	r.c = newResilient(r, start).(*resilient)
	return r
}

func (r *rig) MSS() units.Bytes      { return rigSize }
func (r *rig) SRTT() time.Duration   { return r.srtt }
func (r *rig) MinRTT() time.Duration { return r.minRTT }
func (r *rig) NextOrder() wire.Order { return r.next }

// A stretch is what a run measured.
type stretch struct {
	use, drops, sent float64 // sent is in packets a round trip
	queue            float64 // the mean wait behind the flow's own packets, in ms
}

// settled measures ten seconds after five.
func (r *rig) settled() stretch {
	r.run(5 * time.Second)
	return r.run(10 * time.Second)
}

func (r *rig) run(d time.Duration) (s stretch) {
	var sent, served float64
	for until := r.now.Add(d); r.now < until; {
		arrival := 0
		for arrival < len(r.flight) && r.flight[arrival].Lost {
			arrival++
		}
		sendAt, limits := max(r.sendAt, r.now), r.c.Limits()
		full := units.Bytes(len(r.flight)+1)*rigSize > limits.Window
		if arrival < len(r.flight) && (full || r.flight[arrival].Now <= sendAt) {
			r.acknowledge(arrival)
			continue
		}
		r.now = sendAt
		burst := 1
		if r.next%3 == 1 {
			burst = 2
		}
		for i := range burst {
			r.sendAt = max(r.sendAt, r.now).Add(limits.Pace.TimeFor(rigSize))
			wait, ok := r.send(i == 1)
			if ok {
				served++
				s.queue += ratio(wait, milli)
			}
			sent++
		}
	}
	s.use = served / cmp.Or(r.policer, r.rate) / d.Seconds()
	s.drops = 1 - served/sent
	s.sent = sent * r.rtt.Seconds() / d.Seconds()
	s.queue /= max(served, 1)
	return s
}

func (r *rig) chance(p float64) bool { return r.rng.Float64() < p }

func (r *rig) policed() bool {
	r.tokens = min(r.tokens+r.policer*r.now.Sub(r.tokensAt).Seconds(), 10)
	r.tokensAt = r.now
	if r.tokens < 1 {
		return r.policer > 0
	}
	r.tokens--
	return false
}

func roundUp(t units.Time, step time.Duration) units.Time {
	if step == 0 {
		return t
	}
	return t.Add(step - time.Duration(t)%step)
}

func (r *rig) send(paired bool) (wait time.Duration, served bool) {
	wait = max(r.freeAt.Sub(r.now), 0)
	others := scale(r.others, 1+0.33*ratio(time.Duration(r.now)%(400*milli), 400*milli))
	served = !r.policed() && wait <= cmp.Or(r.buffer, wait) && !(wait+others > 5*milli && r.chance(r.aqm))
	if served {
		r.freeAt = r.now.Add(wait + time.Duration(1e9/r.rate))
	}
	arrival := roundUp(r.now.Add(wait+others+r.rtt/2), r.batch)
	r.lastDue = max(r.lastDue, roundUp(arrival.Add(r.rtt/2+r.back), r.clump))
	fate := Fate{Now: r.lastDue, Order: r.next, SentAt: r.now, Size: rigSize, Paired: paired, Limited: r.idle}
	fate.Lost = !served || r.chance(r.loss)
	fate.Timed = !fate.Lost
	if !r.lying {
		fate.Delay = arrival.Sub(r.now) + time.Hour
	}
	r.flight = append(r.flight, fate)
	r.next++
	return wait, served
}

func (r *rig) acknowledge(arrival int) {
	f := &r.flight[arrival]
	r.now = max(r.now, f.Now)
	f.RTT = r.now.Sub(f.SentAt)
	r.srtt += (f.RTT - r.srtt) / 8
	r.minRTT = min(r.minRTT, f.RTT)
	for _, fate := range r.flight[:arrival+1] {
		fate.Now = r.now
		r.c.OnFate(fate)
	}
	r.flight = r.flight[arrival+1:]
	r.c.OnAck(Ack{Now: r.now, Delivered: rigSize, PerRTT: units.Bytes(len(r.flight)) * rigSize, InFlight: units.Bytes(len(r.flight)) * rigSize})
}

func within(t *testing.T, what string, got, low, high float64) {
	t.Helper()
	if !(got >= low && got <= high) {
		t.Errorf("%s: %.3f; want %v to %v", what, got, low, high)
	}
}
