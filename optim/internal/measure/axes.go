package measure

import (
	"cmp"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/bfml/bfml/optim/internal/dense"
	"github.com/bfml/bfml/optim/internal/history"
	"github.com/bfml/bfml/optim/internal/tuned"
)

// axis is what a step each way along one variable showed, or two steps one way beside a bound or a failure.
type axis struct {
	first, step       float64
	slope, bend       float64 // the parabola is slope·t + bend·t², in steps
	tooShort, tooLong float64
	oneSided          float64 // the sign of the only side that works, or 0
	// moves and values are those of the last two probes.
	moves, values [2]float64
}

// ProbeAxes finds, for each variable, a step that changes the value about as much as the
// others' steps do, whatever its unit. It also returns the points that it ended on.
func (g *Gauge) ProbeAxes(p history.Point) (steps []float64, points []history.Point) {
	axes, steps := g.probeAxes(p)
	for j, a := range axes {
		for side, value := range a.values {
			if x := slices.Clone(p.X); !dense.Failed(value) {
				x[j] += a.moves[side]
				g.h.Confine(x)
				points = append(points, history.Point{X: x, Value: value})
			}
		}
	}
	return steps, points
}

// MeasureUnits gives the variables equal curvature where theirs differ widely, and reports whether they did.
func (g *Gauge) MeasureUnits(p history.Point) (changed bool) {
	if !g.h.Random {
		// In the wrong units, the curvature of the smallest variable passes for noise.
		g.ValueNoise, g.noise = 0, 0
	}
	axes, _ := g.probeAxes(p)
	sizes, ratios := make([]float64, g.h.Dim), []float64(nil)
	for j, a := range axes {
		if math.Abs(a.bend) > 10*g.Noise(p.Value) {
			sizes[j] = a.step / math.Sqrt(math.Abs(a.bend))
			ratios = append(ratios, sizes[j]/g.units.Of[j])
		}
	}
	slices.Sort(ratios)
	if len(ratios) == 0 || ratios[len(ratios)-1] < tuned.LeastUnitSpread*ratios[0] {
		return false
	}
	floats.Scale(1/ratios[len(ratios)/2], sizes)
	g.units.set(sizes)
	g.Forget()
	return true
}

// probeAxes measures each step against the most that any one variable can gain.
func (g *Gauge) probeAxes(p history.Point) (axes []axis, steps []float64) {
	pending, least, noise := dense.Span(0, g.h.Dim), g.h.Steps(p.X), g.Noise(p.Value)
	for j, size := range g.units.typedSizes(p.X) {
		first := max(cmp.Or(size, 3*g.units.Of[j])/2, least[j])
		axes = append(axes, axis{first: first, step: first, tooLong: math.Inf(1), values: [2]float64{math.NaN(), math.NaN()}})
	}
	for round := 1; len(pending) > 0 && g.h.Running(); round++ {
		g.measureAxes(p, axes, pending)
		noise = g.Noise(p.Value)
		yardstick := 30 * noise
		for _, a := range axes {
			if gain := a.gain(); gain > yardstick {
				yardstick = gain
			}
		}
		pending = pending[:0]
		for j := 0; j < len(axes) && round < tuned.AxisRounds; j++ {
			step := axes[j].step
			axes[j].adjust(yardstick, noise, least[j], g.h.Range(j)/3)
			if axes[j].step != step {
				pending = append(pending, j)
			}
		}
	}
	for _, a := range axes {
		if a.isFlat(noise) {
			a.step = a.first
		}
		steps = append(steps, a.step)
	}
	if g.units.firstSteps == nil {
		g.units.firstSteps = slices.Clone(steps)
	}
	return axes, steps
}

func (g *Gauge) measureAxes(p history.Point, axes []axis, which []int) {
	for _, j := range which {
		a := &axes[j]
		a.step = min(a.step, g.h.Range(j)/3)
		if p.X[j]-a.step < g.h.Lower[j] {
			a.oneSided = 1
		} else if p.X[j]+a.step > g.h.Upper[j] {
			a.oneSided = -1
		}
		a.moves = [2]float64{a.step, -a.step}
		if a.oneSided != 0 {
			a.moves = [2]float64{a.oneSided * a.step / 2, a.oneSided * a.step}
		}
	}
	values := g.h.Values(g.Fidelity, 2*len(which), func(k int, x []float64) {
		copy(x, p.X)
		x[which[k/2]] += axes[which[k/2]].moves[k%2]
	})
	for k, j := range which {
		a := &axes[j]
		a.values = [2]float64(values[2*k:])
		first, second := a.values[0]-p.Value, a.values[1]-p.Value
		a.slope, a.bend = (first-second)/2, (first+second)/2
		switch {
		case a.oneSided != 0:
			a.slope, a.bend = 4*first-second, 2*(second-2*first)
		case dense.Failed(first) && !dense.Failed(second):
			a.oneSided = -1
		case dense.Failed(second) && !dense.Failed(first):
			a.oneSided = 1
		}
	}
}

func (a *axis) isFlat(noise float64) bool { return math.Abs(a.slope)+math.Abs(a.bend) < 10*noise }

// gain is what the parabola promises within a few steps. It is not trusted where the steps overshot.
func (a *axis) gain() float64 {
	slope := math.Abs(a.slope)
	switch {
	case a.bend > slope:
		return 0
	case a.bend <= slope/2:
		return slope - max(a.bend, 0)
	}
	return slope * slope / (4 * a.bend)
}

// adjust changes the step if its effect is far from the yardstick.
func (a *axis) adjust(yardstick, noise, least, most float64) {
	effect, factor := math.Abs(a.slope)+math.Abs(a.bend), 1.0
	switch {
	case dense.Failed(effect):
		a.tooLong, factor = a.step, 0.1
		if dense.Failed(a.values[0]) != dense.Failed(a.values[1]) && a.tooShort == 0 {
			factor = 0.3
		}
	case a.bend > 100*yardstick:
		a.tooLong, factor = a.step, max(math.Sqrt(yardstick/a.bend), 1e-2)
	case effect == 0 && a.step > 1e12*a.first:
	case effect < yardstick/1000, a.isFlat(noise), math.Abs(a.bend) < 10*noise && effect < yardstick/10:
		a.tooShort, factor = a.step, min(yardstick/effect, math.Sqrt(yardstick/math.Abs(a.bend)), 100)
	}
	step := dense.Clamp(a.step*factor, least, most)
	if step <= a.tooShort || step >= a.tooLong {
		step = math.Sqrt(a.tooShort * a.tooLong)
	}
	if factor != 1 && dense.IsPositive(step) && step >= least && math.Abs(math.Log(step/a.step)) >= 0.5 {
		a.step = step
	}
}
