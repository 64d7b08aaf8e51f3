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

// A short table has one third difference, and a long one six.
const shortTable, longTable, maxAttempts = 4, 9, 12

// MeasureNoise renews the noise at p, in three evaluations where all is well. It assumes that
// the slopes change over about a unit, unless it sees them change faster. It reports whether the outputs vary at all.
func (g *Gauge) MeasureNoise(p history.Point) (varies bool) {
	rowsIfNoisy := shortTable
	if g.Spread != nil && g.h.Width() < shortTable {
		// This is a second look, and few outputs are a small sample.
		rowsIfNoisy = longTable
	}
	ray, t, ok := g.findNoise(p, rowsIfNoisy)
	if !ok {
		return false
	}
	// Printed terms may stand still while a constraint near 0 shows every change.
	isFaint := func() bool {
		change := t.differences(1)
		return g.noise > g.size(change)/tuned.SlopeOverNoise || dense.IsZero(change[:g.h.Terms]) && t.spacing < 1e-3
	}
	for isFaint() && t.spacing < min(tuned.WidestStep, ray.length/longTable)/10 {
		wider := ray.tabulate(20*t.spacing, shortTable)
		if wider.hasFailed() {
			break
		}
		t = wider
		ray.accept(t)
	}
	slope, bend := g.size(t.differences(1))/t.spacing, g.size(t.differences(2))
	g.Curvature = max(4*slope, g.noise/(tuned.WidestStep*tuned.WidestStep/4))
	if bend > tuned.DistinctBend*max(g.noise, ray.roundingIn(t)) {
		g.Curvature = max(g.Curvature, bend/(t.spacing*t.spacing))
		// A parabola has no third differences to show that it is narrow. Near its minimum the slope is small too, but then not the outputs.
		if length := slope / g.Curvature; g.Exact && g.units.feature == 0 && length < 3*tuned.NarrowFeature && g.reach(g.size(p.Y)) < 30*tuned.NarrowFeature {
			g.units.feature = max(length, min(g.reach(g.size(p.Y)), 10*length))
		}
	}
	if !g.Exact && g.noise > tuned.RepeatableError*g.size(p.Y) {
		g.DetectRandomness(p)
	}
	return true
}

// MeasureCurvature renews both the noise and the curvature at p, and reports whether the outputs vary at all.
func (g *Gauge) MeasureCurvature(p history.Point) (varies bool) {
	ray, _, ok := g.findNoise(p, longTable)
	if ok {
		ray.findCurvature()
	}
	return ok
}

func (g *Gauge) findNoise(p history.Point, rowsIfNoisy int) (r *ray, t table, ok bool) {
	// Where points fail, as on the edge of a simulator's domain, another direction may do.
	for attempt := 0; attempt < 4 && !ok; attempt++ {
		r = g.newRay(p)
		if rowsIfNoisy == shortTable {
			// Differences widen their own steps if need be.
			r.length = min(r.length, longTable)
		}
		t, ok = r.findNoise(rowsIfNoisy)
		if r.isLevel {
			break
		}
	}
	return r, t, ok
}

// ray is a random half-line from a point that stays within the bounds for its length, in units.
type ray struct {
	*Gauge
	from      history.Point
	direction []float64
	length    float64
	// isLevel is set if nothing changed along all of it.
	isLevel bool
}

func (g *Gauge) newRay(p history.Point) *ray {
	r := &ray{g, p, make([]float64, g.h.Dim), tuned.Runaway, false}
	dense.FillGaussian(g.Rand, r.direction)
	if stepped := g.h.Stepped(); len(stepped) < g.h.Dim {
		for _, j := range stepped {
			r.direction[j] = 0
		}
	}
	dense.Normalize(r.direction)
	for j := 0; j < g.h.Dim && g.h.Bounded; j++ {
		above, below := g.h.Upper[j]-p.X[j], p.X[j]-g.h.Lower[j]
		if above != below {
			r.direction[j] = math.Copysign(r.direction[j], above-below)
		}
		r.length = min(r.length, max(above, below)/g.units.Of[j]/math.Abs(r.direction[j]))
	}
	return r
}

// table holds the outputs at evenly spaced points of a ray.
type table struct {
	spacing float64
	rows    [][]float64
}

