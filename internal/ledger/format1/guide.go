package format1

import (
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/bfml/bfml/internal/nn/kernels"
)

// guide takes steps on the LF's advice. It minimizes the model LF(x) + tilt·x,
// where the tilt makes up for the difference between the two objectives'
// slopes, and lets HF pick the best point along the model's path. Without an
// LF it is never due.
type guide struct {
	*adaptive
	lf gauge
	// Both gradients as last measured, each part of them at one and the same point.
	hfGradient, lfGradient []float64
	// scale is HF's curvature over LF's, which converts between their units.
	scale float64
	model quasiNewton

	active bool    // in this iteration
	due    float64 // the cost of the run from which the LF is tried again
	losses int     // tries in a row that did not repay their cost

	unjudged ledger
}

// ledger is what guided steps have cost and how much they lowered HF.
type ledger struct{ cost, gain float64 }

const (
	// Own steps gain less each time, so a guided step breaks even at this part of their last rate.
	breakEven = 0.3
	// After a loss, the LF waits until the run has spent this many times its cost; twice that after the next.
	firstWait = 10
	// A random direction may by chance gain as much as this many of own evaluations.
	chanceGain = 10
	// minLeg is about what HF pays to judge a leg of the path.
	minLeg      = 4
	legMemory   = 8
	rateSamples = 6
)

func newGuide(a *adaptive) *guide {
	// With random numbers of its own, an LF that is never followed leaves the run's path as it would be without it.
	rng := rand.New(rand.NewPCG(a.Seed, uint64(low)))
	return &guide{adaptive: a, lf: gauge{run: a.run, fid: low, rng: rng}, due: math.Inf(1)}
}

// gradientCost is the price of one LF gradient.
func (g *guide) gradientCost() float64 {
	if g.LFGradientCost > 0 {
		return g.LFGradientCost
	}
	return g.LFCost * float64(g.dim)
}

// account books what act spends and gains.
func (g *guide) account(act func()) {
	cost, value := g.Cost(), g.fx
	act()
	g.unjudged.cost += g.Cost() - cost
	g.unjudged.gain += value - g.fx
}

// begin measures the LF. With now, it follows the LF as it is, before anything has been paid for HF's gradient.
func (g *guide) begin(now bool) {
	if g.LFCost == 0 || g.gradientCost() >= float64(g.dim) {
		return
	}
	g.hfGradient, g.lfGradient = make([]float64, g.dim), make([]float64, g.dim)
	g.account(func() {
		// A gradient that the budget barely covers would leave nothing to show for it.
		if g.calibrate() && now && g.gradientCost() < g.FirstBudget/2 {
			g.follow(g.sampleRate)
		}
	})
}

// calibrate measures the LF at the current point, and reports whether it varies there.
func (g *guide) calibrate() bool {
	value := g.value(low, g.x)
	if failed(value) || !g.lf.measure(g.x, value) {
		return false
	}
	if g.scale == 0 {
		g.scale = g.hf.curvature / g.lf.curvature
	}
	return true
}

// decide settles whether the coming iteration is guided.
func (g *guide) decide() {
	g.active = g.Cost() >= g.due
	if g.active && g.losses > 0 {
		g.account(func() { g.active = g.calibrate() })
	}
}

// advise follows the LF if the iteration is guided, and reports whether it is.
// It then judges what the LF gave against the iteration's gain and cost so far.
func (g *guide) advise(gain, cost float64) (guided bool) {
	if g.unjudged.cost == 0 {
		return false
	}
	if g.active {
		cost -= g.unjudged.cost
	}
	rate := gain / cost
	if g.active {
		g.account(func() { g.follow(func() float64 { return rate }) })
	}
	if g.unjudged.gain > max(breakEven*rate*g.unjudged.cost, 0) {
		g.losses, g.due = 0, 0
	} else {
		g.losses, g.due = g.losses+1, g.Cost()+g.unjudged.cost*firstWait*math.Pow(2, float64(g.losses))
	}
	g.unjudged = ledger{}
	return g.active
}

// measureLF sets gradient to LF's gradient at x.
func (g *guide) measureLF(x []float64, value func() float64, gradient []float64) {
	if g.LFGradientCost == 0 {
		g.lf.partials(x, value(), g.shape, 0, gradient)
		return
	}
	clear(gradient)
	copy(gradient, g.LFGradient(x))
}

