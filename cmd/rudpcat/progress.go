package main

import (
	"fmt"
	"io"
	"strings"
	"sync"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/schollz/progressbar/v3"

	"example.com/rudp/units"
)

const (
	redrawInterval = 200 * time.Millisecond
	rateSamples    = 25 // the rate is taken over this many redraws

	// Plain lines grow rarer, so that a night's copy leaves a short log.
	firstLogInterval = 2 * time.Second
	maxLogInterval   = time.Minute
)

// A reading is the state of a job at one moment.
type reading struct {
	done, total units.Bytes // total is 0 if unknown
	note        string
}

// showProgress displays what read returns until stop is called. It redraws one
// line of a terminal, and elsewhere prints a plain line now and then. A zero
// reading shows nothing.
func (c *console) showProgress(read func() reading) (stop func()) {
	if c.quiet {
		return func() {}
	}
	done := make(chan struct{})
	var wg sync.WaitGroup
	wg.Go(func() {
		ticker := time.NewTicker(redrawInterval)
		defer ticker.Stop()
		meter := rateMeter{{time.Now(), 0}}
		logged, loggedAt, logInterval := reading{}, time.Now(), firstLogInterval
		for {
			select {
			case <-done:
				c.setStatus("")
				return
			case now := <-ticker.C:
				r := read()
				text := r.text(meter.add(now, r.done))
				if r == (reading{}) {
					c.setStatus("")
				} else if c.terminal {
					c.setStatus(r.bar(c.width()-len(text)-2) + text)
				} else if now.Sub(loggedAt) >= logInterval && r != logged {
					c.info("%s", text)
					logged, loggedAt, logInterval = r, now, min(2*logInterval, maxLogInterval)
				}
			}
		}
	})
	return func() { close(done); wg.Wait() }
}

// text gives a line such as "12 MB of 50 MB, 94.0 Mbit/s, 3s left, 5 of 9 files".
func (r reading) text(rate units.Rate) string {
	parts := []string{size(r.done), rate.String()}
	if r.total > 0 {
		parts[0] += " of " + size(r.total)
		const forever = 1000 * time.Hour
		if left := r.total - r.done; left > 0 && rate.Over(forever) > left {
			parts = append(parts, max(rate.TimeFor(left).Round(time.Second), time.Second).String()+" left")
		}
	}
	if r.note != "" {
		parts = append(parts, r.note)
	}
	return strings.Join(parts, ", ")
}

// bar draws the part that is done, if it is known and there is room.
func (r reading) bar(room int) string {
	const steps, trimmings = 1000, len("100% [] ")
	if r.total <= 0 {
		return ""
	}
	at := min(int(steps*float64(r.done)/float64(r.total)), steps-1)
	width := min(room-trimmings, 20)
	if width < 5 {
		return fmt.Sprintf("%3d%% ", 100*at/steps)
	}
	bar := progressbar.NewOptions(steps, progressbar.OptionSetWriter(io.Discard), progressbar.OptionSetWidth(width),
		progressbar.OptionSetTheme(progressbar.ThemeASCII), progressbar.OptionSetPredictTime(false),
		progressbar.OptionSetElapsedTime(false), progressbar.OptionSetRenderBlankState(true))
	bar.Set(at)
	return strings.TrimRight(strings.TrimLeft(bar.String(), "\r"), " ") + " "
}

// A rateMeter holds recent samples of a count.
type rateMeter []sample

type sample struct {
	at   time.Time
	done units.Bytes
}

func (m *rateMeter) add(now time.Time, done units.Bytes) units.Rate {
	*m = append((*m)[max(len(*m)-rateSamples, 0):], sample{now, done})
	oldest := (*m)[0]
	return max(done-oldest.done, 0).Per(now.Sub(oldest.at))
}

func size(n units.Bytes) string { return humanize.BytesN(uint64(max(n, 0)), 3) }

func count(n int64, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return humanize.Comma(n) + " " + noun
}

// pace gives a phrase such as "in 4.2s (94.0 Mbit/s)".
func pace(n units.Bytes, took time.Duration) string {
	grain := 10 * time.Millisecond
	if took > time.Minute {
		grain = time.Second
	}
	return fmt.Sprintf("in %v (%v)", max(took.Round(grain), grain), n.Per(took))
}
