package papers

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"example.com/rudp/bench/internal/chart"
	"example.com/rudp/bench/lab"
	"example.com/rudp/netsim"
	"example.com/rudp/trace"
	"example.com/rudp/transport"
	"example.com/rudp/units"
	"example.com/rudp/wire"
)

// Kang, Park and Mo give the packet size and the length of a run. Their links'
// rates and delays are only in figures, so those here are our choice.

const (
	leSegment    units.Bytes = 1000
	leRTT                    = 100 * time.Millisecond
	westwood2001             = "westwood:sample=ack"
)

var leAlgorithms = []string{"reno", "newreno", "sack", "sack+LT", "fack", "le"}

// At this round trip NewReno times out after five repairs, as in the paper.
const burstRTT = 200 * time.Millisecond

// lossesInAWindow drops segments at random among 32.
func lossesInAWindow(f lab.Flow, losses float64, seed uint64) lab.Scenario {
	const window, firstAtRisk = 32, 63 // slow start has filled the window by then
	f.Congestion, f.Size = cappedAIMD(window), 300*leSegment
	f.Settings = transport.Lab{SegmentSize: leSegment, InitialWindow: leSegment, InitialThreshold: window * leSegment}
	for _, i := range rand.New(rand.NewPCG(seed, uint64(losses))).Perm(window)[:int(losses)] {
		f.Drops = append(f.Drops, lab.Drop{Segment: firstAtRisk + i, Transmission: 1})
	}
	return lab.Scenario{Network: dumbbell(100*units.Mbps, burstRTT, 1000, 0), Flows: []lab.Flow{f}, Detail: true}
}

func repairRounds(rtt time.Duration) metric {
	return func(r *lab.Result) float64 { return float64(repairTime(r.Flows[0])) / float64(rtt) }
}

func leRecoveryTime(s *session) error {
	w := sweep{
		flows: contenders("aimd", leAlgorithms...), seeds: pick(s, 30, 3), scenario: lossesInAWindow,
		xs: pick(s, []float64{1, 2, 4, 6, 8, 10, 12, 15, 18, 20, 22, 25, 27, 29}, []float64{1, 8, 15, 22, 29}),
	}
	s.say("100 Mbit/s, RTT %v, aimd with cwnd at most 32, no retransmission lost, mean of %d runs", burstRTT, w.seeds)
	all, err := s.sweep(w, repairRounds(burstRTT), timeouts)
	if err != nil {
		return err
	}
	rounds, expiries := all[0], all[1]
	s.claim("LE repairs heavy loss fastest.", "FACK/LE time, 29 losses", rounds.ratio("fack", "le", 29), above(1))
	s.claim("", "SACK+LT/LE time", rounds.ratio("sack+LT", "le", 29), above(1))
	s.claim("LE survives 29 losses.", "Timeouts", expiries.at("le", 29), exactly(0))
	s.claim("SACK repairs 8 losses in one round.", "Round trips", rounds.at("sack", 8), below(3.5))
	s.claim("FACK repairs 15 in one round.", "Round trips", rounds.at("fack", 15), below(3.5))
	s.claim("SACK times out above 18.", "Timeouts, 22 losses", expiries.at("sack", 22), above(0.5))
	const x = "losses in a window of 32"
	s.show(expiries, "Timeouts", x, "per run")
	c := s.show(rounds, "From the first loss until all are acknowledged", x, "round trips")
	c.LogY = true
	return s.save("", c)
}

// repairTime runs from the sending of the first dropped segment to the ACK that covers the last.
func repairTime(r *lab.Record) time.Duration {
	var dropped []wire.Seq
	for _, d := range r.Dropped {
		dropped = append(dropped, wire.Seq(units.Bytes(d.Segment)*r.Settings.SegmentSize))
	}
	first, last := slices.Min(dropped), slices.Max(dropped)
	sent := slices.IndexFunc(r.Events, func(e trace.Event) bool { return e.Kind == trace.Send && e.Range.Start == first })
	return ackedAt(r, last+1) - time.Duration(r.Events[sent].Time)
}

// ackedAt returns when the cumulative ACK reached a position, or else the end of the run.
func ackedAt(r *lab.Record, position wire.Seq) time.Duration {
	for _, e := range r.Events {
		if e.Kind == trace.Ack && e.Cumulative >= position {
			return time.Duration(e.Time)
		}
	}
	return r.End
}

