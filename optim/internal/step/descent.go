package step

import (
	"math"
	"slices"

	"github.com/bfml/bfml/optim/internal/dense"
	"github.com/bfml/bfml/optim/internal/history"
	"github.com/bfml/bfml/optim/internal/measure"
	"github.com/bfml/bfml/optim/internal/tuned"
)

// Lines says what a descent along lines may do beside L-BFGS.
type Lines struct {
	Sweeps     bool // where the curvature favours them
	OnlySweeps bool // never give way to L-BFGS
	Guided     bool // steps on the LF's advice
	Units      bool // measure the variables' units first
}

// lineDescent minimizes one number along lines. Its directions and slopes are in units, and each iteration costs about one gradient.
type lineDescent struct {
	*Search
	gaugedGain float64 // the decrease in an iteration when the noise was last measured
	stalls     int     // iterations in a row that gained nothing
}

// lineStepper makes a descent's own steps.
type lineStepper interface {
	// step moves on, and shows the guide the slopes that it measures.
	step(g *lineGuide)
	// settle follows a guided step, in an iteration that began at startValue.
	settle(startValue float64)
}

// Descend alternates steps along HF's own slopes with steps that follow the LF, while those repay their cost.
func Descend(s *Search, how Lines) Outcome {
	if !s.levelled {
		s.levelled, s.uneven = true, s.Units.Level()
		s.HF.Forget()
	}
	how.Units = (how.Units || s.uneven) && s.OwnSlopesPrice[history.HF] == 0
	if how.Units {
		s.HF.MeasureUnits(s.Here)
	}
	for {
		end, rescaled := descendInTheseUnits(s, how)
		if !rescaled {
			return Outcome{End: s.ended(end)}
		}
		how.Sweeps, how.Units = false, true
	}
}

// descendInTheseUnits also reports whether it ended because it has changed the variables' units.
func descendInTheseUnits(s *Search, how Lines) (end End, rescaled bool) {
	s.HF.Widening = s.HF.FirstWidening()
	varies := s.HF.MeasureCurvature(s.Here)
	if !varies {
		return Slowed, false
	}
	d := &lineDescent{Search: s, gaugedGain: math.Inf(1)}
	g := newLineGuide(d)
	own := d.begin(g, how)
	recent := newTrend(2, s.Here.Value)
	for pace := s.newPace(tuned.DescentWindow, tuned.DescentSlowShare, s.Here.Value); d.stalls < tuned.MostStalls && pace.goesOn(); pace.add(s.Here.Value) {
		start, startCost := s.Current(), s.Cost()
		g.decide()
		own.step(g)
		g.advise(start.Value-s.Here.Value, s.Cost()-startCost)
		if g.active {
			own.settle(start.Value)
		}
		recent.add(s.Here.Value)
		if recent.left < s.Rule.Target(s.Here.Value) {
			break
		}
		d.review(start)
		switch method := own.(type) {
		case *sweeper:
			if method.isFinished() && !how.OnlySweeps {
				own, d.stalls = &gradientStepper{lineDescent: d}, 0
			}
		case *gradientStepper:
			if method.uneven && (!how.Units || method.gradients > 1) {
				rescaled = s.HF.MeasureUnits(s.Here)
			}
		}
		if rescaled {
			return Slowed, true
		}
	}
	if method, ok := own.(*gradientStepper); ok && method.isLevel() {
		return Level, false
	}
	return Slowed, false
}

