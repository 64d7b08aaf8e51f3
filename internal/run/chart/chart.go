// Package chart draws line charts in one style, as SVG or PDF.
package chart

import (
	"bytes"
	"fmt"
	"image/color"
	"io"
	"math"
	"slices"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgpdf"
	"gonum.org/v1/plot/vg/vgsvg"
)

// Format is a kind of figure file, named by its extension.
type Format string

const (
	SVG Format = "svg"
	PDF Format = "pdf"
)

// Mark is how a series is drawn.
type Mark int

const (
	Line Mark = iota
	// Stairs holds each value until the next point.
	Stairs
	Dots
	Squares
	// SmallDots suit many points.
	SmallDots
)

// Point has a band from Low to High around Y, unless those are equal.
type Point struct{ X, Y, Low, High float64 }

// At is a point without a band.
func At(x, y float64) Point { return Point{x, y, y, y} }

// Series is one entry of the legend. Points that are not finite are left out.
type Series struct {
	Name   string
	Mark   Mark
	Points []Point
}

// Axis is logarithmic if Log is set and its values are positive and span a decade.
type Axis struct {
	Label string
	Log   bool
	// Names replaces the numbers 0, 1, ... on the axis.
	Names []string
}

// Chart is a figure.
type Chart struct {
	Title  string
	X, Y   Axis
	Series []Series
}

const (
	width, height = 400, 260 // in points
	maxNameLength = 24
)

// Okabe and Ito's colours, which colour-blind readers can tell apart. Dashes separate further series.
var palette = []color.NRGBA{
	{0, 114, 178, 255}, {213, 94, 0, 255}, {0, 158, 115, 255}, {204, 121, 167, 255},
	{230, 159, 0, 255}, {86, 180, 233, 255}, {60, 60, 60, 255},
}

var face = font.Font{Typeface: "Liberation", Variant: "Sans", Size: 10}

// Empty reports whether there is nothing to draw.
func (c Chart) Empty() bool {
	return !slices.ContainsFunc(c.Series, func(s Series) bool { return len(s.finitePoints()) > 0 })
}

func (s Series) finitePoints() []Point {
	return slices.DeleteFunc(slices.Clone(s.Points), func(p Point) bool {
		// Larger numbers, from a run that diverged, overflow the axes' arithmetic.
		return !(math.Abs(p.X)+math.Abs(p.Y)+math.Abs(p.Low)+math.Abs(p.High) < 1e150)
	})
}

// Write draws the chart.
func (c Chart) Write(w io.Writer, format Format) error {
	if format == PDF {
		canvas := vgpdf.New(width, height)
		if err := c.draw(draw.New(canvas)); err != nil {
			return err
		}
		_, err := canvas.WriteTo(w)
		return err
	}
	canvas := vgsvg.New(width, height)
	if err := c.draw(draw.New(canvas)); err != nil {
		return err
	}
	var svg bytes.Buffer
	if _, err := canvas.WriteTo(&svg); err != nil {
		return err
	}
	// Without its prolog the file also stands inside a page. Arial has the measures of Liberation Sans.
	element := svg.Bytes()[bytes.Index(svg.Bytes(), []byte("<svg")):]
	_, err := w.Write(bytes.ReplaceAll(element, []byte("font-family:Liberation Sans"), []byte("font-family:Liberation Sans,Arial,sans-serif")))
	return err
}

func (c Chart) draw(canvas draw.Canvas) error {
	p, legend := plot.New(), plot.NewLegend()
	p.Title.Text, p.Title.TextStyle.Font, legend.TextStyle.Font = c.Title, face, face
	grid := plotter.NewGrid()
	grid.Vertical.Color, grid.Horizontal.Color = color.Gray{235}, color.Gray{235}
	p.Add(grid)
	for i, series := range c.Series {
		entry, err := series.addTo(p, i)
		if err != nil {
			return fmt.Errorf("cannot draw %s: %w", series.Name, err)
		}
		if entry != nil && series.Name != "" {
			legend.Add(shorten(series.Name), entry)
		}
	}
	c.X.apply(&p.X)
	c.Y.apply(&p.Y)

	canvas.SetColor(color.White)
	canvas.Fill(canvas.Path())
	canvas = draw.Crop(canvas, 4, -6, 4, -6)
	// The legend stands beside the plot, where it hides no curve.
	legend.Top, legend.Left, legend.Padding = true, true, 3
	margin := legend.Rectangle(canvas).Size().X
	p.Draw(draw.Crop(canvas, 0, -margin-8, 0, 0))
	legend.Draw(draw.Crop(canvas, canvas.Size().X-margin, 0, 0, 0))
	return nil
}

func shorten(name string) string {
	if runes := []rune(name); len(runes) > maxNameLength {
		return "…" + string(runes[len(runes)-maxNameLength+1:])
	}
	return name
}

// addTo draws the series in the index-th style, and returns its legend entry, or nil without points.
func (s Series) addTo(p *plot.Plot, index int) (plot.Thumbnailer, error) {
	points, ink := s.finitePoints(), palette[index%len(palette)]
	if len(points) == 0 {
		return nil, nil
	}
	var middle, upper, lower plotter.XYs
	for _, point := range points {
		middle = append(middle, plotter.XY{X: point.X, Y: point.Y})
		upper, lower = append(upper, plotter.XY{X: point.X, Y: point.High}), append(lower, plotter.XY{X: point.X, Y: point.Low})
	}
	if !slices.Equal(upper, lower) {
		slices.Reverse(lower)
		band, err := plotter.NewPolygon(append(upper, lower...))
		if err != nil {
			return nil, err
		}
		band.Color, band.Width = color.NRGBA{ink.R, ink.G, ink.B, 50}, 0
		p.Add(band)
	}
	if s.Mark == Dots || s.Mark == Squares || s.Mark == SmallDots || len(points) == 1 {
		dots, err := plotter.NewScatter(middle)
		if err != nil {
			return nil, err
		}
		if dots.GlyphStyle = (draw.GlyphStyle{Color: ink, Radius: 3.5, Shape: draw.CircleGlyph{}}); s.Mark == Squares {
			dots.Shape, dots.Radius = draw.BoxGlyph{}, 4.5
		} else if s.Mark == SmallDots {
			dots.Radius = 2
		}
		p.Add(dots)
		return dots, nil
	}
	line, err := plotter.NewLine(middle)
	if err != nil {
		return nil, err
	}
	if line.Color, line.Width = ink, 1.4; index >= len(palette) {
		line.Dashes = []vg.Length{4, 2}
	}
	if s.Mark == Stairs {
		line.StepStyle = plotter.PostStep
	}
	p.Add(line)
	return line, nil
}
