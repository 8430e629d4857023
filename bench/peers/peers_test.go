package main

import (
	"math"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func TestSummaries(t *testing.T) {
	ten := []float64{10, 1, 9, 2, 8, 3, 7, 4, 6, 5}
	for name, c := range map[string][2]float64{
		"median":    {median(ten), 5},
		"ninetieth": {ninetieth(ten), 9},
		"only one":  {ninetieth(ten[:1]), 10},
	} {
		if math.Abs(c[0]-c[1]) > 1e-9 {
			t.Errorf("%s = %v, want %v", name, c[0], c[1])
		}
	}
}

func TestResultsMergeIntoTables(t *testing.T) {
	file := filepath.Join(t.TempDir(), "results.json")
	for _, rec := range []record{
		{key: key{"dial", "dial", rudp, 1}, Figures: figures{"per_second": 1}},
		{key: key{"dial", "dial", rudp, 1}, Figures: figures{"per_second": 300}},
		{key: key{"dial", "dial", quic, 1}, Figures: figures{"per_second": 200}},
		{key: key{"dial", "dial", quic, 2}, Failure: "exit status 1"},
		{key: key{"paths", "loss1", cubic, 1}, Figures: figures{"share": 0.04, cutOff: 1}},
	} {
		r, err := loadResults(file)
		if err != nil {
			t.Fatal(err)
		}
		r.put(rec)
		if err := r.save(file); err != nil {
			t.Fatal(err)
		}
	}
	r, err := loadResults(file)
	if err != nil {
		t.Fatal(err)
	}
	paths, err := options{recorded: "recorded.tsv", awkward: "awkward.tsv"}.readInputs()
	if err != nil {
		t.Fatal(err)
	}
	text := tables(allTrials(paths), r)
	for _, row := range []string{"| Per second | 300 | 200 (1 of 2 failed) | 1.50 |", "| loss1 | – | – | 0.04† | – | – |"} {
		if !strings.Contains(text, row) {
			t.Errorf("no row %q in\n%s", row, text)
		}
	}

	o := options{trials: names{"dial"}, repeats: 2, resume: true}
	trials, err := o.choose(allTrials(paths))
	if jobs := o.plan(trials, r); err != nil || len(jobs) != 1 || jobs[0].key != (key{"dial", "dial", rudp, 2}) {
		t.Errorf("resuming planned %v, %v; want only rudp's second run", jobs, err)
	}
}

func TestOnlyTimedRunsShareTheMachine(t *testing.T) {
	o := options{recorded: "recorded.tsv", awkward: "awkward.tsv", repeats: 1, sideBySide: 60, contenders: names{rudp}}
	o.trials = names{"paths", "recorded", "awkward"}
	o.cases = names{"clean", "korea", "policer", "dialup"}
	in, _ := o.readInputs()
	trials, err := o.choose(allTrials(in))
	if err != nil {
		t.Fatal(err)
	}
	loads, err := o.loads(o.plan(trials, new(results)))
	if want := []int64{60, 60, 20, leastLoad}; err != nil || !slices.Equal(loads, want) {
		t.Errorf("loads = %v, %v; want %v", loads, err, want)
	}
	o.cases = names{"nepal"}
	if _, err := o.loads(o.plan(allTrials(in), new(results))); err == nil || !strings.Contains(err.Error(), "nepal.gz") {
		t.Errorf("a missing recording gave %v", err)
	}
}
