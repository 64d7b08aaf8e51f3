package trust

import (
	"math"
	"runtime"
	"slices"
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
	widenBy      = 3000
	widestStep   = 0.1
	firstSpacing = math.Pi * 3e-6 // not round, so that outputs do not look rounded
)

func newDifferences(s *space, simulator Simulator) *differences {
	return &differences{space: s, Simulator: simulator, widening: filled(len(s.Start), 1)}
}

func (d *differences) noise() ([]float64, float64) { return d.spread, d.step }

func (d *differences) at(xs ...[]float64) []point {
	points := make([]point, len(xs))
	for k, y := range d.Outputs(xs) {
		if points[k] = (point{x: xs[k], y: y}); y == nil && d.Running() {
			d.failures++
		}
	}
	return points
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
	if left >= float64(n)*d.Cost+1 {
		return n
	}
	return min(n, max(1, int(left/2/d.Cost)))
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
		// Left alone, the collector lets garbage grow as large as all the tables of slopes.
		if len(slopes.data) > 1<<22 {
			runtime.GC()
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

	for k := range ahead {
		if ahead[k].y == nil {
			ahead[k] = p
		}
	}
	felt := make([]bool, len(variables))
	for i, y := range p.y {
		row := slopes.row(i)
		for k, j := range variables {
			if a, b := &ahead[k], &behind[k]; a.x[j] != b.x[j] {
				row[j] = (a.y[i] - b.y[i]) / (a.x[j] - b.x[j])
				felt[k] = felt[k] || max(math.Abs(a.y[i]-y), math.Abs(b.y[i]-y)) > 1e-14*math.Abs(y)
			}
		}
	}
	for k, j := range variables {
		switch wide := step * d.widening[j]; {
		case felt[k] && wide > widestStep/widenBy:
			d.widening[j] = 1
		case !felt[k] && wide < widestStep && ahead[k].x[j] != behind[k].x[j]:
			d.widening[j] *= widenBy
			again = append(again, j)
		}
	}
	return again
}
