package main

import (
	"errors"
	"path/filepath"
	"strings"

	"example.com/rudp/bench/internal/chart"
)

// plotLoss draws the loss trial.
func plotLoss(r *results, file string) error {
	c := chart.Chart{Title: "Goodput on a 100 Mbit/s link with a 40 ms round trip", X: "packets lost each way (%)", Y: "Mbit/s"}
	for _, who := range everyone {
		var points []chart.Point
		for _, percent := range lossPercents {
			if s := r.sample("loss", lossCaseName(percent), who, "mbps"); len(s.values) > 0 {
				points = append(points, chart.Point{X: percent, Y: median(s.values)})
			}
		}
		if points != nil {
			c.Series = append(c.Series, chart.NewSeries(label(who), chart.Measured, points))
		}
	}
	if c.Series == nil {
		return errors.New("nothing to plot: run the loss trial first")
	}
	var limit []chart.Point
	for _, percent := range lossPercents {
		path := lossPath(percent)
		limit = append(limit, chart.Point{X: percent, Y: path.Mbps * 1e6 / path.IdealBytes(1e6)})
	}
	c.Series = append(c.Series, chart.NewSeries("the link's limit", chart.Line, limit))

	extension := filepath.Ext(file)
	output := chart.Output{Formats: []string{strings.ToLower(strings.TrimPrefix(extension, "."))}}
	return output.Save(strings.TrimSuffix(file, extension), c)
}
