// Package lab runs experiments on the real transport, over netsim and in virtual
// time, and plots them. One seed gives one result.
//
// Any [recovery.Factory] and [congestion.Factory] can take part, built in or not.
// Package [example.com/rudp/bench/command] gives an algorithm of your own every
// command of the lab, and [example.com/rudp/bench/lab/script] checks it rule by rule.
package lab

import (
	"cmp"
	"crypto/tls"
	"fmt"
	"runtime"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"example.com/rudp/internal/virtual"
	"example.com/rudp/netsim"
	"example.com/rudp/trace"
	"example.com/rudp/transport"
	"example.com/rudp/units"
)

const (
	// DefaultSegmentSize fills a 1500-byte IPv4 packet.
	DefaultSegmentSize units.Bytes = 1438
	// MaxEvents bounds what a run keeps in detail. Totals cover the whole run regardless.
	MaxEvents = 2_000_000

	maxFlows     = 2000
	maxTransfers = 100_000 // that one flow is expected to make
	maxDuration  = 24 * time.Hour
)

// A Scenario is flows that share one bottleneck.
//
// The flows that do not dial connect first, over a link that loses nothing. Time 0
// comes after that, and the network's outages, steps and recordings count from it.
type Scenario struct {
	Network netsim.Config
	Flows   []Flow // at most 2000
	// Duration ends the run, unless every flow has ended sooner. The default
	// is an hour, and the most a day.
	Duration time.Duration
	// Warmup is left out of goodput, fairness, completion times and the links' counters.
	Warmup time.Duration
	// Exact leaves out the noise that flows get where they share the link with each
	// other or with cross traffic. With the noise, each flow starts up to a round trip
	// late, and each packet leaves up to one packet's time late, in order. Without it,
	// a drop-tail queue favours the flow that is in step with it, whatever the seed.
	Exact bool
	// Detail keeps each flow's events and the queue's length, for plots.
	Detail bool
	// Tracer, if set, sees every event in the order of time, however long the run.
	// Conn is the index of the flow, plus the number of flows for each earlier connection of it.
	Tracer trace.Tracer
	// Script, if set, runs beside the flows from time 0, and may watch or change
	// the network. It must end by itself.
	Script func(*netsim.Network)
}

// sharedKey issues no tickets. Each packet takes a draw from the network's seed, so a
// ticket would move every later arrival, and with it a seed's trace.
var sharedKey = sync.OnceValues(func() (*tls.Config, error) {
	key, err := transport.SharedKey(transport.NewCode())
	if err == nil {
		key.SessionTicketsDisabled = true
	}
	return key, err
})

// Run plays a scenario. It fails if a flow delivers a wrong byte. It must not be
// called inside a testing/synctest bubble, for it makes its own.
func Run(s Scenario) (*Result, error) {
	key, err := sharedKey()
	if err != nil {
		return nil, err
	}
	if err := s.validate(key); err != nil {
		return nil, err
	}
	s.Duration = s.duration()
	r := &runner{scenario: s, key: key}
	if err := virtual.Run(r.run); err != nil {
		return nil, err
	}
	return &r.result, nil
}

// RunAll plays scenarios on every core, and returns their results in order.
func RunAll(scenarios []Scenario) ([]*Result, error) {
	results := make([]*Result, len(scenarios))
	var group errgroup.Group
	group.SetLimit(runtime.GOMAXPROCS(0))
	for i, s := range scenarios {
		group.Go(func() (err error) {
			results[i], err = Run(s)
			return err
		})
	}
	return results, group.Wait()
}

func (s *Scenario) duration() time.Duration { return cmp.Or(s.Duration, time.Hour) }

func (s *Scenario) validate(key *tls.Config) error {
	switch {
	case len(s.Flows) == 0 || len(s.Flows) > maxFlows:
		return fmt.Errorf("a scenario takes from 1 to %d flows, not %d", maxFlows, len(s.Flows))
	case s.Duration < 0 || s.Duration > maxDuration:
		return fmt.Errorf("a scenario lasts at most %v, not %v", maxDuration, s.Duration)
	case s.Warmup < 0 || s.Warmup >= s.duration():
		return fmt.Errorf("a warm-up of %v leaves nothing of a run of %v", s.Warmup, s.duration())
	}
	for i, f := range s.Flows {
		if err := cmp.Or(f.config(key).Validate(), f.validate(s)); err != nil {
			return fmt.Errorf("flow %d: %w", i+1, err)
		}
	}
	return nil
}

// Noisy reports whether the flows get the noise that Exact leaves out.
func (s *Scenario) Noisy() bool {
	return !s.Exact && (len(s.Flows) > 1 || s.Network.Forward.Cross.Rate > 0 || s.Network.Reverse.Cross.Rate > 0)
}

// linkOf returns the link that carries a flow's data.
func (s *Scenario) linkOf(f *Flow) netsim.Link {
	if f.Reverse {
		return s.Network.Reverse
	}
	return s.Network.Forward
}

// steady returns a link with another's mean rate and delay, and nothing that loses a packet.
func steady(l netsim.Link) netsim.Link {
	if l.Rates != nil {
		l.Rate = l.Rates.Mean()
	}
	if l.Delays != nil {
		l.Delay = l.Delays.Mean()
	}
	return netsim.Link{Rate: l.Rate, Delay: l.Delay, Overhead: l.Overhead, QueueBytes: units.MiB}
}
