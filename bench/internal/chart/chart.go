// Package chart draws figures as PNG, SVG and PDF, and writes their points as CSV.
package chart

import (
	"encoding/csv"
	"errors"
	"fmt"
	"iter"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"example.com/rudp/bench/internal/safe"
)

// A Chart is one panel of a figure.
type Chart struct {
	Title, X, Y string // X and Y label the axes
	Series      []Series
	// On a logarithmic axis, points at or below 0 are left out of the picture.
	LogX, LogY bool
	// Categories name the places 1, 2, 3... of an x axis that has no scale.
	Categories []string
	// Zoomed fits the y axis to this panel alone, where it would start at 0 and suit all panels.
	Zoomed bool
	// FromZero starts the x axis at 0.
	FromZero bool
}

// A Series is one curve of a Chart. Its points need not be in memory.
type Series struct {
	Name   string
	Style  Style
	Points iter.Seq[Point]
}

// A Point is one datum.
type Point struct{ X, Y float64 }

// A Style is a way to draw a Series.
type Style int

const (
	Measured Style = iota // a line with a symbol at each point
	Symbols               // the symbols alone
	Line                  // the line alone
	Steps                 // each value holds until the next
	Dashed                // like Steps, for a limit
	Faint                 // like Steps, for a background
	Dots                  // many small points
	Crosses               // a few points that must stand out
	Rings                 // likewise
	Boxes                 // likewise
	// Bars joins points in pairs, as the error bars of the series before.
	Bars
)

// holds reports whether each value lasts until the next.
func (s Style) holds() bool { return s == Steps || s == Dashed || s == Faint }

// NewSeries returns a series of points that are in memory.
func NewSeries(name string, style Style, points []Point) Series {
	return Series{name, style, slices.Values(points)}
}

// Within keeps the points from one x to another.
func (c Chart) Within(from, to float64) Chart {
	c.Series = slices.Clone(c.Series)
	for i, s := range c.Series {
		c.Series[i].Points = Clip(s.Points, from, to, s.Style.holds())
	}
	return c
}

// Clip keeps the points from one x to another. A value that holds reaches both edges.
func Clip(points iter.Seq[Point], from, to float64, holds bool) iter.Seq[Point] {
	return func(yield func(Point) bool) {
		last := Point{X: math.Inf(1)}
		for p := range points {
			if holds && last.X < from && from < p.X && !yield(Point{from, last.Y}) {
				return
			}
			if p.X > to {
				if holds && last.X < to {
					yield(Point{to, last.Y})
				}
				return
			}
			last = p
			if p.X >= from && !yield(p) {
				return
			}
		}
	}
}

// Output says how figures are saved.
type Output struct {
	Formats    []string // of the pictures; none means PNG
	LogX, LogY bool     // for every chart
}

// ParseFormats reads a list such as "svg,pdf".
func ParseFormats(text string) ([]string, error) {
	formats := strings.Split(strings.ToLower(text), ",")
	for _, format := range formats {
		if canvases[format] == nil {
			return nil, errors.New("choose from png, svg, pdf")
		}
	}
	return formats, nil
}

// Save draws charts as one figure in base.png or its like, and writes all their points to
// base.csv. The charts share their axes' ranges, and the first one's labels head the columns.
func (o Output) Save(base string, charts ...Chart) error {
	if len(charts) == 0 {
		return errors.New("a figure needs a chart")
	}
	if err := os.MkdirAll(filepath.Dir(base), 0o777); err != nil {
		return err
	}
	charts = slices.Clone(charts)
	for i := range charts {
		c := &charts[i]
		c.LogX = (c.LogX || o.LogX) && c.Categories == nil
		c.LogY = c.LogY || o.LogY
	}
	formats := o.Formats
	if len(formats) == 0 {
		formats = []string{"png"}
	}
	f := layOut(charts)
	for _, format := range formats {
		picture, err := f.render(format)
		if err != nil {
			return fmt.Errorf("%s.%s: %w", base, format, err)
		}
		if err := os.WriteFile(base+"."+format, picture, 0o666); err != nil {
			return err
		}
	}
	return saveCSV(base+".csv", charts)
}

// Remove removes the figures of these names from dir, so that none of an earlier run passes for
// one of the next. It knows a figure by its CSV, and leaves the user's own files.
func Remove(dir string, names ...string) {
	for _, name := range names {
		base := filepath.Join(dir, name)
		if !isFigure(base + ".csv") {
			continue
		}
		for format := range canvases {
			os.Remove(base + "." + format)
		}
		os.Remove(base + ".csv")
	}
}

func isFigure(path string) bool {
	file, err := os.Open(path)
	if err != nil {
		return false
	}
	defer file.Close()
	heading, _ := csv.NewReader(file).Read()
	return len(heading) == 4 && heading[0] == "chart" && heading[1] == "series"
}

func saveCSV(path string, charts []Chart) error {
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	number := func(v float64) string { return strconv.FormatFloat(math.Round(v*1e6)/1e6, 'f', -1, 64) }
	w := csv.NewWriter(file) // which keeps its first error for the end
	_ = w.Write([]string{"chart", "series", safe.Cell(charts[0].X), safe.Cell(charts[0].Y)})
	for _, c := range charts {
		for _, s := range c.Series {
			title, name := safe.Cell(c.Title), safe.Cell(s.Name)
			for p := range s.Points {
				_ = w.Write([]string{title, name, number(p.X), number(p.Y)})
			}
		}
	}
	w.Flush()
	return errors.Join(w.Error(), file.Close())
}
