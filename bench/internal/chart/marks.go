package chart

import (
	"image/color"
	"iter"
	"math"
	"slices"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

// maxDrawn points are more than a panel can show apart.
const maxDrawn = 8000

// palette is Okabe and Ito's, which people with any colour vision can tell apart.
var palette = []color.Color{
	color.RGBA{0, 114, 178, 255}, color.RGBA{213, 94, 0, 255}, color.RGBA{0, 158, 115, 255}, color.RGBA{204, 121, 167, 255},
	color.RGBA{230, 159, 0, 255}, color.Black, color.RGBA{86, 180, 233, 255}, color.Gray{130},
}

// The symbols and the dashes keep series apart in black and white.
var (
	symbols = []draw.GlyphDrawer{
		draw.CircleGlyph{}, draw.BoxGlyph{}, draw.PyramidGlyph{}, draw.RingGlyph{}, draw.SquareGlyph{}, draw.CrossGlyph{}, draw.TriangleGlyph{},
	}
	dashes = [][]vg.Length{nil, {6, 2}, {1.5, 1.5}, {6, 2, 1.5, 2}, {3, 3}}
)

type mark interface {
	plot.Plotter
	plot.Thumbnailer
}

// marks returns what draws a chart's series of some index, or nothing if it has no point to show.
func (c Chart) marks(s Series, index, look int) []mark {
	points := thin(c.visible(s.Points))
	if len(points) == 0 {
		return nil
	}
	if c.Categories != nil {
		for i := range points {
			points[i].X += c.dodge(index)
		}
	}
	colour := palette[look%len(palette)]
	line := &plotter.Line{XYs: points, LineStyle: draw.LineStyle{Color: colour, Width: 1.2}}
	scatter := func(radius vg.Length, shape draw.GlyphDrawer) mark {
		return &plotter.Scatter{XYs: points, GlyphStyle: draw.GlyphStyle{Color: colour, Radius: radius, Shape: shape}}
	}
	if s.Style.holds() {
		line.StepStyle = plotter.PostStep
	}
	switch s.Style {
	case Measured:
		return []mark{line, scatter(3, symbols[look%len(symbols)])}
	case Symbols:
		return []mark{scatter(4, symbols[look%len(symbols)])}
	case Line:
		line.Dashes = dashes[look%len(dashes)]
	case Dashed:
		line.Dashes = []vg.Length{4, 3}
	case Faint:
		line.Color = color.Gray{175}
	case Dots:
		return []mark{scatter(1, draw.CircleGlyph{})}
	case Crosses:
		return []mark{scatter(4, draw.CrossGlyph{})}
	case Boxes:
		return []mark{scatter(3, draw.SquareGlyph{})}
	case Rings:
		colour = color.Black
		return []mark{scatter(6, draw.RingGlyph{})}
	}
	return []mark{line}
}

// dodge sets the series of one category side by side.
func (c Chart) dodge(index int) float64 {
	n := 0.0
	for _, s := range c.Series {
		if s.Style != Bars {
			n++
		}
	}
	return 0.6 * (float64(index) - (n-1)/2) / n
}

// shows reports whether a point has a place on the chart's axes.
func (c Chart) shows(p Point) bool {
	finite := !math.IsNaN(p.X+p.Y) && !math.IsInf(p.X+p.Y, 0)
	return finite && (p.X > 0 || !c.LogX) && (p.Y > 0 || !c.LogY)
}

func (c Chart) visible(points iter.Seq[Point]) iter.Seq[Point] {
	return func(yield func(Point) bool) {
		for p := range points {
			if c.shows(p) && !yield(p) {
				return
			}
		}
	}
}

// thin keeps the lowest and the highest of each run of points, so that a long
// series draws quickly and loses no peak.
func thin(points iter.Seq[Point]) (kept plotter.XYs) {
	count := 0
	for range points {
		count++
	}
	stride, seen := 2*count/maxDrawn+1, 0
	var low, high Point
	for p := range points {
		switch {
		case seen%stride == 0:
			low, high = p, p
		case p.Y < low.Y:
			low = p
		case p.Y > high.Y:
			high = p
		}
		seen++
		if seen%stride > 0 && seen < count {
			continue
		}
		ends := []Point{low, high}
		if high.X < low.X {
			slices.Reverse(ends)
		}
		for _, end := range slices.Compact(ends) {
			kept = append(kept, plotter.XY(end))
		}
	}
	return kept
}

// errorBars joins points in pairs. An end that a logarithmic axis lacks runs to the edge, and has no serif.
type errorBars struct {
	chart Chart
	ends  []Point
	style draw.LineStyle
}

func (c Chart) errorBars(s Series, index, look int) errorBars {
	ends := slices.Collect(s.Points)
	if c.Categories != nil {
		for i := range ends {
			ends[i].X += c.dodge(index)
		}
	}
	return errorBars{c, ends, draw.LineStyle{Color: palette[look%len(palette)], Width: 0.8}}
}

func (b errorBars) DataRange() (xmin, xmax, ymin, ymax float64) {
	return plotter.XYRange(thin(b.chart.visible(slices.Values(b.ends))))
}

func (b errorBars) Plot(c draw.Canvas, p *plot.Plot) {
	const serif = 2
	x, y := p.Transforms(&c)
	place := func(end Point) vg.Point { return vg.Point{X: x(max(end.X, p.X.Min)), Y: y(max(end.Y, p.Y.Min))} }
	for pair := range slices.Chunk(b.ends, 2) {
		if len(pair) < 2 || !b.chart.shows(pair[1]) {
			continue
		}
		from, to := place(pair[0]), place(pair[1])
		across := vg.Point{X: serif}
		if from.X != to.X {
			across = vg.Point{Y: serif}
		}
		c.StrokeLines(b.style, []vg.Point{from, to}, []vg.Point{to.Sub(across), to.Add(across)})
		if b.chart.shows(pair[0]) {
			c.StrokeLines(b.style, []vg.Point{from.Sub(across), from.Add(across)})
		}
	}
}
