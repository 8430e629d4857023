package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"regexp"
	"runtime"
	"slices"
	"strings"
)

const resultsVersion = 1

// results is the stored outcome of every run so far.
type results struct {
	Version int      `json:"version"`
	Machine string   `json:"machine"` // of the latest run
	Runs    []record `json:"runs"`
}

// A key names one run.
type key struct {
	Trial     string `json:"trial"`
	Case      string `json:"case"`
	Contender string `json:"contender"`
	Seed      uint64 `json:"seed"`
}

// figures are one run's measurements, by name.
type figures map[string]float64

type record struct {
	key
	Figures figures `json:"figures,omitempty"`
	Failure string  `json:"failure,omitempty"`
}

func (r record) String() string {
	text := fmt.Sprintf("%s %s %s seed %d:", r.Trial, r.Case, r.Contender, r.Seed)
	if r.Failure != "" {
		return fmt.Sprintf("%s failed: %q", text, r.Failure)
	}
	for _, name := range slices.Sorted(maps.Keys(r.Figures)) {
		text += fmt.Sprintf(" %s=%.4g", name, r.Figures[name])
	}
	return text
}

func loadResults(file string) (*results, error) {
	data, err := os.ReadFile(file)
	if errors.Is(err, fs.ErrNotExist) {
		return &results{Version: resultsVersion}, nil
	}
	if err != nil {
		return nil, err
	}
	r := new(results)
	if err := json.Unmarshal(data, r); err != nil {
		return nil, fmt.Errorf("%s: %w", file, err)
	}
	if r.Version != resultsVersion {
		return nil, fmt.Errorf("%s is not a results file of version %d", file, resultsVersion)
	}
	return r, nil
}

// save replaces file in one step, so that an interruption loses nothing.
func (r *results) save(file string) error {
	data, err := json.MarshalIndent(r, "", "\t")
	if err != nil {
		return err
	}
	if err := os.WriteFile(file+".new", append(data, '\n'), 0o666); err != nil {
		return err
	}
	return os.Rename(file+".new", file)
}

func (r *results) index(k key) int {
	return slices.IndexFunc(r.Runs, func(rec record) bool { return rec.key == k })
}

// put adds a record, in place of any with the same key.
func (r *results) put(rec record) {
	if i := r.index(rec.key); i >= 0 {
		r.Runs[i] = rec
	} else {
		r.Runs = append(r.Runs, rec)
	}
}

// A sample is one figure over all the seeds of one case and contender.
type sample struct {
	values []float64
	failed int
	cutOff bool
}

func (r *results) sample(trial, trialCase, who, figure string) (s sample) {
	for _, rec := range r.Runs {
		value, has := rec.Figures[figure]
		switch {
		case rec.key != key{trial, trialCase, who, rec.Seed}:
		case rec.Failure != "":
			s.failed++
		case has:
			s.values = append(s.values, value)
			s.cutOff = s.cutOff || rec.Figures[cutOff] > 0
		}
	}
	return s
}

func describeMachine() string {
	cpu := runtime.GOARCH
	info, _ := os.ReadFile("/proc/cpuinfo") // not every architecture names its model
	if m := regexp.MustCompile(`model name\s*: (.*)`).FindSubmatch(info); m != nil {
		cpu = string(m[1])
	}
	kernel, _ := os.ReadFile("/proc/sys/kernel/osrelease")
	return fmt.Sprintf("%s, %d cores, Linux %s, %s", cpu, runtime.NumCPU(), strings.TrimSpace(string(kernel)), runtime.Version())
}
