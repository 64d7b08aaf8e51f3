package step

import (
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/bfml/bfml/internal/nn/kernels"
	"github.com/bfml/bfml/optim/internal/dense"
	"github.com/bfml/bfml/optim/internal/history"
	"github.com/bfml/bfml/optim/internal/tuned"
)

// twinPath is L-BFGS on the corrected LF, from the current point. It evaluates only the LF, and keeps its scale.
type twinPath struct {
	*lineGuide
	tilt     []float64
	at       history.Point // with the LF's value
	decrease float64       // of the corrected LF so far
	slopes   dense.Matrix
	step     []float64
}

func newTwinPath(g *lineGuide) *twinPath {
	// The pairs stay true under a new tilt; the last gradient does not.
	g.newton.x = nil
	return &twinPath{
		lineGuide: g, at: g.lfAt(slices.Clone(g.Here.X)), tilt: dense.Scaled(1/g.twin.Gain[0], g.twin.Tilt.Data),
		slopes: dense.NewMatrix(1, g.Dim), step: make([]float64, g.Dim),
	}
}

// advance makes one iteration, and reports whether the corrected LF fell.
func (p *twinPath) advance() bool {
	p.measureLF(p.at.X, func([]float64) history.Point { return p.at }, p.slopes)
	gradient := p.slopes.Data
	floats.Add(gradient, p.tilt)
	floats.Mul(gradient, p.Units.Of)
	p.newton.observe(p.lineDescent, p.at.X, gradient)

	x, lfValues := make([]float64, p.Dim), map[float64]float64{}
	change := func(step float64) float64 {
		p.Units.Move(x, p.at.X, -step, p.step)
		lfValues[step] = p.Value(history.LF, x)
		return lfValues[step] - p.at.Value + kernels.Dot(p.tilt, floats.SubTo(x, x, p.at.X))
	}
	noise := p.twin.LF.Noise(p.at.Value)
	best := p.newton.descend(p.lineDescent, p.twin.LF.Curvature, p.step, func(slope float64) lineSample {
		search := parabolicSearch{along: change, slope: slope, noise: noise, worth: p.worth()}
		return search.from(1)
	})
	if best.step == 0 || -best.value <= max(noise, tuned.LeastGain*p.decrease) {
		return false
	}
	p.Units.Move(p.at.X, p.at.X, -best.step, p.step)
	p.Clip(p.at.X)
	p.at, p.decrease = p.PointOf(p.at.X, []float64{lfValues[best.step]}), p.decrease-best.value
	return true
}
