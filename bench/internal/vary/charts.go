package vary

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"

	"example.com/rudp/bench/internal/chart"
	"example.com/rudp/bench/internal/stats"
	"example.com/rudp/bench/lab"
)

const maxPanels = 32

// draw saves a figure for each of some metrics, and one of goodput against delay.
func (r results) draw(p lab.Plots, plotted []int) (err error) {
	output := chart.Output{Formats: p.Formats, LogX: p.LogX, LogY: p.LogY}
	chart.Remove(p.Dir, append(metricNames(), "throughput-delay")...)
	for _, m := range plotted {
		if !r.applies(m) {
			err = errors.Join(err, fmt.Errorf("no flow has the figure %s in every run, so it is not drawn", metrics[m].name))
			continue
		}
		err = errors.Join(err, output.Save(filepath.Join(p.Dir, metrics[m].name), r.charts(m)...))
	}
	return errors.Join(err, output.Save(filepath.Join(p.Dir, "throughput-delay"), r.delayCharts()...))
}

// A curve is one flow at each value of the first axis.
type curve struct {
	name string
	rows []*row
}

// A panel is the curves at one point of the other axes.
type panel struct {
	title  string
	curves []curve
}

func (r results) panels() (panels []panel) {
	perValue := len(r.rows) // the first axis changes slowest
	if len(r.axes) > 0 {
		perValue /= len(r.axes[0].values)
	}
	for i, first := range r.rows[:perValue] {
		title := "One run"
		if r.seeds > 1 {
			title = fmt.Sprintf("Mean of %d runs, 95%% interval", r.seeds)
		}
		for j := 1; j < len(r.axes); j++ {
			title += fmt.Sprintf(", %s=%s", r.axes[j].name, first.values[j])
		}
		if len(panels) == 0 || panels[len(panels)-1].title != title {
			panels = append(panels, panel{title: title})
		}
		c := curve{name: first.flow}
		for j := i; j < len(r.rows); j += perValue {
			c.rows = append(c.rows, r.rows[j])
			if r.rows[j].flow != first.flow { // the axis is the algorithm
				c.name = "mean"
			}
		}
		p := &panels[len(panels)-1]
		p.curves = append(p.curves, c)
	}
	return panels[:min(len(panels), maxPanels)]
}

// charts has the first axis across. Without an axis it shows the runs one by one.
func (r results) charts(metric int) (charts []chart.Chart) {
	if len(r.axes) == 0 {
		return []chart.Chart{r.eachRun(metric)}
	}
	x, xs, categories := r.axes[0].positions()
	style := chart.Measured
	if categories != nil { // a line would suggest values between them
		style = chart.Symbols
	}
	for _, p := range r.panels() {
		c := chart.Chart{Title: p.title, X: x, Y: metrics[metric].axis(), Categories: categories}
		for _, curve := range p.curves {
			var means []chart.Mean
			for i, row := range curve.rows {
				means = append(means, chart.Mean{X: stats.Estimate{Mean: xs[i], Runs: 1}, Y: row.estimate(metric)})
			}
			slices.SortStableFunc(means, chart.Mean.CompareX)
			c.AddMeans(curve.name, style, means)
		}
		charts = append(charts, c)
	}
	return charts
}

func (r results) eachRun(metric int) chart.Chart {
	c := chart.Chart{Title: "Each run", X: "run", Y: metrics[metric].axis(), FromZero: true}
	for _, row := range r.rows {
		var points []chart.Point
		for i, value := range row.runs[metric] {
			points = append(points, chart.Point{X: float64(i + 1), Y: value})
		}
		if row.estimate(metric).Runs > 0 {
			c.Series = append(c.Series, chart.NewSeries(row.flow, chart.Symbols, points))
		}
	}
	return c
}

// delayCharts has a panel for each point of the grid. If only one flow runs, the values of the first axis share a panel.
func (r results) delayCharts() (charts []chart.Chart) {
	x, y := metricIndex("queue"), metricIndex("goodput")
	for _, p := range r.panels() {
		for i := range p.curves[0].rows {
			if i == 0 || len(p.curves) > 1 {
				charts = append(charts, chart.Chart{Title: p.title, X: metrics[x].axis(), Y: metrics[y].axis(), FromZero: true})
			}
			c, value := &charts[len(charts)-1], ""
			if len(r.axes) > 0 {
				value = r.axes[0].name + "=" + filepath.Base(r.axes[0].values[i])
			}
			for _, curve := range p.curves {
				name, row := curve.name, curve.rows[i]
				if value != "" && len(p.curves) == 1 {
					name = value
				}
				c.AddMeans(name, chart.Symbols, []chart.Mean{{X: row.estimate(x), Y: row.estimate(y)}})
			}
			if value != "" && len(p.curves) > 1 {
				c.Title += ", " + value
			}
		}
	}
	return charts[:min(len(charts), maxPanels)]
}