// begin tries the LF and chooses the kind of own steps, whichever is cheaper first.
func (d *lineDescent) begin(g *lineGuide, how Lines) lineStepper {
	// A sweep takes a step after every few evaluations, which leaves parallel workers idle.
	sweeps := how.Sweeps && d.Batch == 1 && d.stiffnessSamples() > 0 && d.OwnSlopesPrice[history.HF] == 0
	guided := how.Guided && d.WhyLFCannotPay() == ""
	lfFirst := !sweeps || d.slopesPrice(history.LF) <= d.stiffnessCost()
	if guided && lfFirst {
		g.begin(true)
	}
	stiff := math.NaN()
	if sweeps {
		stiff = d.stiffDirections()
	}
	if guided && !lfFirst {
		// With few stiff directions, one small block of a sweep gains about as much as a step along any gradient.
		g.begin(!(stiff < tuned.FewStiff))
	}
	if stiff <= tuned.MostStiffShare*float64(d.Dim) || how.OnlySweeps {
		return newSweeper(d, stiff)
	}
	return &gradientStepper{lineDescent: d}
}

// review counts a stall, and keeps the differences accurate enough for the gain of the iteration since start.
func (d *lineDescent) review(start history.Point) {
	gain := start.Value - d.Here.Value
	d.stalls++
	if gain > 3*d.Noise() && !d.isResolved(func(j int) float64 { return 100 * math.Abs(start.X[j]-d.Here.X[j]) }) {
		d.stalls = 0
	}
	if d.OwnSlopesPrice[history.HF] > 0 {
		return
	}

	// A forward difference wastes about twice the noise on each direction.
	waste := func() float64 { return 2 * float64(d.Dim) * d.Noise() }
	if d.stalls > 0 || gain < 1000*waste() && gain < d.gaugedGain/100 {
		// With random noise, the value that won a line search is likely a lucky one.
		if d.Random {
			value := d.valueAt(d.Here.X)
			if !dense.Failed(value) {
				d.setValue(value)
			}
		}
		d.gaugedGain = gain
		d.HF.MeasureCurvature(d.Here)
	}
	if d.HF.Widening > 0 || d.stalls > 0 || gain < 3*waste() {
		// The cube-root rule, with the decrease so far as the scale of f; wider still after each stall.
		widening := math.Pow(max((d.Start.Value-d.Here.Value)/d.Noise(), 1), 1.0/6)
		d.HF.Widening = min(widening*math.Pow(2, float64(d.stalls)), tuned.MostWidening)
	}
}

// worth is the part of a line search's decrease that justifies one more
// evaluation: a tenth of what each evaluation of the gradient gave.
func (d *lineDescent) worth() float64 { return 0.1 / d.slopesPrice(history.HF) }

// slopesAlong measures the slopes at p along unit directions.
func slopesAlong(g *measure.Gauge, p history.Point, directions [][]float64) []float64 {
	slopes := g.Along(p, directions, g.Step(p)).Data
	dense.ZeroFailed(slopes)
	return slopes
}

// valueAlong evaluates HF a step against a direction.
func (d *lineDescent) valueAlong(direction []float64, step float64) float64 {
	d.Units.Move(d.trial, d.Here.X, -step, direction)
	return d.Value(history.HF, d.trial)
}

// valuesAlong is valueAlong for several steps in one batch.
func (d *lineDescent) valuesAlong(fid history.Fidelity, direction, steps []float64) []float64 {
	return slices.Clone(d.Values(fid, len(steps), func(k int, x []float64) { d.Units.Move(x, d.Here.X, -steps[k], direction) }))
}

// moveAlong moves to a sample of the line against direction.
func (d *lineDescent) moveAlong(direction []float64, to lineSample) {
	d.Units.Move(d.Here.X, d.Here.X, -to.step, direction)
	d.Clip(d.Here.X)
	d.setValue(to.value)
}

// searchAlong prepares a search of HF from the current point against direction.
func (d *lineDescent) searchAlong(direction []float64, slope float64) *parabolicSearch {
	search := &parabolicSearch{
		along: func(step float64) float64 { return d.valueAlong(direction, step) },
		start: d.Here.Value, slope: slope, noise: d.Noise(), worth: d.worth(),
	}
	if d.Places() > 1 {
		search.width = min(d.Places(), max(d.Dim/3, tuned.MostLineSamples/2))
		search.alongMany = func(steps []float64) []float64 { return d.valuesAlong(history.HF, direction, steps) }
	}
	return search
}
