// Command peers measures rudp beside kernel TCP, quic-go, kcp-go, rsync and scp, in
// network namespaces that it makes. README.md gives the method.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"maps"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"
	"time"
)

type options struct {
	trials, cases, contenders        names
	repeats                          int
	resume, report, verbose          bool
	budget                           time.Duration
	results, plot, bin               string
	paths, recorded, awkward, traces string
	source, sender, recovery, cc     string
	from                             time.Duration
	sideBySide                       int64
}

// names is a comma-separated flag that selects everything when it is empty.
type names []string

func (n *names) String() string        { return strings.Join(*n, ",") }
func (n *names) Set(text string) error { *n = strings.Split(text, ","); return nil }
func (n names) has(name string) bool   { return len(n) == 0 || slices.Contains(n, name) }

func (n names) check(what string, valid []string) error {
	for _, name := range n {
		if !slices.Contains(valid, name) {
			return fmt.Errorf("unknown %s %q; choose from %s", what, name, strings.Join(valid, ", "))
		}
	}
	return nil
}

func main() {
	log.SetFlags(0)
	var o options
	flag.Var(&o.trials, "trials", "`list` from "+strings.Join(trialNames(allTrials(inputs{})), ", ")+" (default all)")
	flag.Var(&o.cases, "cases", "`list` of the trials' rows, such as loss10 or mtu9000 (default all)")
	flag.Var(&o.contenders, "contenders", "`list` from "+strings.Join(slices.Sorted(maps.Keys(labels)), ", ")+" (default all)")
	flag.IntVar(&o.repeats, "repeats", 3, "seeds for each row; the short trial takes ten times as many")
	flag.BoolVar(&o.resume, "resume", false, "skip runs that the results already hold")
	flag.DurationVar(&o.budget, "budget", 0, "start no run after this long (default no limit)")
	flag.BoolVar(&o.report, "report", false, "run nothing; only print the tables and plot")
	flag.BoolVar(&o.verbose, "v", false, "show what the contenders print")
	flag.StringVar(&o.results, "results", "results.json", "`file` to merge the results into")
	flag.StringVar(&o.plot, "plot", "", "draw goodput against loss in this .svg, .png or .pdf `file`, with its points in a .csv beside it")
	flag.StringVar(&o.paths, "paths", "", "`file` of paths for the paths trial (default the standard ones)")
	flag.StringVar(&o.recorded, "recorded", "", "`file` of paths for the recorded trial (default recorded.tsv)")
	flag.StringVar(&o.awkward, "awkward", "", "`file` of paths for the awkward trial (default awkward.tsv)")
	flag.StringVar(&o.traces, "traces", "", "`folder` of the recordings (default that of the file which names them)")
	flag.DurationVar(&o.from, "from", 0, "start this far into the recordings")
	flag.Int64Var(&o.sideBySide, "side-by-side", 1, "run timed trials together while their paths add up to no more than this many `Mbit/s`")
	flag.StringVar(&o.bin, "bin", "", "take node and rudpcat from this `folder`, and build nothing")
	flag.StringVar(&o.source, "source", ".", "the `folder` of this module")
	flag.StringVar(&o.sender, "sender", "", "the `program` that sends for the contender own; bench peers sets it")
	flag.StringVar(&o.recovery, "recovery", "", "its recovery `algorithm`")
	flag.StringVar(&o.cc, "cc", "", "its `controller`")
	flag.Parse()
	if flag.NArg() > 0 || o.repeats < 1 || o.sideBySide < 1 || o.from < 0 {
		flag.Usage()
		os.Exit(2)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	if err := o.run(ctx); err != nil {
		log.Fatal("peers: ", err)
	}
}

func (o options) run(ctx context.Context) error {
	if o.sender == "" && (o.recovery != "" || o.cc != "" || slices.Contains(o.contenders, own)) {
		return errors.New("for algorithms of your choice, use: go run ./bench peers -h")
	}
	in, err := o.readInputs()
	if err != nil {
		return err
	}
	trials, err := o.choose(allTrials(in))
	if err != nil {
		return err
	}
	results, err := loadResults(o.results)
	if err != nil {
		return err
	}
	if !o.report {
		if err := measure(ctx, o, o.plan(trials, results), results); err != nil {
			return err
		}
	}
	fmt.Print(tables(trials, results))
	if o.plot != "" {
		return plotLoss(results, o.plot)
	}
	return nil
}

func trialNames(trials []trial) (all []string) {
	for _, t := range trials {
		all = append(all, t.name)
	}
	return all
}

// choose checks the names in the flags, and returns the chosen trials.
func (o options) choose(all []trial) (chosen []trial, err error) {
	var caseNames []string
	for _, t := range all {
		if (t.name == "recorded" || t.name == "linux") && len(o.trials) == 0 && o.traces == "" && !o.report {
			log.Printf("leaving out the %s trial: name it in -trials, or give -traces", t.name)
		} else if o.trials.has(t.name) {
			chosen = append(chosen, t)
			for _, c := range t.cases {
				caseNames = append(caseNames, c.name)
			}
		}
	}
	return chosen, errors.Join(
		o.trials.check("trial", trialNames(all)),
		o.cases.check("case", caseNames),
		o.contenders.check("contender", slices.Sorted(maps.Keys(labels))),
	)
}
