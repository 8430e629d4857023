package congestion

import (
	"math"
	"time"
)

// timerNoise is the delay that timers and schedulers add by themselves. No
// shorter queue can be seen, and no window is sized for a shorter round trip.
const timerNoise = time.Millisecond

// A reading is the RTT samples of one round.
type reading struct {
	sum, least time.Duration
	count      int
}

func (r *reading) add(rtt time.Duration) {
	if r.count == 0 || rtt < r.least {
		r.least = rtt
	}
	r.sum += rtt
	r.count++
}

func (r reading) mean() time.Duration { return r.sum / time.Duration(r.count) }

// A gauge reads the length of the bottleneck's queue from round-trip times.
//
// It compares means. On a jittery path the least RTT is a stroke of luck that
// most packets never have, and a window sized by it would leave the link idle.
type gauge struct {
	least, latest time.Duration
	leastEver     time.Duration // which no restart raises
	idle          time.Duration // the lowest mean of a round
	jitter        time.Duration // the mean step between samples, which a trend hardly moves
	steps         int
}

func (g *gauge) sample(rtt time.Duration) {
	if g.least == 0 {
		g.least, g.leastEver, g.latest, g.idle = rtt, rtt, rtt, math.MaxInt64
		return
	}
	step := (rtt - g.latest).Abs()
	if g.steps = min(g.steps+1, 64); g.steps > 8 { // one stall is not jitter
		step = min(step, 4*g.jitter+timerNoise/10)
	}
	g.jitter += (step - g.jitter) / time.Duration(g.steps)
	g.least, g.leastEver, g.latest = min(g.least, rtt), min(g.leastEver, rtt), rtt
}

// doubt returns the standard error of a reading's mean.
func (g *gauge) doubt(r reading) time.Duration { return scale(g.jitter, 1/math.Sqrt(float64(r.count))) }

// learn lowers the idle RTT to a reading that lies below it beyond doubt.
func (g *gauge) learn(r reading) { g.idle = min(g.idle, r.mean()+scale(g.doubt(r), 1.5)) }

// restart takes a reading as that of an empty queue, whatever came before.
func (g *gauge) restart(r reading) { g.least, g.idle = max(g.least, r.least-2*g.jitter), r.mean() }

// shared reports whether the last restart found a queue that others keep.
func (g *gauge) shared() bool { return g.least > g.leastEver+g.leastEver/8+timerNoise }

// empty returns the RTT of the path without a queue. The bound from the least
// RTT holds until some round has found the queue empty.
func (g *gauge) empty() time.Duration { return max(min(g.idle, g.least+3*g.jitter), timerNoise) }

// resolution returns the shortest queue that a reading can tell from none.
func (g *gauge) resolution(r reading) time.Duration { return max(timerNoise, g.least/50, 3*g.doubt(r)) }

// A queue is what a reading shows of the bottleneck.
type queue struct {
	delay    time.Duration // the mean; 0 unless it is sure
	standing bool          // it never ran empty
}

func (g *gauge) read(r reading) queue {
	delay, resolution := r.mean()-g.empty(), g.resolution(r)
	if delay < resolution {
		return queue{}
	}
	return queue{delay: delay, standing: r.least >= g.least+resolution*3/4}
}

func scale(d time.Duration, factor float64) time.Duration { return time.Duration(float64(d) * factor) }
