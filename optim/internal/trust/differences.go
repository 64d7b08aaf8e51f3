package trust

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// function is what a descent works on.
type function interface {
	at(points ...[]float64) []point
	// measure stores the slopes at p, and reports whether it renewed them all.
	measure(p point, slopes matrix) (whole bool)
	// noise is the error of each output, or nil if none is known, and the step of differences that suits it.
	noise() (spread []float64, step float64)
}

// differences measures a simulator's slopes.
type differences struct {
	*space
	Simulator
	spread   []float64 // each output's noise
	step     float64   // of forward differences, in units; 0 until the noise is gauged
	central  bool
	widening []float64 // of the step, for a variable that showed no effect
	next     int       // the variable that is first in turn, where the budget does not allow all
	failures int
}

const (
	finestStep   = 0x1p-26
	widestStep   = 0.1
	firstSpacing = math.Pi * 3e-6 // not round, so that outputs do not look rounded
)

func newDifferences(s *space, simulator Simulator) *differences {
	return &differences{space: s, Simulator: simulator, widening: filled(len(s.Start), 1)}
}

func (d *differences) noise() ([]float64, float64) { return d.spread, d.step }

func (d *differences) at(xs ...[]float64) []point {
	points := make([]point, len(xs))
	for k, y := range d.Simulator.Outputs(xs) {
		if points[k] = (point{x: xs[k], y: y}); y == nil && d.Running() {
			d.failures++
		}
	}
	return points
}

// gauge measures the noise at p as a third difference, and chooses the step that suits it.
func (d *differences) gauge(p point) {
	direction := make([]float64, len(p.x))
	for j, step := range d.Steps(p.x) {
		if step == 0 {
			direction[j] = d.inward(p.x, j, d.unit[j]*math.Copysign(0.5+d.Rand().Float64()/2, d.Rand().NormFloat64()))
		}
	}
	length := norm(over(direction, d.unit))
	along := func(h float64) []float64 {
		return floats.AddScaledTo(make([]float64, len(p.x)), p.x, h/length, direction)
	}
	blur := 0.0 // the noise, as the distance over which the outputs change as much
	for h := firstSpacing; length > 0 && h < widestStep && d.Running(); h *= 20 {
		line := d.at(along(h), along(2*h), along(3*h))
		if slices.ContainsFunc(line, func(q point) bool { return q.y == nil }) {
			// The point may lie on the edge of where the simulator works.
			floats.Scale(-1, direction)
			continue
		}
		change := minus(line[2].y, p.y)
		if h == firstSpacing && d.step == 0 && d.isTooFar(p, line[0]) && d.narrowUnits(p) {
			d.gauge(p)
			return
		}
		d.spread = floats.AddScaledTo(make([]float64, len(change)), change, -3, minus(line[1].y, line[0].y))
		floats.Scale(1/math.Sqrt(20), d.spread)
		blur = 0
		for _, part := range [][2]int{{0, d.Terms}, {d.Terms, len(p.y)}} {
			if noise := norm(d.spread[part[0]:part[1]]); noise > 0 {
				blur = max(blur, 3*h*min(1, noise/norm(change[part[0]:part[1]])))
			}
		}
		if norm(change) > 0 && blur < h/5 {
			break
		}
	}
	d.step = clamp(math.Sqrt(max(blur, d.Precision())), finestStep, widestStep)
}

// isTooFar reports whether a fit's terms differ so much at q that it cannot count as close to p.
func (g Goal) isTooFar(p, q point) bool {
	return g.isFit() && (q.y == nil || floats.Distance(p.y[:g.Terms], q.y[:g.Terms], 2) > 0.01*norm(p.y[:g.Terms]))
}

// narrowUnits finds the size of variables that start at 0, which says nothing of it. It reports whether any was too wide.
func (d *differences) narrowUnits(p point) (narrowed bool) {
	for j, step := range d.Steps(p.x) {
		for unit := d.unit[j]; p.x[j] == 0 && step == 0 && !d.Logarithmic[j] && unit > 1e-20; unit /= 1000 {
			x := slices.Clone(p.x)
			if x[j] = d.inward(x, j, firstSpacing*unit); !d.isTooFar(p, d.at(x)[0]) {
				if unit < d.unit[j] {
					d.unit[j], d.size[j], narrowed = unit/100, unit/100, true
				}
				break
			}
		}
	}
	return narrowed
}

// inward returns a move like h of variable j that stays within its bounds.
func (s *space) inward(x []float64, j int, h float64) float64 {
	low, high := s.Lower[j]-x[j], s.Upper[j]-x[j]
	ahead, back := clamp(h, low, high), clamp(-h, low, high)
	if math.Abs(back) > math.Abs(ahead) {
		return back
	}
	return ahead
}

// affordable is how many variables' slopes to measure: all, if the budget then leaves room to use them.
func (d *differences) affordable() int {
	n, left := len(d.Start), d.left()
	if left >= float64(n)*d.Simulator.Cost+1 {
		return n
	}
	return min(n, max(1, int(left/2/d.Simulator.Cost)))
}

func (d *differences) measure(p point, slopes matrix) (whole bool) {
	if d.step == 0 {
		d.gauge(p)
	}
	variables := make([]int, d.affordable())
	for k := range variables {
		variables[k], d.next = d.next, (d.next+1)%len(p.x)
	}
	whole = len(variables) == len(p.x)
	// Batches are bounded, so that their outputs take little memory.
	for batch := range slices.Chunk(variables, max(d.Batch, 1<<20/len(p.y))) {
		for len(batch) > 0 && d.Running() {
			batch = d.measureColumns(p, batch, slopes)
		}
	}
	for i, exact := range d.Linear {
		copy(slopes.row(i), exact)
	}
	return whole && d.Running()
}

// measureColumns returns the variables that showed no effect, and deserve a wider step.
func (d *differences) measureColumns(p point, variables []int, slopes matrix) (again []int) {
	step, least := d.step, d.Steps(p.x)
	if d.central {
		step = math.Pow(step, 2.0/3)
	}
	moved := func(j int, h float64) []float64 {
		x := slices.Clone(p.x)
		x[j] += h
		d.Clip(x)
		return x
	}
	var xs [][]float64
	for _, j := range variables {
		h := max(min(step*d.widening[j], widestStep)*d.unit[j], least[j], 1e-14*math.Abs(p.x[j]))
		xs = append(xs, moved(j, d.inward(p.x, j, h)))
	}
	ahead, behind := d.at(xs...), slices.Repeat([]point{p}, len(variables))

	var reversed []int
	xs = nil
	for k, j := range variables {
		if x := moved(j, p.x[j]-ahead[k].x[j]); (d.central || ahead[k].y == nil) && x[j] != p.x[j] {
			reversed, xs = append(reversed, k), append(xs, x)
		}
	}
	for i, q := range d.at(xs...) {
		if q.y != nil {
			behind[reversed[i]] = q
		}
	}

	for k, j := range variables {
		a, b := ahead[k], behind[k]
		if a.y == nil {
			a = p
		}
		if a.x[j] == b.x[j] {
			continue
		}
		felt := false
		for i, y := range a.y {
			slopes.row(i)[j] = (y - b.y[i]) / (a.x[j] - b.x[j])
			felt = felt || max(math.Abs(y-p.y[i]), math.Abs(b.y[i]-p.y[i])) > 1e-14*math.Abs(y)
		}
		if !felt && step*d.widening[j] < widestStep {
			d.widening[j] *= 3000
			again = append(again, j)
		} else if felt && step*d.widening[j] > widestStep/3000 {
			d.widening[j] = 1
		}
	}
	return again
}
