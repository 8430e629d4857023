package papers

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"example.com/rudp/bench/internal/chart"
	"example.com/rudp/bench/internal/cli"
	"example.com/rudp/bench/internal/timeline"
	"example.com/rudp/bench/lab"
	"example.com/rudp/netsim"
	"example.com/rudp/trace"
	"example.com/rudp/transport"
	"example.com/rudp/units"
)

// The paper's link is OPNET's UMTS model, for which a 64 kbit/s bearer stands in.
const (
	eplrSegment units.Bytes = 1460
	eplrRTT                 = 300 * time.Millisecond
	// Table III's 8760 bytes are the window of the server, which only sends. The
	// receivers have a default that it does not give, and §III takes to exceed cwnd.
	serverWindow, ampleWindow units.Bytes = 8760, 65535
)

var eplrAlgorithms = []string{"reno", "newreno", "eplr"}

// eplrScenario takes TCP's settings from Table III.
func eplrScenario(f lab.Flow, loss float64, window units.Bytes) lab.Scenario {
	f.Size = 1_000_000
	f.Settings = transport.Lab{
		SegmentSize: eplrSegment, InitialWindow: eplrSegment, FlightLimit: window, DelayedAck: 200 * time.Millisecond, SACKBlocks: -1,
	}
	network := dumbbell(64*units.Kbps, eplrRTT, 100, loss)
	network.Forward.MTU = cli.JumboMTU
	return lab.Scenario{Network: network, Flows: []lab.Flow{f}}
}

func eplrTable(s *session) error {
	ample, err := eplrTableWith(s, ampleWindow, "")
	if err != nil {
		return err
	}
	small, err := eplrTableWith(s, serverWindow, "-8760")
	if err != nil {
		return err
	}
	goodput := ample[0]
	s.claim("EPLR beats NewReno (by 4.2 to 6.5%).", "Goodput ratio, 4% loss", goodput.ratio("eplr", "newreno", 4), above(1))
	s.claim("", "4% loss, 8760-byte window", small[0].ratio("eplr", "newreno", 4), above(1))
	s.claim("", "6% loss", goodput.ratio("eplr", "newreno", 6), above(1))
	s.claim("", "10% loss", goodput.ratio("eplr", "newreno", 10), above(1))
	s.claim("", "10% loss, NewReno+LT", goodput.ratio("eplr", "newreno+LT", 10), above(1))
	s.claim("It beats Reno by 22% at 10% loss.", "Goodput ratio", goodput.ratio("eplr", "reno", 10), between(1.17, 1.27))
	s.claim("It has fewer timeouts than NewReno.", "Ratio, 10% loss", ample[1].ratio("eplr", "newreno", 10), below(1))
	s.claim("It adds no load.", "Ratio of resends", ample[2].ratio("eplr", "newreno", 10), below(1.1))
	return nil
}

// eplrTableWith returns goodput, timeouts and the share resent.
func eplrTableWith(s *session, window units.Bytes, suffix string) ([]curves, error) {
	w := sweep{
		flows: contenders("aimd", "reno", "newreno", "newreno+LT", "eplr"), xs: steps(4, 10, 2), seeds: pick(s, 30, 4),
		scenario: func(f lab.Flow, loss float64, _ uint64) lab.Scenario { return eplrScenario(f, loss, window) },
	}
	s.say("\n64 kbit/s, RTT %v, receive window %d bytes, delayed ACKs, no SACK, 1 MB, mean of %d runs", eplrRTT, window, w.seeds)
	all, err := s.sweep(w, kbps, timeouts, resentPercent)
	if err != nil {
		return nil, err
	}
	return all, errors.Join(
		s.save(suffix, s.show(all[0], "Table IV", lossAxis, "goodput (kbit/s)")),
		s.save(suffix+"-timeouts", s.show(all[1], "Timeouts", lossAxis, "per transfer")))
}

