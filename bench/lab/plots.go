package lab

import (
	"errors"
	"path/filepath"

	"example.com/rudp/trace"
	"example.com/rudp/units"
	"example.com/rudp/wire"
)

// maxPanels is how many flows Plot draws.
const maxPanels = 32

const timeAxis = "time (s)"

// Plot writes sequence, window and queue into dir, each as PNG and CSV, with a
// panel for each of the first 32 flows. The results need [Scenario.Detail]. One
// from a stored trace has no queue.
func Plot(dir string, results ...*Result) error {
	var sequences, windows, queues []Chart
	flows := records(results)
	for _, r := range flows[:min(len(flows), maxPanels)] {
		if len(r.Events) > 0 {
			sequences, windows = append(sequences, r.SequenceChart()), append(windows, r.WindowChart())
		}
	}
	if len(sequences) == 0 {
		return errors.New("nothing to plot: no flow has events")
	}
	for _, result := range results {
		if len(result.Queue) > 0 && len(queues) < maxPanels {
			queues = append(queues, result.queueChart())
		}
	}
	err := errors.Join(Save(filepath.Join(dir, "sequence"), sequences...), Save(filepath.Join(dir, "window"), windows...))
	if err != nil || len(queues) == 0 {
		return err
	}
	return Save(filepath.Join(dir, "queue"), queues...)
}

// unit returns what the charts count in: segments, if those keep one size.
func (r *Record) unit() (name string, bytes float64) {
	if r.grew || r.Settings.SegmentSize <= 0 {
		return "kB", 1000
	}
	return "segments", float64(r.Settings.SegmentSize)
}

// SequenceChart is the time-sequence graph: what was sent and acknowledged when.
func (r *Record) SequenceChart() Chart {
	var sent, resent, acked, timeouts []Point
	var una wire.Seq
	unit, size := r.unit()
	for _, e := range r.Events {
		at := func(seq wire.Seq) Point { return Point{e.Time.Seconds(), float64(seq) / size} }
		switch {
		case e.Kind == trace.Send && e.Attempt > 1:
			resent = append(resent, at(e.Range.Start))
		case e.Kind == trace.Send:
			sent = append(sent, at(e.Range.Start))
		case e.Kind == trace.Ack:
			una = e.Cumulative
			acked = append(acked, at(una))
		case e.Kind == trace.Timeout:
			timeouts = append(timeouts, at(una))
		}
	}
	return Chart{Title: r.Name, X: timeAxis, Y: "position (" + unit + ")", Series: []Series{
		{"sent", Dots, sent}, {"resent", Crosses, resent}, {"acknowledged", Steps, acked}, {"timeout", Rings, timeouts},
	}}
}

// WindowChart shows the controller's window and threshold, and the data
// outstanding. Fast recovery's inflation shows in the last, not in the window.
func (r *Record) WindowChart() Chart {
	var window, threshold, outstanding []Point
	var una, highest wire.Seq
	var latest trace.Event // of kind Window
	unit, size := r.unit()
	note := func(to *[]Point, t units.Time, b units.Bytes) {
		if n := len(*to); n > 0 && (*to)[n-1].X == t.Seconds() {
			*to = (*to)[:n-1]
		}
		*to = append(*to, Point{t.Seconds(), float64(b) / size})
	}
	for i, e := range r.Events {
		switch e.Kind {
		case trace.Send, trace.Ack:
			una, highest = max(una, e.Cumulative), max(highest, e.Range.End)
			note(&outstanding, e.Time, highest.Sub(una))
		case trace.Window:
			latest = e
		}
		if e.Kind == trace.Window || i == len(r.Events)-1 {
			if note(&window, e.Time, latest.Window); latest.Threshold > 0 {
				note(&threshold, e.Time, latest.Threshold)
			}
		}
	}
	return Chart{Title: r.Name, X: timeAxis, Y: unit, Series: []Series{
		{"outstanding", Faint, outstanding}, {"ssthresh", Dashed, threshold}, {"window", Steps, window},
	}}
}

func (r *Result) queueChart() Chart {
	points := make([]Point, len(r.Queue))
	for i, sample := range r.Queue {
		points[i] = Point{sample.Time.Seconds(), float64(sample.Bytes) / 1000}
	}
	title := "bottleneck queue"
	if len(r.Flows) == 1 {
		title += ": " + r.Flows[0].Name
	}
	return Chart{Title: title, X: timeAxis, Y: "queued as a packet arrives (kB)", Series: []Series{{"queue", Line, points}}}
}
