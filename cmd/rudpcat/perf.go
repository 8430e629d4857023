package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"sync"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"example.com/rudp/catalog"
	"example.com/rudp/congestion"
	"example.com/rudp/recovery"
	"example.com/rudp/transport"
	"example.com/rudp/units"
)

// Each end of a test opens with perfGreeting. The client then sends filler, and
// resets the connection when its time is up.
const perfGreeting = "perf 1\n"

const (
	perfTime    = 10 * time.Second
	compareTime = 3 * time.Second // for each contender
	perfVersion = 1
)

var errNotPerf = errors.New("the peer is not running `rudpcat perf`")

// A perfTest is the perf command.
type perfTest struct {
	*app
	duration durationFlag
	json     bool
	compare  bool
}

// A perfSpan is what a sender saw in a stretch of a test.
type perfSpan struct {
	Start           float64     `json:"start"`
	End             float64     `json:"end"`
	Bytes           units.Bytes `json:"bytes"`
	BitsPerSecond   float64     `json:"bits_per_second"`
	RTTMillis       float64     `json:"rtt_ms"`
	LossPercent     float64     `json:"loss_percent"`
	Retransmissions int64       `json:"retransmissions"`
	Window          units.Bytes `json:"window"`
}

// A perfResult is one run. Its own span is the whole run, with the mean RTT.
type perfResult struct {
	Recovery   string `json:"recovery"`
	Congestion string `json:"congestion"`
	perfSpan
	Intervals []perfSpan `json:"intervals"`
}

func (a *app) perfCommand() *cobra.Command {
	p := &perfTest{app: a}
	cmd := &cobra.Command{
		Use:   "perf {-l [HOST:]PORT | HOST:PORT [--compare [RECOVERY[/CC]...]]}",
		Short: "Measure a path's rate, round-trip time and loss",
		Long: `Measure the path from this machine to a "rudpcat perf -l", which serves until it
is stopped. With --compare, run several algorithms in turn and rank them.`,
		Example: `  rudpcat perf -l 9000
  rudpcat perf far:9000 --time 30s --json
  rudpcat perf far:9000 --compare
  rudpcat perf far:9000 --compare le-rack/resilient le/aimd newreno`,
		Args:              needArgs(1, -1),
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE:              a.action(p.run),
	}
	a.addListenFlags(cmd, "")
	f := cmd.Flags()
	f.MarkHidden("keep") // it always does
	f.VarP(&p.duration, "time", "t", "send for this long (default 10s, or 3s each with --compare)")
	f.BoolVar(&p.json, "json", false, "print the results as JSON")
	f.BoolVar(&p.compare, "compare", false, "rank algorithms on this path")
	return cmd
}

func (p *perfTest) run(ctx context.Context, args []string) error {
	if p.listen {
		return p.serve(ctx, args)
	}
	var contenders []string
	if _, err := dialAddress(args[:1]); p.compare && err == nil {
		args, contenders = args[:1], args[1:]
	}
	address, err := dialAddress(args)
	if err != nil {
		return err
	}
	cfg, err := p.dialConfig()
	if err != nil {
		return err
	}
	if p.compare {
		return p.rank(ctx, address, cfg, contenders)
	}

	text := !p.json && !p.quiet
	result, err := p.measure(ctx, address, cfg, cmp.Or(time.Duration(p.duration), perfTime), func(s perfSpan) {
		if text && s.Start == 0 {
			fmt.Printf(spanFormat, "seconds", "rate", "RTT", "loss", "resent", "window")
		}
		if text {
			s.print()
		}
	})
	if err != nil {
		return err
	}
	if p.json {
		return printJSON(struct {
			Version int `json:"version"`
			perfResult
		}{perfVersion, result})
	}
	fmt.Printf("total, with %s and %s:\n", result.Recovery, result.Congestion)
	return result.print()
}

const spanFormat = "%-13s %14s %10s %7s %8s %9s\n"

func (s perfSpan) cells() (rate, rtt, loss, resent string) {
	return units.Rate(s.BitsPerSecond / 8).String(), fmt.Sprintf("%.1f ms", s.RTTMillis), fmt.Sprintf("%.1f%%", s.LossPercent), fmt.Sprint(s.Retransmissions)
}

func (s perfSpan) print() error {
	rate, rtt, loss, resent := s.cells()
	_, err := fmt.Printf(spanFormat, fmt.Sprintf("%.1f-%.1f", s.Start, s.End), rate, rtt, loss, resent, size(s.Window))
	return err
}

func printJSON(v any) error {
	out := json.NewEncoder(os.Stdout)
	out.SetIndent("", "  ")
	return out.Encode(v)
}

// A perfSample is a sender's counters at some time into a run.
type perfSample struct {
	at time.Duration
	transport.Stats
}

func (to perfSample) since(from perfSample) perfSpan {
	acked := to.BytesAcked - from.BytesAcked
	return perfSpan{
		Start: from.at.Seconds(), End: to.at.Seconds(),
		Bytes: acked, BitsPerSecond: 8 * float64(acked.Per(to.at-from.at)),
		RTTMillis:       1000 * to.RTT.Seconds(),
		LossPercent:     percent(max(to.PacketsLost-from.PacketsLost, 0), to.PacketsSent-from.PacketsSent),
		Retransmissions: to.Retransmissions - from.Retransmissions,
		Window:          to.Window,
	}
}