// eplrOverTime draws the three algorithms side by side, on one seed.
func eplrOverTime(s *session) error {
	var sequences, windows []chart.Chart
	resends := chart.Chart{Title: "Fig. 7: 10% loss", X: timeline.TimeAxis, Y: "retransmissions so far"}
	downlink := chart.Chart{Title: "Fig. 9: the four transfers together", X: timeline.TimeAxis, Y: "kbit/s, over 20 s"}
	byAlgorithm := make([][]*lab.Record, len(eplrAlgorithms))
	for _, loss := range steps(4, 10, 2) {
		var scenarios []lab.Scenario
		for _, f := range contenders("aimd", eplrAlgorithms...) {
			scenario := eplrScenario(f, loss, ampleWindow)
			scenario.Detail, scenario.Network.Seed = true, 1
			scenarios = append(scenarios, scenario)
		}
		results, err := s.run(scenarios)
		if err != nil {
			return err
		}
		sequence := chart.Chart{Title: fmt.Sprintf("Fig. 5: %g%% loss", loss), X: timeline.TimeAxis, Y: "highest sent (segments)"}
		for i, result := range results {
			r := result.Flows[0]
			s.say("%g%% loss, %s: %.0f s, %d resent, %d timeouts", loss, r.Name, r.End.Seconds(), len(r.Resent), r.Timeouts)
			window := timeline.Of(fmt.Sprintf("Fig. 6: %s, %g%% loss", r.Name, loss), r.Events).Window(netsim.Period{})
			sequence.Series, windows = append(sequence.Series, sendCount(r, false)), append(windows, window)
			byAlgorithm[i] = append(byAlgorithm[i], r)
		}
		sequences = append(sequences, sequence)
	}
	for _, records := range byAlgorithm {
		resends.Series = append(resends.Series, sendCount(records[len(records)-1], true))
		downlink.Series = append(downlink.Series, sentRate(records, 20*time.Second))
	}
	return errors.Join(s.save("-sequence", sequences...), s.save("-window", windows...), s.save("-retransmissions", resends), s.save("-downlink", downlink))
}

// sendCount counts a flow's first transmissions over time, or else the others.
func sendCount(r *lab.Record, resent bool) chart.Series {
	var points []chart.Point
	for _, e := range r.Events {
		if e.Kind == trace.Send && e.Attempt > 1 == resent {
			points = append(points, chart.Point{X: e.Time.Seconds(), Y: float64(len(points) + 1)})
		}
	}
	return chart.NewSeries(r.Name, chart.Steps, points)
}

// sentRate adds up what some flows sent in each interval.
func sentRate(records []*lab.Record, interval time.Duration) chart.Series {
	var points []chart.Point
	for _, r := range records {
		for _, e := range r.Events {
			i := int(time.Duration(e.Time) / interval)
			for n := len(points); n <= i+1; n++ {
				points = append(points, chart.Point{X: float64(n) * interval.Seconds()})
			}
			if e.Kind == trace.Send {
				points[i].Y += float64(e.Range.Len().Per(interval) / units.Kbps)
			}
		}
	}
	return chart.NewSeries(records[0].Name, chart.Steps, points)
}

// eplrPairs loses the first segment of a window and each later one in turn.
func eplrPairs(s *session) error {
	table := tabwriter.NewWriter(&s.text, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "algorithm\tpairs\ttimeouts\tfor the first loss\tfor the second, with no duplicate ACK\tothers\twindow and second loss of each")
	for _, f := range contenders("aimd", eplrAlgorithms...) {
		var scenarios []lab.Scenario
		for window := 3; window < 10 && (window < 5 || s.effort != sample); window++ {
			for second := 1; second < window; second++ {
				size := units.Bytes(window) * eplrSegment
				f.Size, f.Settings = 100*eplrSegment, transport.Lab{SegmentSize: eplrSegment, InitialWindow: size, InitialThreshold: size}
				f.Drops = []lab.Drop{{Segment: 0, Transmission: 1}, {Segment: second, Transmission: 1}}
				network := dumbbell(100*units.Mbps, leRTT, 100, 0)
				network.Forward.MTU = cli.JumboMTU
				scenarios = append(scenarios, lab.Scenario{Network: network, Flows: []lab.Flow{f}, Detail: true})
			}
		}
		results, err := s.run(scenarios)
		if err != nil {
			return err
		}
		var causes [3]int
		var failed []string
		for i, result := range results {
			if flow := scenarios[i].Flows[0]; result.Flows[0].Timeouts > 0 {
				causes[timeoutCause(result.Flows[0].Events)]++
				failed = append(failed, fmt.Sprintf("%d:%d", flow.Settings.InitialWindow/eplrSegment, flow.Drops[1].Segment))
			}
		}
		fmt.Fprintf(table, "%s\t%d\t%d\t%d\t%d\t%d\t%s\n", f.Name, len(results), len(failed), causes[0], causes[1], causes[2], strings.Join(failed, " "))
		if f.Name == "eplr" {
			s.claim("It survives two losses in a window below ten.", "Timeouts in 35 pairs", runs{float64(len(failed))}, exactly(0))
		}
	}
	return table.Flush()
}

// timeoutCause returns the column of eplrPairs that the first timeout belongs in.
func timeoutCause(events []trace.Event) int {
	var last trace.Event
	for _, e := range events[:slices.IndexFunc(events, func(e trace.Event) bool { return e.Kind == trace.Timeout })] {
		if e.Kind == trace.Ack {
			last = e
		}
	}
	switch {
	case last.Cumulative == 0:
		return 0
	case !last.Duplicate:
		return 1
	}
	return 2
}
