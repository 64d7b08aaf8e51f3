package measure

import (
	"math"
	"runtime"
	"slices"

	"github.com/bfml/bfml/optim/internal/dense"
	"github.com/bfml/bfml/optim/internal/history"
	"github.com/bfml/bfml/optim/internal/tuned"
)

// differences is what a gauge remembers between one set of slopes and the next.
type differences struct {
	// stretch multiplies the step of a variable that showed no effect. It is nil until one has.
	stretch []float64
	// Unfelt lists the variables that showed no effect at the usual step, when slopes were last measured.
	Unfelt []int
	// next is the variable that is first in turn, where the budget does not allow all.
	next int
	// lastX is where slopes were last measured.
	lastX []float64
}

// A missing slope would spoil the curvature learnt from them, so a failed probe is tried again at these
// multiples of the step, and in the end on one side only.
var retries = []float64{1, -0.9, 0.8, -0.7}

// SlopesPrice is what one set of slopes costs.
func (g *Gauge) SlopesPrice() float64 {
	if price := g.h.OwnSlopesPrice[g.Fidelity]; price > 0 {
		return price
	}
	if g.h.Sparsity == nil {
		return g.h.Price[g.Fidelity] * float64(g.h.Dim)
	}
	return g.h.Price[g.Fidelity] * float64(len(g.groups(dense.Span(0, g.h.Dim))))
}

// Affordable is how many variables' slopes to measure: all, if the budget then leaves room to use them.
func (g *Gauge) Affordable() int {
	left := g.h.Left()
	if left >= g.SlopesPrice()+1 {
		return g.h.Dim
	}
	return min(g.h.Dim, max(1, int(left/2/g.h.Price[g.Fidelity])))
}

// Own stores the objective's own slopes at p, and reports whether it has any.
func (g *Gauge) Own(p history.Point, slopes dense.Matrix) bool {
	return g.h.OwnSlopesPrice[g.Fidelity] > 0 && g.h.Running() && g.h.OwnSlopes(g.Fidelity, p, slopes)
}

// Slopes renews the slopes at p, as far as the budget allows, and reports whether it renewed them all.
// It widens the step of a variable that shows no effect.
func (g *Gauge) Slopes(p history.Point, slopes dense.Matrix) (whole bool) {
	whole = g.Own(p, slopes)
	if !whole {
		if g.Curvature == 0 && (g.h.StatedStep == 0 || g.lastX != nil) {
			g.MeasureNoise(p)
		}
		variables := make([]int, g.Affordable())
		for k := range variables {
			variables[k], g.next = g.next, (g.next+1)%g.h.Dim
		}
		whole = len(variables) == g.h.Dim
		for len(variables) > 0 && g.h.Running() {
			variables = g.widen(p, g.Columns(p, variables, slopes))
		}
		g.lastX = p.X
		g.noteUnfelt(p, slopes)
	}
	for i, exact := range g.h.Linear {
		copy(slopes.Row(i), exact)
	}
	return whole && g.h.Running()
}

// widen returns those of the variables without effect whose steps it has lengthened.
func (g *Gauge) widen(p history.Point, unfelt []int) []int {
	if g.stretch == nil && len(unfelt) > 0 {
		g.stretch = dense.Filled(g.h.Dim, 1)
	}
	widest := tuned.WidestStep
	if len(unfelt) == g.h.Dim && g.h.IsFit() && p.Value > 0 && g.lastX == nil && g.Fidelity == history.HF {
		// The data may dwarf all that the model gives near the start.
		widest = tuned.WidestBlindStep
	}
	step := g.Step(p)
	unfelt = slices.DeleteFunc(unfelt, func(j int) bool { return step*g.stretch[j] >= min(widest, g.h.Range(j)/g.units.Of[j]) })
	for _, j := range unfelt {
		g.stretch[j] = min(g.stretch[j]*tuned.StepWidening, 1.01*widest/step)
	}
	return unfelt
}

// noteUnfelt also gives a variable that only a long step has shown its usual step again, since it may matter more by then.
func (g *Gauge) noteUnfelt(p history.Point, slopes dense.Matrix) {
	g.Unfelt = nil
	if g.stretch == nil {
		return
	}
	step := g.Step(p)
	for j, effect := range slopes.ColumnNorms() {
		if step*g.stretch[j] < tuned.WidestStep/tuned.StepWidening && effect > 0 || g.stretch[j] == 1 {
			continue
		}
		g.Unfelt = append(g.Unfelt, j)
		if effect > 0 {
			g.stretch[j] = 1
		}
	}
}

