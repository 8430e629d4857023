package main

import (
	"math"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"example.com/rudp/bench/peers/internal/netpath"
)

func TestSummaries(t *testing.T) {
	ten := []float64{10, 1, 9, 2, 8, 3, 7, 4, 6, 5}
	for name, c := range map[string][2]float64{
		"median":    {median(ten), 5.5},
		"ninetieth": {ninetieth(ten), 9},
		"only one":  {ninetieth(ten[:1]), 10},
		"fair":      {jain([]float64{3, 3}), 1},
		"unfair":    {jain([]float64{3, 0, 0, 0}), 0.25},
	} {
		if math.Abs(c[0]-c[1]) > 1e-9 {
			t.Errorf("%s = %v, want %v", name, c[0], c[1])
		}
	}
}

func TestLimitTime(t *testing.T) {
	spec, err := netpath.ParseSpec("-mbps 12 -rtt 100ms -loss 50 -outage 1s")
	// 1,000 packets of 1 ms, each sent twice, two round trips and the outage.
	if got := spec.LimitTime(1_432_000).Round(time.Millisecond); err != nil || got != 3200*time.Millisecond {
		t.Errorf("limit time = %v, %v; want 3.2s", got, err)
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
	paths, err := readPaths("paths.tsv")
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
