package lab

import (
	"cmp"
	"errors"
	"fmt"
	"iter"
	"path/filepath"
	"slices"

	"example.com/rudp/bench/internal/chart"
	"example.com/rudp/bench/internal/timeline"
	"example.com/rudp/netsim"
	"example.com/rudp/trace"
	"example.com/rudp/units"
)

const (
	maxPanels = 32 // flows that get a panel each
	maxCurves = 8  // flows that share one pair of axes; there are no more colours
)

// figureNames are those that Draw may write.
var figureNames = []string{"sequence", "window", "throughput", "rtt", "queue", "windows", "rates", "throughput-delay", "completion"}

// Plots says where and how results are drawn. Each plot's points are also saved as CSV.
type Plots struct {
	Dir        string
	Period     netsim.Period // the zero Period stands for the whole run
	Formats    []string      // any of png, svg and pdf; none means png
	LogX, LogY bool
}

// Plot draws results into dir as PNG.
func Plot(dir string, results ...*Result) error { return Plots{Dir: dir}.Draw(results...) }

// Draw writes sequence, window, throughput and rtt with a panel for each flow, and
// queue. Several flows also share the axes of windows, rates and throughput-delay,
// and those with many transfers that of completion. The results need [Scenario.Detail].
// The plots of an earlier run in the same folder are removed.
func (p Plots) Draw(results ...*Result) error {
	flows := records(results)
	timelines := map[*Record]*timeline.Timeline{}
	var drawn []*timeline.Timeline
	for _, r := range flows {
		if len(r.Events) > 0 && len(drawn) < maxPanels {
			timelines[r] = timeline.Of(r.Name, r.Events)
			drawn = append(drawn, timelines[r])
		}
	}
	var queues []chart.Chart
	for _, result := range results {
		if len(result.Queue) > 0 && len(queues) < maxPanels {
			queues = append(queues, result.queueChart().Within(timeline.Bounds(p.Period)))
		}
	}
	if len(drawn)+len(queues) == 0 {
		return errors.New("nothing to plot: no flow has events")
	}
	if err := p.drawTimelines(drawn); err != nil {
		return err
	}
	err := errors.Join(p.save("queue", queues...), p.saveShared("completion", completionChart(flows)))
	if len(flows) > 1 {
		err = errors.Join(err, p.saveShared("rates", rateChart(flows, timelines, p.Period)), p.saveShared("throughput-delay", delayChart(flows)))
	}
	return err
}

// DrawTrace is Draw for a stored trace, which it does not hold in memory. It returns
// a record for each connection that sent data, with only the Events that Explain needs.
func (p Plots) DrawTrace(events iter.Seq[trace.Event]) (result *Result, err error) {
	var points timeline.Spool
	defer func() { err = errors.Join(err, points.Close()) }()
	result = new(Result)
	records, timelines := map[int]*Record{}, map[*Record]*timeline.Timeline{}
	for e := range events {
		r := records[e.Conn]
		if r == nil {
			r = new(Record)
			records[e.Conn] = r
		}
		if timelines[r] == nil && len(result.Flows) < maxPanels {
			timelines[r] = timeline.New(&points)
		}
		r.count(e)
		r.keepToExplain(e)
		if e.Kind == trace.Send && r.Sent == 1 {
			r.Name = fmt.Sprintf("%s, connection %d", cmp.Or(r.Name, "unknown"), e.Conn)
			result.Flows = append(result.Flows, r)
		}
		if t := timelines[r]; t != nil {
			t.Add(e)
		}
	}
	var drawn []*timeline.Timeline
	for _, r := range result.Flows {
		if t := timelines[r]; t != nil && len(drawn) < maxPanels {
			t.Name = r.Name
			drawn = append(drawn, t)
		}
	}
	return result, p.drawTimelines(drawn)
}

func (p Plots) drawTimelines(timelines []*timeline.Timeline) error {
	chart.Remove(p.Dir, figureNames...)
	if len(timelines) == 0 {
		return nil
	}
	last := slices.MaxFunc(timelines, func(a, b *timeline.Timeline) int { return cmp.Compare(a.End(), b.End()) }).End()
	if p.Period.Length > 0 && units.Time(p.Period.Start) >= last {
		return fmt.Errorf("nothing to plot from %v on: the last event is at %v", p.Period.Start, last)
	}
	for name, draw := range map[string]func(*timeline.Timeline, netsim.Period) chart.Chart{
		"sequence": (*timeline.Timeline).Sequence, "window": (*timeline.Timeline).Window,
		"throughput": (*timeline.Timeline).Throughput, "rtt": (*timeline.Timeline).RTT,
	} {
		var charts []chart.Chart
		for _, t := range timelines {
			charts = append(charts, draw(t, p.Period))
		}
		if err := p.save(name, charts...); err != nil {
			return err
		}
	}
	if len(timelines) == 1 {
		return nil
	}
	return p.saveShared("windows", timeline.Windows(timelines, p.Period))
}

func (p Plots) save(name string, charts ...chart.Chart) error {
	if len(charts) == 0 {
		return nil
	}
	return chart.Output{Formats: p.Formats, LogX: p.LogX, LogY: p.LogY}.Save(filepath.Join(p.Dir, name), charts...)
}

// saveShared saves a chart with a series for each flow, if it has any.
func (p Plots) saveShared(name string, c chart.Chart) error {
	if len(c.Series) == 0 {
		return nil
	}
	if len(c.Series) > maxCurves {
		c.Title = fmt.Sprintf("The first %d flows", maxCurves)
		c.Series = c.Series[:maxCurves]
	}
	return p.save(name, c)
}
