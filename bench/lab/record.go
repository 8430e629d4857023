package lab

import (
	"cmp"
	"math"
	"strings"
	"time"

	"example.com/rudp/bench/internal/stats"
	"example.com/rudp/bench/internal/timeline"
	"example.com/rudp/congestion"
	"example.com/rudp/netsim"
	"example.com/rudp/trace"
	"example.com/rudp/units"
	"example.com/rudp/wire"
)

// A Result is the outcome of a Scenario.
type Result struct {
	Flows []*Record
	// The run is measured from Warmup to End.
	Warmup, End time.Duration
	// Link and ReverseLink count what each direction carried in that time.
	Link, ReverseLink netsim.Stats
	// Queue is the forward queue's length as each packet reached it, with Detail.
	Queue []QueueSample
}

// A QueueSample is the length of a queue at one time.
type QueueSample struct {
	Time  time.Duration
	Bytes units.Bytes
}

// A Record is what one flow did.
type Record struct {
	Name             string
	Settings         trace.Settings // with every option spelled out
	Reverse, Repeats bool           // as in its Flow

	// Start is the first transmission. End is the last ACK that advanced, or when
	// the flow was cut off. Arrived is when the reader last got data.
	Start, End, Arrived time.Duration
	Finished            bool // the flow's one transfer was acknowledged in full
	Acked               units.Bytes
	Transfers           []Transfer // of a flow that dials, in order of their starts

	// These two leave out the warm-up.
	Delivered units.Bytes  // to the reader
	Link      netsim.Stats // of this flow's packets, on the link that carries its data

	Sent   int          // segments, retransmissions included
	Resent []wire.Range // in the order of sending
	// Repairs, Probes and Copies divide Resent: what seemed lost, what was to draw an
	// ACK, and what went again in case it was lost. Copies also counts parities.
	Repairs, Probes, Copies int
	Timeouts                int
	Recoveries              int    // the cuts that recovery asked for, other than for a timeout
	Dropped                 []Drop // those of the flow's Drops that came to pass

	Events    []trace.Event // with Scenario.Detail, unless the flow has Arrivals
	Truncated bool          // Events stops early, at MaxEvents

	warmup        time.Duration
	ackedInWarmup units.Bytes
	progress      progress
	connections   map[int]*connection
	limits        trace.Event // the latest of kind Window
	grew          bool        // segments became larger than they began, so that they cannot be numbered
}

// A Transfer is one connection of a flow that dials.
type Transfer struct {
	// Start is the dial. End is when Close returned, or when the transfer was cut off.
	Start, End time.Duration
	Size       units.Bytes
	Finished   bool
	Err        error // why it failed, if it did
}

// A connection is what counting needs to remember of one.
type connection struct {
	acked, size units.Bytes // size is unbounded until the FIN is sent
	lastKind    trace.Kind  // of the latest event but a loss
}

func (r *Record) connection(number int) *connection {
	c := r.connections[number]
	if c == nil {
		if r.connections == nil {
			r.connections = map[int]*connection{}
		}
		c = &connection{size: math.MaxInt64}
		r.connections[number] = c
	}
	return c
}

func (r *Record) count(e trace.Event) {
	c := r.connection(e.Conn)
	switch e.Kind {
	case trace.Start:
		algorithm, _, _ := strings.Cut(e.Settings.Recovery, ":")
		r.Settings, r.Name = e.Settings, cmp.Or(r.Name, algorithm)
	case trace.Send:
		r.countSend(e)
		if e.FIN {
			c.size = e.Range.End.Sub(1)
		}
	case trace.Ack:
		if acked := min(e.Cumulative.Sub(0), c.size); acked > c.acked {
			r.Acked += acked - c.acked
			r.End = time.Duration(e.Time)
			c.acked = acked
		}
	case trace.Timeout:
		r.Timeouts++
	case trace.Window:
		response := congestion.Response(e.Response)
		if response == congestion.Cut || response == congestion.Collapse && c.lastKind != trace.Timeout {
			r.Recoveries++
		}
	case trace.Parity:
		r.Copies++
		return
	case trace.Loss:
		return
	}
	c.lastKind = e.Kind
}

func (r *Record) countSend(e trace.Event) {
	r.Sent++
	if r.Sent == 1 {
		r.Start, r.End = time.Duration(e.Time), time.Duration(e.Time)
	}
	r.grew = r.grew || e.Range.Len() > r.Settings.SegmentSize+1 // the FIN takes a position
	switch timeline.PurposeOf(e) {
	case timeline.Fresh:
		return
	case timeline.Repair:
		r.Repairs++
	case timeline.Probe:
		r.Probes++
	case timeline.Copy:
		r.Copies++
	}
	r.Resent = append(r.Resent, e.Range)
}

// Goodput returns the rate at which data was acknowledged, from Start or the end of the warm-up to End.
func (r *Record) Goodput() units.Rate {
	return (r.Acked - r.ackedInWarmup).Per(r.End - max(r.Start, r.warmup))
}

// Measured reports whether the flow outlasted the warm-up.
func (r *Record) Measured() bool { return r.End > r.warmup }

// completions returns the times of the transfers of a set size that began after
// the warm-up. One that failed never ends.
func (r *Record) completions() (times []stats.Observation) {
	for _, t := range r.Transfers {
		o := stats.Observation{Value: (t.End - t.Start).Seconds(), Censored: !t.Finished}
		if t.Err != nil {
			o.Value = math.MaxFloat64
		}
		if t.Size > 0 && t.Start >= r.warmup {
			times = append(times, o)
		}
	}
	return times
}

// Completion returns the time, from the dial until Close returned, that the
// fraction q of the flow's transfers did not exceed. Those that were cut off count
// as taking longer than they had. It reports false if too few finished to tell.
func (r *Record) Completion(q float64) (_ time.Duration, known bool) {
	seconds, known := stats.CensoredQuantile(r.completions(), q)
	if !known {
		return 0, false
	}
	return time.Duration(seconds * float64(time.Second)), true
}

// Fairness returns Jain's index of what the flows in one direction delivered, over
// the period after the warm-up in which all of them ran. Flows that repeat are left
// out. The period is empty if fewer than two flows ran together.
func (r *Result) Fairness(reverse bool) (index float64, over netsim.Period) {
	flows := r.rivals(reverse)
	from, to := r.Warmup, r.End
	for _, f := range flows {
		from, to = max(from, f.Start), min(to, f.End)
	}
	if len(flows) < 2 || to <= from {
		return 0, netsim.Period{}
	}
	var shares []float64
	for _, f := range flows {
		shares = append(shares, float64(f.progress.by(to)-f.progress.by(from)))
	}
	return stats.Jain(shares), netsim.Period{Start: from, Length: to - from}
}

// rivals returns the flows that Fairness compares.
func (r *Result) rivals(reverse bool) (flows []*Record) {
	for _, f := range r.Flows {
		if f.Reverse == reverse && !f.Repeats && f.Measured() {
			flows = append(flows, f)
		}
	}
	return flows
}

func records(results []*Result) (all []*Record) {
	for _, result := range results {
		all = append(all, result.Flows...)
	}
	return all
}