// leFlows puts flows with the paper's packets on a link.
func leFlows(network netsim.Config, duration time.Duration, flows ...lab.Flow) lab.Scenario {
	for i := range flows {
		flows[i].Settings = transport.Lab{SegmentSize: leSegment, InitialWindow: leSegment}
	}
	return lab.Scenario{Network: network, Flows: flows, Duration: duration}
}

// amongSACK is ten flows, of which the first few are SACK's.
func amongSACK(duration time.Duration) func(lab.Flow, float64, uint64) lab.Scenario {
	return func(f lab.Flow, sacks float64, _ uint64) lab.Scenario {
		all := append(slices.Repeat(contenders("aimd", "sack"), int(sacks)), slices.Repeat([]lab.Flow{f}, 10-int(sacks))...)
		return leFlows(dumbbell(5*units.Mbps, leRTT, 60, 0), duration, all...)
	}
}

// overSACK is the mean goodput of the other flows, over that of SACK's.
func overSACK(result *lab.Result) float64 {
	sacks := slices.IndexFunc(result.Flows, func(r *lab.Record) bool { return r.Name != "sack" })
	mean := func(flows []*lab.Record) float64 { return kbps(&lab.Result{Flows: flows}) / float64(len(flows)) }
	return mean(result.Flows[sacks:]) / mean(result.Flows[:sacks])
}

func leFairness(s *session) error {
	duration := pick(s, 100*time.Second, 20*time.Second)
	w := sweep{flows: contenders("aimd", "fack", "le"), xs: []float64{1, 5, 9}, seeds: pick(s, 10, 2), scenario: amongSACK(duration)}
	s.say("5 Mbit/s, RTT %v, queue 60, no random loss, %v, mean of %d runs", leRTT, duration, w.seeds)
	all, err := s.sweep(w, overSACK)
	if err != nil {
		return err
	}
	s.claim("LE is fair to SACK.", "LE/SACK goodput, five each", all[0].at("le", 5), between(0.9, 1.1))
	return s.save("", s.show(all[0], "Beside SACK", "sack flows of ten", "goodput / a SACK flow's"))
}

// underLoss is copies of a flow on a lossy link.
func underLoss(copies int, rate units.Rate, duration time.Duration) func(lab.Flow, float64, uint64) lab.Scenario {
	return func(f lab.Flow, loss float64, _ uint64) lab.Scenario {
		return leFlows(dumbbell(rate, leRTT, 50, loss), duration, slices.Repeat([]lab.Flow{f}, copies)...)
	}
}

func leThroughput(s *session) error {
	duration, seeds := pick(s, 100*time.Second, 20*time.Second), pick(s, 5, 2)
	s.say("RTT %v, queue 50, %v; one flow on 2 Mbit/s, or ten on 5 Mbit/s; mean of %d runs, or %d with aimd", leRTT, duration, seeds, 4*seeds)
	var charts []chart.Chart
	var use []curves
	for _, panel := range []struct {
		title  string
		flows  []lab.Flow
		copies int
		rate   units.Rate
		seeds  int
	}{
		{"aimd", contenders("aimd", leAlgorithms...), 1, 2 * units.Mbps, 4 * seeds}, // its runs are small, and vary most
		{"fixed", contenders("fixed", leAlgorithms...), 1, 2 * units.Mbps, seeds},
		{"westwood of 2001", contenders(westwood2001, leAlgorithms...), 1, 2 * units.Mbps, seeds},
		{"westwood of 2001, ten flows together", contenders(westwood2001, "sack", "sack+LT", "le"), 10, 5 * units.Mbps, seeds},
	} {
		xs := pick(s, []float64{1, 2, 5, 10, 20}, []float64{1, 5, 10, 20})
		all, err := s.sweep(sweep{panel.flows, xs, panel.seeds, underLoss(panel.copies, panel.rate, duration)}, goodputIn(panel.rate/100))
		if err != nil {
			return err
		}
		use = append(use, all[0])
		charts = append(charts, s.show(all[0], panel.title, lossAxis, "goodput (% of the link)"))
	}
	s.claim("With AIMD, all are about equal.", "LE/SACK, 1% loss", use[0].ratio("le", "sack", 1), between(0.8, 1.25))
	s.claim("", "LE/SACK, 10% loss", use[0].ratio("le", "sack", 10), between(0.8, 1.25))
	s.claim("", "LE/SACK+LT, 10% loss", use[0].ratio("le", "sack+LT", 10), between(0.8, 1.25))
	s.claim("With a fixed window, LE leads.", "LE/SACK+LT, 20% loss", use[1].ratio("le", "sack+LT", 20), above(1))
	s.claim("With Westwood, LE leads.", "LE/SACK, 10% loss", use[2].ratio("le", "sack", 10), above(1))
	s.claim("", "LE/SACK+LT", use[2].ratio("le", "sack+LT", 10), above(1))
	s.claim("Ten such flows nearly fill the link.", "Percent, 5% loss", use[3].at("le", 5), above(85))
	return s.save("", charts...)
}

