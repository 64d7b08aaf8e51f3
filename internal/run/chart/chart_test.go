package chart

import (
	"bytes"
	"encoding/xml"
	"math"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/bfml/bfml/internal/testkit/property"
)

func TestAnyValuesAndNamesGiveWellFormedSVG(t *testing.T) {
	number := rapid.OneOf(rapid.Float64(), rapid.Float64Range(0, 1000), rapid.SampledFrom([]float64{0, 1, 1 + 1e-15, math.NaN(), math.Inf(1)}))
	property.Check(t, func(t *rapid.T) {
		series := Series{Name: "<script>&", Mark: Mark(rapid.IntRange(0, int(Squares)).Draw(t, "mark"))}
		for range rapid.IntRange(1, 4).Draw(t, "points") {
			series.Points = append(series.Points, At(number.Draw(t, "x"), number.Draw(t, "y")))
		}
		c := Chart{X: Axis{Log: true}, Y: Axis{Label: "</svg>", Log: rapid.Bool().Draw(t, "log")}, Series: []Series{series}}
		if c.Empty() {
			return
		}
		var svg bytes.Buffer
		if err := c.Write(&svg, SVG); err != nil {
			t.Fatal(err)
		}
		if err := xml.Unmarshal(svg.Bytes(), new(struct{})); err != nil || strings.Contains(svg.String(), "<script") || strings.Contains(svg.String(), "NaN") {
			t.Fatalf("%v in %s", err, &svg)
		}
	})
}

func TestTicksOnAShortAxisDiffer(t *testing.T) {
	seen := map[string]bool{}
	for _, tick := range evenTicks(-1.41425, -1.41295) {
		if !tick.IsMinor() && seen[tick.Label] {
			t.Errorf("two ticks read %s", tick.Label)
		}
		seen[tick.Label] = true
	}
}