func (r *ray) tabulate(spacing float64, rows int) table {
	return r.extend(table{spacing, [][]float64{r.from.Y}}, rows)
}

func (r *ray) extend(t table, rows int) table {
	known := len(t.rows)
	answers := r.h.Probe(r.Fidelity, rows-known, func(i int, x []float64) {
		r.units.Move(x, r.from.X, float64(known+i)*t.spacing, r.direction)
	})
	for y := range slices.Chunk(answers.Data, answers.Columns) {
		t.rows = append(t.rows, slices.Clone(y))
	}
	return t
}

// differences returns, for each output, the root mean square of the differences of an order that include no failed point.
func (t table) differences(order int) []float64 {
	rows := slices.Clone(t.rows)
	for range order {
		for k := range len(rows) - 1 {
			rows[k] = dense.Minus(rows[k+1], rows[k])
		}
		rows = rows[:len(rows)-1]
	}
	rows = slices.DeleteFunc(rows, func(y []float64) bool { return dense.Failed(y[0]) })
	sizes := make([]float64, len(t.rows[0]))
	for _, y := range rows {
		for i, v := range y {
			sizes[i] = math.Hypot(sizes[i], v)
		}
	}
	floats.Scale(1/math.Sqrt(float64(len(rows))), sizes)
	return sizes
}

func (t table) hasFailed() bool { return dense.Failed(t.differences(3)[0]) }

// ratio is that of the differences of an order to the next. In a smooth function it is the spacings over which the former change.
func (t table) ratio(r *ray, order int) float64 {
	return r.size(t.differences(order)) / r.size(t.differences(order+1))
}

// curves reports whether the changes keep their direction while they grow or shrink fast. Noise and jumps seldom do that.
func (t table) curves(r *ray) bool {
	first, second, third := dense.Minus(t.rows[1], t.rows[0]), dense.Minus(t.rows[2], t.rows[1]), dense.Minus(t.rows[3], t.rows[2])
	early, late := math.Log(r.size(second)/r.size(first)), math.Log(r.size(third)/r.size(second))
	return min(dense.Cosine(first, second), dense.Cosine(second, third)) > 0.5 && early*late > 0 && min(math.Abs(early), math.Abs(late)) > 0.05
}

// alternates reports whether the third differences of the first output change their sign as those of noise do, and a cusp's do not.
func (t table) alternates() bool {
	var signs []bool
	for y := t.rows; len(y) >= shortTable; y = y[1:] {
		if third := (y[3][0] - y[0][0]) - 3*(y[2][0]-y[1][0]); !dense.Failed(third) && third != 0 {
			signs = append(signs, third > 0)
		}
	}
	count := len(signs)
	return 2*(len(slices.Compact(signs))-1) >= count-2
}

// levels counts the runs of equal outputs.
func (t table) levels() int { return len(slices.CompactFunc(slices.Clone(t.rows), slices.Equal)) }

// accept takes a table's third differences for noise. Their weights 1, 3, 3, 1 multiply its variance by 20.
func (r *ray) accept(t table) {
	if terms := r.h.Terms; r.h.Width() > terms+len(r.h.Linear) {
		// The terms and the constraints count alike, whatever their scales.
		change := t.differences(1)
		r.weights = [2]float64{dense.Ratio(t.spacing, dense.Norm(change[:terms])), dense.Ratio(t.spacing, r.constraintsSize(change))}
	}
	r.record(r.from, dense.Scaled(1/math.Sqrt(20), t.differences(3)))
	r.spacing, r.Exact = t.spacing, r.noise <= tuned.ExactWithin*r.roundingIn(t)
}

// roundingIn is what float64 does to a table, by rounding the outputs and the points.
func (r *ray) roundingIn(t table) float64 {
	slope := r.size(t.differences(1)) / t.spacing
	return dense.Epsilon * (r.size(t.differences(0)) + slope*r.units.Length(r.from.X))
}