// groups parts variables into those that can be probed at once, because no output depends on two of them.
func (g *Gauge) groups(variables []int) (groups [][]int) {
	if g.h.Sparsity == nil {
		return slices.Collect(slices.Chunk(variables, 1))
	}
	var taken [][]bool
	for _, j := range variables {
		k := slices.IndexFunc(taken, func(outputs []bool) bool {
			return !slices.ContainsFunc(g.h.Sparsity[j], func(i int) bool { return outputs[i] })
		})
		if k < 0 {
			k, groups, taken = len(groups), append(groups, nil), append(taken, make([]bool, g.h.Width()))
		}
		groups[k] = append(groups[k], j)
		for _, i := range g.h.Sparsity[j] {
			taken[k][i] = true
		}
	}
	return groups
}

// stencil says where each variable is probed. Behind is the point itself for forward differences.
type stencil struct {
	from          history.Point
	ahead, behind []float64
	central       bool
}

func (g *Gauge) newStencil(p history.Point, attempt int) stencil {
	s := stencil{p, slices.Clone(p.X), p.X, g.Widening > 0 && attempt < 2}
	step := g.Step(p)
	if s.central {
		step *= g.Widening
	}
	for j, least := range g.h.Steps(p.X) {
		length := math.Abs(retries[attempt]) * step * g.units.Of[j]
		if g.stretch != nil && g.stretch[j] > 1 {
			length *= g.stretch[j] / max(g.Widening, 1)
		}
		s.ahead[j] += g.h.Inward(p.X, j, math.Copysign(max(length, least), retries[attempt]))
	}
	g.h.Clip(s.ahead)
	if s.central {
		s.behind = dense.Minus(p.X, dense.Minus(s.ahead, p.X))
		g.h.Clip(s.behind)
	}
	return s
}

// place builds the k-th probe of some groups: first all those ahead, and then those behind.
func (s stencil) place(groups [][]int, k int, x []float64) {
	side := s.ahead
	if k >= len(groups) {
		side = s.behind
	}
	copy(x, s.from.X)
	for _, j := range groups[k%len(groups)] {
		x[j] = side[j]
	}
}

func (s stencil) count(groups [][]int) int {
	if s.central {
		return 2 * len(groups)
	}
	return len(groups)
}

// Probes returns up to most of the points that slopes at x would take, for idle workers to start on. The step is that of the point p.
func (g *Gauge) Probes(p history.Point, x []float64, most int) (points [][]float64) {
	if g.h.OwnSlopesPrice[g.Fidelity] > 0 {
		return nil
	}
	p.X = x
	s, groups := g.newStencil(p, 0), g.groups(dense.Span(0, g.h.Dim))
	for k := range min(s.count(groups), most) {
		points = append(points, make([]float64, len(x)))
		s.place(groups, k, points[k])
	}
	return points
}

// Columns renews some variables' slopes at p by differences, and returns the variables that showed no effect.
func (g *Gauge) Columns(p history.Point, variables []int, slopes dense.Matrix) (unfelt []int) {
	outputs := dense.Span(0, g.h.Width())
	for attempt := 0; attempt < len(retries) && len(variables) > 0; attempt++ {
		s, again := g.newStencil(p, attempt), []int(nil)
		// Batches are bounded, so that their outputs take little memory.
		for groups := range slices.Chunk(g.groups(variables), max(g.h.Batch, 1<<20/len(outputs))) {
			answers := g.h.Probe(g.Fidelity, s.count(groups), func(k int, x []float64) { s.place(groups, k, x) })
			for k, group := range groups {
				ahead, behind := answers.Row(k), p.Y
				if s.central {
					behind = answers.Row(len(groups) + k)
				}
				for _, j := range group {
					if g.h.Sparsity != nil {
						outputs = g.h.Sparsity[j]
					}
					d := difference{j, outputs, ahead, behind, s.ahead[j] - s.behind[j]}
					switch {
					case dense.Failed(ahead[0] - behind[0]), attempt == 0 && g.isJump(p, d, slopes):
						again = append(again, j)
					case d.isFelt(p.Y):
						d.store(slopes)
					default:
						d.store(slopes)
						unfelt = append(unfelt, j)
					}
				}
			}
			// Left alone, the collector lets garbage grow as large as all the tables of slopes.
			if len(slopes.Data) > 1<<22 {
				runtime.GC()
			}
		}
		variables, outputs = again, dense.Span(0, g.h.Width())
	}
	return unfelt
}