// measure sends for the given time, and calls each once a second.
func (p *perfTest) measure(ctx context.Context, address string, cfg *transport.Config, duration time.Duration, each func(perfSpan)) (result perfResult, err error) {
	conn, err := dial(ctx, address, cfg)
	if err != nil {
		return result, err
	}
	start := time.Now()
	defer func() {
		p.records.add(newRecord(start, err).over(conn))
		if err != nil {
			abort(conn, err)
		} else {
			conn.Abort(resetFinished, "")
		}
	}()
	failed := make(chan error, 2)
	go func() {
		_, err := conn.ReadFrom(io.MultiReader(strings.NewReader(perfGreeting), filler()))
		failed <- err
	}()
	go func() {
		if err := expectPerf(conn); err != nil {
			failed <- err
		}
	}()

	var last perfSample
	var rttSum float64
	for due := time.Duration(0); due < duration; {
		due = min(due+time.Second, duration)
		select {
		case <-time.After(due - time.Since(start)):
		case err := <-failed:
			return result, err
		case <-ctx.Done():
			return result, context.Cause(ctx)
		}
		now := perfSample{time.Since(start), conn.Stats()}
		span := now.since(last)
		result.Intervals, last = append(result.Intervals, span), now
		rttSum += span.RTTMillis
		each(span)
	}
	result.Recovery, result.Congestion, result.perfSpan = last.Recovery, last.Congestion, last.since(perfSample{})
	result.RTTMillis = rttSum / float64(len(result.Intervals))
	return result, nil
}

// filler is endless. It leaves the buffer as it is: encryption makes any bytes
// look alike to the path.
func filler() io.Reader { return readerFunc(func(b []byte) (int, error) { return len(b), nil }) }

func expectPerf(r io.Reader) error {
	got := make([]byte, len(perfGreeting))
	_, err := io.ReadFull(r, got)
	if err == io.EOF || err == io.ErrUnexpectedEOF || err == nil && string(got) != perfGreeting {
		return errNotPerf
	}
	return err
}

// defaultContenders pairs the default recovery with every controller, and adds
// the best-known classics.
func defaultContenders() (contenders []string) {
	recoveries := recovery.Catalog()
	for _, c := range congestion.Catalog() {
		contenders = append(contenders, recoveries[0].Name+"/"+c.Name)
	}
	for _, name := range []string{"le", "sack", "newreno"} {
		if slices.ContainsFunc(recoveries, func(e catalog.Entry) bool { return e.Name == name }) {
			contenders = append(contenders, name)
		}
	}
	return contenders
}

func (p *perfTest) rank(ctx context.Context, address string, base *transport.Config, contenders []string) error {
	if len(contenders) == 0 {
		contenders = defaultContenders()
		if p.recovery != "" || p.congestion != "" {
			contenders = append(contenders, p.recovery+"/"+p.congestion)
		}
	}
	configs := slices.Repeat([]transport.Config{*base}, len(contenders))
	for i, name := range contenders {
		recoveryName, congestionName, _ := strings.Cut(name, "/")
		if err := chooseAlgorithms(&configs[i], recoveryName, congestionName); err != nil {
			return err
		}
	}
	var results []perfResult
	for i := range configs {
		result, err := p.measure(ctx, address, &configs[i], cmp.Or(time.Duration(p.duration), compareTime), func(perfSpan) {})
		if err != nil {
			return err
		}
		rate, _, _, _ := result.cells()
		p.console.info("%d of %d: %s: %s", i+1, len(configs), contenders[i], rate)
		results = append(results, result)
	}
	slices.SortStableFunc(results, func(a, b perfResult) int { return cmp.Compare(b.BitsPerSecond, a.BitsPerSecond) })

	if p.json {
		return printJSON(struct {
			Version int          `json:"version"`
			Ranking []perfResult `json:"ranking"`
		}{perfVersion, results})
	}
	w := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	fmt.Fprintln(w, "rank\trate\tRTT\tloss\tresent\t--cc\t--recovery")
	for i, r := range results {
		rate, rtt, loss, resent := r.cells()
		fmt.Fprintf(w, "%d\t%s\t%s\t%s\t%s\t%s\t%s\n", i+1, rate, rtt, loss, resent, r.Congestion, r.Recovery)
	}
	return w.Flush()
}

// shortName names a pair of algorithms without their options.
func shortName(recoveryName, congestionName string) string {
	r, _, _ := strings.Cut(recoveryName, ":")
	c, _, _ := strings.Cut(congestionName, ":")
	return r + "/" + c
}

func (p *perfTest) serve(ctx context.Context, args []string) error {
	address, err := listenAddress(args)
	if err != nil {
		return err
	}
	ln, err := p.startListener(address, "perf %s", nil)
	if err != nil {
		return err
	}
	defer ln.Close()
	sink := newThrottle(units.Rate(p.limit)).writer(io.Discard)
	var wg sync.WaitGroup
	defer wg.Wait()
	for {
		conn, err := accept(ctx, ln)
		if err != nil {
			return stopServing(err, false)
		}
		wg.Go(func() { p.absorb(ctx, conn, sink) })
	}
}

// absorb is the listener's end of one run.
func (p *perfTest) absorb(ctx context.Context, conn *transport.Conn, sink io.Writer) {
	defer context.AfterFunc(ctx, func() { abort(conn, context.Cause(ctx)) })()
	start := time.Now()
	_, err := io.WriteString(conn, perfGreeting)
	if err == nil {
		err = expectPerf(conn)
	}
	if err == nil {
		_, err = conn.WriteTo(sink)
	}
	if err == nil || resetWith(err, resetFinished) {
		err = nil
		conn.Abort(resetFinished, "")
		n := conn.Stats().BytesReceived
		p.console.info("%s: received %s %s", conn.RemoteAddr(), size(n), pace(n, time.Since(start)))
	} else if abort(conn, err); ctx.Err() == nil {
		p.console.warn("%s: %s", conn.RemoteAddr(), describe(err))
	}
	p.records.add(newRecord(start, err).over(conn))
}
