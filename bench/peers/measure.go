package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"runtime"
	"runtime/debug"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sync/semaphore"

	"example.com/rudp/bench/peers/internal/netpath"
	"example.com/rudp/units"
)

// leastLoad is what a job counts for in Mbit/s however slow its path, for its processes and threads.
const leastLoad = 5

type job struct {
	key
	run  runFunc
	path netpath.Spec // zero unless the job may run beside others
}

// plan orders the runs so that contenders take turns, and so meet the machine in the same state.
func (o options) plan(trials []trial, have *results) (jobs []job) {
	for _, t := range trials {
		for _, c := range t.cases {
			for seed := 1; seed <= o.repeats*max(t.seedsPerRepeat, 1); seed++ {
				for _, who := range t.contenders {
					k := key{t.name, c.name, who, uint64(seed)}
					if o.cases.has(c.name) && o.contenders.has(kindOf(who)) && !(o.resume && have.index(k) >= 0) {
						jobs = append(jobs, job{k, c.run, t.sideBySide[c.name]})
					}
				}
			}
		}
	}
	return jobs
}

// loads returns the part of -side-by-side that each job takes. It finds bad recordings before anything runs.
func (o options) loads(jobs []job) ([]int64, error) {
	all, known := make([]int64, len(jobs)), map[[2]string]int64{}
	for i, j := range jobs {
		name := [2]string{j.Trial, j.Case}
		if j.path.Mbps == 0 {
			known[name] = o.sideBySide
		}
		if known[name] == 0 {
			rate, err := netpath.MeanRate(j.path)
			if err != nil {
				return nil, fmt.Errorf("%s: %w (-traces names the folder of recordings)", j.Case, err)
			}
			known[name] = min(max(int64(rate/units.Mbps), leastLoad), o.sideBySide)
		}
		all[i] = known[name]
	}
	return all, nil
}

// measure runs the jobs, and saves the results after each.
func measure(ctx context.Context, o options, jobs []job, results *results) error {
	if len(jobs) == 0 {
		log.Print("nothing to run")
		return nil
	}
	start := time.Now()
	loads, err := o.loads(jobs)
	if err != nil {
		return err
	}
	r, err := newRig(ctx, o, slices.ContainsFunc(jobs, func(j job) bool { return j.Contender == rudp }))
	if err != nil {
		return err
	}
	defer r.close()
	results.Machine = describeMachine()

	// A relay must wait neither for another's turn in the runtime nor, often, for the collector.
	runtime.GOMAXPROCS(runtime.NumCPU() + int(min(o.sideBySide/leastLoad, 100)))
	debug.SetGCPercent(1000)

	var mu sync.Mutex // guards results and left
	left, machine := len(jobs), semaphore.NewWeighted(o.sideBySide)
	running, runCtx := errgroup.WithContext(ctx)
	for i, j := range jobs {
		if machine.Acquire(runCtx, loads[i]) != nil || o.budget > 0 && time.Since(start) > o.budget {
			break
		}
		running.Go(func() error {
			defer machine.Release(loads[i])
			rec := j.record(runCtx, r)
			mu.Lock()
			defer mu.Unlock()
			if runCtx.Err() != nil {
				return nil
			}
			left--
			log.Print(rec)
			results.put(rec)
			return results.save(o.results)
		})
	}
	err = running.Wait()
	if ctx.Err() != nil {
		return errors.Join(err, fmt.Errorf("interrupted; %d runs are left for -resume", left))
	} else if err == nil && left > 0 {
		log.Printf("the budget is spent; %d runs are left for -resume", left)
	}
	return err
}

func (j job) record(ctx context.Context, r *rig) record {
	ctx, cancel := context.WithTimeout(ctx, longestRun)
	defer cancel()
	got, err := j.run(ctx, run{rig: r, who: j.Contender, seed: j.Seed})
	if err != nil {
		return record{key: j.key, Failure: err.Error()}
	}
	return record{key: j.key, Figures: got}
}