// difference is the change of some outputs over a step of one variable.
type difference struct {
	variable      int
	outputs       []int
	ahead, behind []float64
	step          float64
}

func (d difference) store(slopes dense.Matrix) {
	for _, i := range d.outputs {
		slopes.Data[i*slopes.Columns+d.variable] = dense.Ratio(d.ahead[i]-d.behind[i], d.step)
	}
}

func (d difference) isFelt(y []float64) bool {
	return slices.ContainsFunc(d.outputs, func(i int) bool {
		return max(math.Abs(d.ahead[i]-y[i]), math.Abs(d.behind[i]-y[i])) > 1e-14*math.Abs(y[i])
	})
}

// isJump reports whether a difference of a fit is far from the slopes measured nearby,
// as happens where an adaptive solver takes one step more.
func (g *Gauge) isJump(p history.Point, d difference, slopes dense.Matrix) bool {
	if g.Exact || !g.h.IsFit() || g.lastX == nil || g.units.Distance(p.X, g.lastX) > tuned.WidestStep {
		return false
	}
	var expected, surprise float64
	for _, i := range d.outputs {
		change := slopes.Data[i*slopes.Columns+d.variable] * d.step
		expected, surprise = math.Hypot(expected, change), math.Hypot(surprise, d.ahead[i]-d.behind[i]-change)
	}
	return expected > 0 && surprise > expected/2+10*g.noise
}

// Along measures the slopes at p along directions of length 1 in units. It returns a row of them for each direction.
func (g *Gauge) Along(p history.Point, directions [][]float64, step float64) dense.Matrix {
	slopes, pending := dense.NewMatrix(len(directions), g.h.Width()), dense.Span(0, len(directions))
	for attempt := 0; attempt < len(retries) && len(pending) > 0; attempt++ {
		chosen := make([][]float64, len(pending))
		for k, i := range pending {
			chosen[k] = directions[i]
		}
		probe := Directional{Fidelity: g.Fidelity, Units: g.units, Step: retries[attempt] * step, Central: g.Widening > 0 && attempt < 2}
		if probe.Central {
			probe.Step *= g.Widening
		}
		found, _ := probe.Slopes(g.h, p, chosen)
		for k, i := range pending {
			copy(slopes.Row(i), found.Row(k))
		}
		pending = slices.DeleteFunc(pending, func(i int) bool { return !dense.Failed(slopes.Row(i)[0]) })
	}
	return slopes
}

// Directional is a way to take differences along dense directions.
type Directional struct {
	Fidelity history.Fidelity
	Units    *Units
	Step     float64
	Central  bool
	// center is scratch.
	center history.Point
}

// Slopes returns a row for each direction, which holds NaN after a failure and is valid until the
// next evaluation. It also reports whether no probe changed an output.
func (d *Directional) Slopes(h *history.History, p history.Point, directions [][]float64) (slopes dense.Matrix, flat bool) {
	if h.Bounded {
		// On a corner neither sign of a dense direction stays inside, so measure from just within.
		reach := math.Abs(d.Step) * dense.Largest(directions...)
		d.center.X = append(d.center.X[:0], p.X...)
		p.X = d.center.X
		moved := h.MakeRoom(p.X, func(j int) float64 { return reach * d.Units.Of[j] })
		if moved && !d.Central {
			d.center.Y = append(d.center.Y[:0], h.Probe(d.Fidelity, 1, func(_ int, x []float64) { copy(x, p.X) }).Data...)
			p.Y = d.center.Y
			h.Clip(p.X)
		}
	}
	n, count, width := len(directions), len(directions), d.Step
	if d.Central {
		count, width = 2*n, 2*d.Step
	}
	answers := h.Probe(d.Fidelity, count, func(k int, x []float64) {
		d.Units.Move(x, p.X, float64(1-2*(k/n))*d.Step, directions[k%n])
	})
	flat = true
	for k := range n {
		ahead, behind := answers.Row(k), p.Y
		if d.Central {
			behind = answers.Row(n + k)
		}
		flat = flat && slices.Equal(ahead, p.Y) && slices.Equal(behind, p.Y)
		for i := range ahead {
			ahead[i] = (ahead[i] - behind[i]) / width
		}
	}
	return answers.Top(n), flat
}