// findNoise follows Moré and Wild, "Estimating Computational Noise": on close enough
// points third differences are noise, and then they are no smaller than second ones.
func (r *ray) findNoise(rowsIfNoisy int) (found table, ok bool) {
	least := max(r.units.Resolution(r.from.X), r.leastSpacing)
	spacing := max(cmp.Or(r.spacing, tuned.FirstSpacing), 100*least)
	suspect := r.Spread != nil && !r.Exact
	for attempt := 0; attempt < maxAttempts && r.h.Running(); attempt++ {
		spacing = min(spacing, r.length/longTable)
		t := r.tabulate(spacing, shortTable)
		if levels := t.levels(); levels < shortTable {
			// The outputs are too coarse to show anything at this spacing.
			if ok || spacing >= r.length/longTable {
				r.isLevel = !ok && levels == 1 && rowsIfNoisy == shortTable
				break
			}
			// The factors are not round, so that no spacing falls in step with the rounding.
			spacing, suspect = spacing*4.3, true
			if levels == 1 {
				spacing *= 9.7
			}
			continue
		}
		if suspect || !(r.size(t.differences(3)) <= tuned.ExactWithin*r.roundingIn(t)) {
			t = r.extend(t, rowsIfNoisy)
		}
		if t.hasFailed() {
			break
		}
		r.accept(t)
		if ok && r.noise < r.size(found.differences(3))/1e4 && found.spacing*max(found.ratio(r, 1), found.ratio(r, 2)) < tuned.NarrowFeature {
			r.units.feature = min(found.spacing*max(found.ratio(r, 2), 1), t.spacing*t.ratio(r, 1))
		}
		// Changes that curve, or are as large as the outputs themselves, may come from a feature that is narrower than the spacing.
		mayBeTooWide := !ok && !r.h.Random && (r.noise > r.size(r.from.Y)/100 || t.curves(r))
		found, ok = t, true
		if r.Exact || spacing <= least || t.ratio(r, 2) < 3 && t.alternates() && !mayBeTooWide {
			break
		}
		// Smooth third differences fall with the cube of the spacing.
		spacing = max(spacing*min(math.Cbrt(r.roundingIn(t)/r.noise), 0.1), least)
	}
	return found, ok
}

// findCurvature looks for a spacing at which the second difference stands clear of the noise and is still local.
func (r *ray) findCurvature() {
	const distinct, aim, local = tuned.DistinctBend, 10 * tuned.DistinctBend, 100 * tuned.DistinctBend // in units of the noise
	noise, resolution := max(r.noise, r.roundingOf(r.size(r.from.Y))), r.units.Resolution(r.from.X)
	spacing := 100 * r.spacing
	if r.Curvature > 0 {
		spacing = max(r.reach(aim*noise), r.spacing)
	}
	r.Curvature = noise / (spacing * spacing)
	tooSmall, tooLarge := 0.0, math.Inf(1)
	for attempt := 0; attempt < maxAttempts && r.h.Running(); attempt++ {
		spacing = min(spacing, r.length/2)
		t := r.tabulate(spacing, 3)
		first, second := r.size(dense.Minus(t.rows[1], t.rows[0])), r.size(t.differences(2))
		if dense.Failed(second) {
			spacing /= 3
			continue
		}
		noise := max(noise, r.roundingOf(r.size(t.rows[2])))
		r.Curvature = max(second, noise) / (spacing * spacing)
		switch {
		case second < distinct*noise && first > 1e12*noise:
			// No curvature shows, so assume one that ends the slope within a modest step.
			r.Curvature = first / (spacing * spacing) / tuned.StraightSteps
			return
		case second < distinct*noise && spacing < r.length/2:
			tooSmall, spacing = spacing, spacing*min(math.Sqrt(aim*noise/second), 30)
		case second < max(local*noise, first) || spacing <= resolution:
			return
		default:
			tooLarge, spacing = spacing, max(spacing*math.Sqrt(aim*noise/second), resolution)
		}
		if spacing <= tooSmall || spacing >= tooLarge {
			spacing = math.Sqrt(tooSmall * tooLarge)
		}
	}
}

// AllowForRipples measures the noise again from further apart. Ripples that passed for the function itself then count as noise.
func (g *Gauge) AllowForRipples(p history.Point) {
	g.leastSpacing = floats.Min(dense.Over(g.units.Reach(p.X, 1e-6), g.units.Of))
	g.MeasureCurvature(p)
}