// testbed has Linux's receive window and least timeout of the time.
func testbed(duration time.Duration) func(lab.Flow, float64, uint64) lab.Scenario {
	return func(f lab.Flow, loss float64, _ uint64) lab.Scenario {
		f.Settings = transport.Lab{FlightLimit: 64 * units.KiB, MinRTO: 200 * time.Millisecond}
		return lab.Scenario{Network: dumbbell(10*units.Mbps, 20*time.Millisecond, 1000, loss), Flows: []lab.Flow{f}, Duration: duration}
	}
}

func leTestbed(s *session) error {
	duration, seeds := pick(s, 30*time.Second, 5*time.Second), pick(s, 5, 2)
	s.say("10 Mbit/s, RTT 20ms, receive window 64 KiB, least RTO 200ms, %v, mean of %d runs", duration, seeds)
	var charts []chart.Chart
	var goodput []curves
	for _, controller := range []string{westwood2001, "westwood", "rr"} {
		flows := append(contenders(controller, "sack", "sack+LT", "fack", "le"), contender("le, fixed 10", "le", "fixed:packets=10"))
		all, err := s.sweep(sweep{flows, pick(s, []float64{1, 2, 6, 10}, []float64{2, 10}), seeds, testbed(duration)}, goodputIn(units.Mbps))
		if err != nil {
			return err
		}
		goodput = append(goodput, all[0])
		charts = append(charts, s.show(all[0], controller, lossAxis, "goodput (Mbit/s)"))
	}
	s.claim("On the testbed at 10% loss, LE leads.", "LE/FACK, Westwood", goodput[0].ratio("le", "fack", 10), above(1))
	s.claim("", "LE/FACK, Westwood+", goodput[1].ratio("le", "fack", 10), above(1))
	s.claim("It gets 80% of a fixed window of 10.", "Ratio, Westwood", goodput[0].ratio("le", "le, fixed 10", 10), between(0.7, 0.9))
	s.claim("With RR it leads by half.", "LE/FACK", goodput[2].ratio("le", "fack", 10), above(1.5))
	return s.save("", charts...)
}

// leVariants tries the paper's second reading of dupCnt, and the variable threshold that it suggests.
func leVariants(s *session) error {
	flows := []lab.Flow{
		contender("by order", "le", "fixed"), contender("by sequence", "le:age=sequence", "fixed"),
		contender("variable threshold", "le:adapt=on", "fixed"),
	}
	w := sweep{flows: flows, xs: pick(s, steps(0, 10, 2), []float64{2, 10}), seeds: pick(s, 5, 2)}
	s.say("5 Mbit/s, RTT %v, a fixed window of 32, 20 s, mean of %d runs", leRTT, w.seeds)
	w.scenario = func(f lab.Flow, percent float64, _ uint64) lab.Scenario {
		return leFlows(dumbbell(5*units.Mbps, leRTT, 100, percent), 20*time.Second, f)
	}
	lossy, err := s.sweep(w, resentPercent)
	if err != nil {
		return err
	}
	const hold = 20 * time.Millisecond
	w.scenario = func(f lab.Flow, percent float64, _ uint64) lab.Scenario {
		network := dumbbell(5*units.Mbps, leRTT, 100, 0)
		network.Forward.Reorder, network.Forward.Hold = percent/100, hold
		return leFlows(network, 20*time.Second, f)
	}
	late, err := s.sweep(w, resentPercent)
	if err != nil {
		return err
	}
	s.claim("Ageing by sequence (§4.3) equals ageing by order.", "Ratio of resends, 2% loss", lossy[0].ratio("by sequence", "by order", 2), between(0.8, 1.25))
	s.claim("A variable threshold bears reordering.", "Ratio of resends, 10% late", late[0].ratio("variable threshold", "by order", 10), below(0.5))
	return errors.Join(
		s.save("-loss", s.show(lossy[0], "Retransmissions", lossAxis, "% of segments")),
		s.save("-reordering", s.show(late[0], "Retransmissions", fmt.Sprintf("packets held back by %v (%%)", hold), "% of segments")))
}