func (g *guide) currentLF() float64 { return g.value(low, g.x) }

// witnessGradient pairs HF's gradient at the current point with LF's.
func (g *guide) witnessGradient(gradient []float64) {
	if g.active {
		copy(g.hfGradient, gradient)
		g.account(func() { g.measureLF(g.x, g.currentLF, g.lfGradient) })
	}
}

// witnessBlock does the same within one block of a sweep.
func (g *guide) witnessBlock(block [][]float64, slopes []float64) {
	if !g.active {
		return
	}
	lfSlopes := make([]float64, len(block))
	g.account(func() {
		if g.LFGradientCost == 0 {
			g.lf.slopesAlong(g.x, g.currentLF(), block, lfSlopes)
			return
		}
		g.measureLF(g.x, g.currentLF, g.direction)
		for i, u := range block {
			lfSlopes[i] = kernels.Dot(u, g.direction)
		}
	})
	for i, u := range block {
		kernels.Axpy(slopes[i]-kernels.Dot(u, g.hfGradient), u, g.hfGradient)
		kernels.Axpy(lfSlopes[i]-kernels.Dot(u, g.lfGradient), u, g.lfGradient)
	}
}

// follow walks the model's path in legs of doubling cost, for at most the cost
// of an HF gradient, while the legs break even with ownRate, a decrease per unit of cost.
func (g *guide) follow(ownRate func() float64) {
	path, legs := newModelPath(g), memory{size: legMemory}
	begin, origin, originValue := g.Cost(), slices.Clone(g.x), g.fx
	end := begin + float64(g.dim)
	for going := !failed(path.lfValue); going && g.running(); {
		legBegin, legValue, leg := g.Cost(), g.fx, slices.Clone(path.at)
		legEnd := min(legBegin+max(legBegin-begin, minLeg), end)
		for going = path.advance(); going && g.Cost()+g.gradientCost()/2 < legEnd; {
			going = path.advance()
		}
		g.tryLeg(&legs, floats.SubTo(leg, leg, path.at))
		gain, cost := legValue-g.fx, g.Cost()-legBegin
		if going = going && g.Cost()+minLeg < end; !going && legBegin > begin {
			break
		}
		rate := ownRate()
		if gain > max(breakEven*rate*cost, 0) {
			continue
		}
		if legBegin == begin && gain < chanceGain*rate {
			// Any direction lowers HF a little, but a stray one adds error where HF is flat and slow to mend.
			copy(g.x, origin)
			g.fx = originValue
		}
		break
	}
	g.rescale(origin, originValue)
}

// tryLeg lets HF choose how far to go along a leg of the path, and along the legs before it.
func (g *guide) tryLeg(legs *memory, leg []float64) {
	if isZero(leg) {
		return
	}
	start, startValue := slices.Clone(g.x), g.fx
	// The step is taken even uphill, since absorb searches the whole line.
	g.move(leg, 1)
	legs.absorb(g.adaptive, start, startValue)
}

// rescale compares the two objectives' curvatures along the step from origin.
func (g *guide) rescale(origin []float64, originValue float64) {
	gain := originValue - g.fx
	if gain <= 100*g.hf.noise(g.fx) {
		return
	}
	lf := g.valuesAlong(low, floats.SubTo(origin, g.x, origin), []float64{0, 0.5, 1})
	// HF is at its minimum along the step, so its second difference is half its gain.
	if scale := gain / 2 / (lf[0] - 2*lf[1] + lf[2]); isPositive(scale) {
		g.scale = scale
	}
}

// sampleRate estimates the rate of own steps before any was made, from a few random slopes of HF.
func (g *guide) sampleRate() float64 {
	count := min(g.dim/10+1, rateSamples)
	directions, slopes := newMatrix(count, g.dim).rows, make([]float64, count)
	drawHaar(g.lf.rng, directions)
	for i := range g.lower {
		if g.atBound(g.x, i) {
			for _, u := range directions {
				u[i] = 0
			}
		}
	}
	g.hf.slopesAlong(g.x, g.fx, directions, slopes)
	return kernels.Dot(slopes, slopes) / float64(count) / (2 * g.hf.curvature)
}
