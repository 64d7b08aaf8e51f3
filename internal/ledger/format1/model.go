package format1

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/bfml/bfml/internal/nn/kernels"
)

// modelPath is L-BFGS on the guide's model, from the current point. It evaluates only the LF.
type modelPath struct {
	*guide
	tilt           []float64
	at             []float64
	lfValue        float64
	decrease       float64 // of the model so far
	gradient, step []float64
}

func newModelPath(g *guide) *modelPath {
	p := &modelPath{
		guide: g, at: slices.Clone(g.x), lfValue: g.currentLF(),
		tilt: make([]float64, g.dim), gradient: make([]float64, g.dim), step: make([]float64, g.dim),
	}
	floats.Sub(floats.ScaleTo(p.tilt, 1/g.scale, g.hfGradient), g.lfGradient)
	// The model's pairs stay true under a new tilt; its last gradient does not.
	g.model.x = nil
	return p
}

// The model is only an approximation, so an iteration that adds this part to its decrease is the last.
const modelTolerance = 1e-6

// advance makes one iteration, and reports whether the model fell.
func (p *modelPath) advance() bool {
	p.measureLF(p.at, func() float64 { return p.lfValue }, p.gradient)
	floats.Add(p.gradient, p.tilt)
	p.model.observe(p.adaptive, p.at, p.gradient)

	point, lfValues := make([]float64, p.dim), map[float64]float64{}
	change := func(step float64) float64 {
		if !isFinite(floats.AddScaledTo(point, p.at, -step, p.step)) {
			return math.NaN()
		}
		lfValues[step] = p.value(low, point)
		return lfValues[step] - p.lfValue + kernels.Dot(p.tilt, floats.SubTo(point, point, p.at))
	}
	noise := p.lf.noise(p.lfValue)
	best, ok := p.model.descend(p.adaptive, p.lf.curvature, p.step, func(slope float64) lineSample {
		search := parabolicSearch{along: change, slope: slope, noise: noise, worth: p.worth()}
		return search.from(1)
	})
	if !ok || -best.value <= max(noise, modelTolerance*p.decrease) {
		return false
	}
	floats.AddScaled(p.at, -best.step, p.step)
	p.clip(p.at)
	p.lfValue, p.decrease = lfValues[best.step], p.decrease-best.value
	return true
}
