package step

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/bfml/bfml/internal/nn/kernels"
	"github.com/bfml/bfml/optim/internal/dense"
	"github.com/bfml/bfml/optim/internal/history"
	"github.com/bfml/bfml/optim/internal/model"
	"github.com/bfml/bfml/optim/internal/tuned"
)

// lineGuide takes steps on the LF's advice in a descent along lines. It runs L-BFGS on the
// corrected LF, and lets HF pick the best point along that path. Until it has begun it is never due.
type lineGuide struct {
	*lineDescent
	twin   *model.Corrected
	newton quasiNewton
	// scaled is set once the twin's gain is HF's curvature over the LF's, which converts between their units.
	scaled bool

	active bool    // in this iteration
	due    float64 // the cost of the run from which the LF is tried again
	losses int     // tries in a row that did not repay their cost

	unjudged Account
}

func newLineGuide(d *lineDescent) *lineGuide { return &lineGuide{lineDescent: d, due: math.Inf(1)} }

// account books what act spends and gains.
func (g *lineGuide) account(act func()) {
	cost, value := g.Cost(), g.Here.Value
	act()
	for _, a := range []*Account{&g.Guided, &g.unjudged} {
		a.Cost += g.Cost() - cost
		a.Gain += value - g.Here.Value
	}
}

// begin measures the LF. With now, it follows the LF as it is, before anything has been paid for HF's gradient.
func (g *lineGuide) begin(now bool) {
	g.twin = model.NewCorrected(g.History, g.Units)
	g.account(func() {
		varies := g.calibrate()
		// A gradient that the budget barely covers would leave nothing to show for it.
		if varies && now && g.twin.LF.SlopesPrice() < g.Budget/2 {
			g.follow(g.sampleRate)
		}
	})
}

// lfAt pays for the LF at x, which it does not copy.
func (g *lineGuide) lfAt(x []float64) history.Point {
	return g.PointOf(x, []float64{g.Value(history.LF, x)})
}

// calibrate measures the LF at the current point, and reports whether it varies there.
func (g *lineGuide) calibrate() (varies bool) {
	if p := g.lfAt(g.Here.X); !p.Failed() {
		varies = g.twin.LF.MeasureCurvature(p)
	}
	if varies && !g.scaled {
		g.twin.Gain[0], g.scaled = g.HF.Curvature/g.twin.LF.Curvature, true
	}
	return varies
}

// decide settles whether the coming iteration is guided.
func (g *lineGuide) decide() {
	g.active = g.Cost() >= g.due
	if g.active && g.losses > 0 {
		g.account(func() { g.active = g.calibrate() })
	}
}

// advise follows the LF if the iteration is guided. It then judges what the LF gave against the iteration's gain and cost so far.
func (g *lineGuide) advise(gain, cost float64) {
	if g.unjudged.Cost == 0 {
		return
	}
	rate := gain / cost
	if g.active {
		rate = gain / (cost - g.unjudged.Cost)
		g.account(func() { g.follow(func() float64 { return rate }) })
	}
	if g.unjudged.repays(rate) {
		g.losses, g.due = 0, 0
	} else {
		g.losses, g.due = g.losses+1, g.Cost()+g.unjudged.Cost*tuned.FirstWait*math.Pow(2, float64(g.losses))
	}
	g.unjudged = Account{}
}

// repays reports whether guided steps broke even with own ones, which gain at the given rate for each unit of cost.
func (a Account) repays(ownRate float64) bool { return a.Gain > max(tuned.BreakEven*ownRate*a.Cost, 0) }

// measureLF stores the LF's gradient at x. Differences need the LF's value there.
func (g *lineGuide) measureLF(x []float64, at func([]float64) history.Point, slopes dense.Matrix) {
	clear(slopes.Data)
	if g.OwnSlopesPrice[history.LF] > 0 {
		g.twin.LF.Own(history.Point{X: x, Y: []float64{0}}, slopes)
	} else if p := at(x); !p.Failed() {
		g.twin.LF.Columns(p, dense.Span(0, g.Dim), slopes)
	}
}

// witnessSlopes makes the twin's gradient at the current point HF's.
func (g *lineGuide) witnessSlopes(slopes dense.Matrix) {
	if g.active {
		g.account(func() { g.measureLF(g.Here.X, g.lfAt, g.twin.LFSlopes) })
		g.twin.Match(slopes)
	}
}

// witnessBlock does the same within one block of a sweep.
func (g *lineGuide) witnessBlock(block [][]float64, slopes []float64) {
	if !g.active {
		return
	}
	lfSlopes := make([]float64, len(block))
	g.account(func() {
		if g.OwnSlopesPrice[history.LF] > 0 {
			g.measureLF(g.Here.X, g.lfAt, dense.Matrix{Data: g.direction, Columns: g.Dim})
			floats.Mul(g.direction, g.Units.Of)
			for k, u := range block {
				lfSlopes[k] = kernels.Dot(u, g.direction)
			}
		} else if p := g.lfAt(g.Here.X); !p.Failed() {
			lfSlopes = slopesAlong(g.twin.LF, p, block)
		}
	})
	g.setAlong(g.twin.LFSlopes.Data, block, lfSlopes)
	g.setAlong(g.twin.Tilt.Data, block, floats.AddScaledTo(lfSlopes, slopes, -g.twin.Gain[0], lfSlopes))
}

// setAlong changes a gradient so that it has the given slopes along orthonormal directions in units.
func (g *lineGuide) setAlong(gradient []float64, directions [][]float64, slopes []float64) {
	floats.Mul(gradient, g.Units.Of)
	for k, u := range directions {
		kernels.Axpy(slopes[k]-kernels.Dot(u, gradient), u, gradient)
	}
	floats.Div(gradient, g.Units.Of)
}

// follow walks the twin's path in legs of doubling cost, for at most the cost
// of an HF gradient, while the legs break even with ownRate, a decrease per unit of cost.
func (g *lineGuide) follow(ownRate func() float64) {
	path, legs := newTwinPath(g), span{size: tuned.KeptLegs}
	begin, origin := g.Cost(), g.Current()
	end := begin + float64(g.Dim)
	for going := !path.at.Failed(); going && g.Running(); {
		legBegin, legValue, leg := g.Cost(), g.Here.Value, slices.Clone(path.at.X)
		legEnd := min(legBegin+max(legBegin-begin, tuned.LeastLeg), end)
		for going = path.advance(); going && g.Cost()+g.twin.LF.SlopesPrice()/2 < legEnd; {
			going = path.advance()
		}
		g.tryLeg(&legs, g.Units.Between(leg, leg, path.at.X))
		spent := Account{g.Cost() - legBegin, legValue - g.Here.Value}
		going = going && g.Cost()+tuned.LeastLeg < end
		if !going && legBegin > begin {
			break
		}
		rate := ownRate()
		if spent.repays(rate) {
			continue
		}
		if legBegin == begin && spent.Gain < tuned.ChanceGain*rate {
			// Any direction lowers HF a little, but a stray one adds error where HF is flat and slow to rise again.
			g.MoveTo(origin)
		}
		break
	}
	g.rescale(origin)
}

// tryLeg lets HF choose how far to go along a leg of the path, and along the legs before it.
func (g *lineGuide) tryLeg(legs *span, leg []float64) {
	if dense.IsZero(leg) {
		return
	}
	start := g.Current()
	// The step is taken even uphill, since absorb searches the whole line.
	for step := 1.0; step > 1e-3 && g.Running(); step /= 2 {
		value := g.valueAlong(leg, step)
		if !dense.Failed(value) {
			g.moveAlong(leg, lineSample{step, value})
			break
		}
	}
	legs.absorb(g.lineDescent, start.X, start.Value)
}

// rescale compares the two objectives' curvatures along the step from origin.
func (g *lineGuide) rescale(origin history.Point) {
	gain := origin.Value - g.Here.Value
	if gain <= 100*g.Noise() {
		return
	}
	lf := g.valuesAlong(history.LF, g.Units.Between(origin.X, g.Here.X, origin.X), []float64{0, 0.5, 1})
	// HF is at its minimum along the step, so its second difference is half its gain.
	if ratio := gain / 2 / (lf[0] - 2*lf[1] + lf[2]); dense.IsPositive(ratio) {
		g.twin.SetGain(0, ratio)
	}
}

// sampleRate estimates the rate of own steps before any was made, from a few random slopes of HF.
func (g *lineGuide) sampleRate() float64 {
	directions := dense.NewMatrix(min(g.Dim/10+1, tuned.RateSamples), g.Dim).Rows()
	dense.DrawHaar(g.twin.LF.Rand, directions)
	for j := 0; j < g.Dim && g.Bounded; j++ {
		for k := 0; k < len(directions) && g.AtBound(g.Here.X, j); k++ {
			directions[k][j] = 0
		}
	}
	slopes := slopesAlong(g.HF, g.Here, directions)
	return kernels.Dot(slopes, slopes) / float64(len(slopes)) / (2 * g.HF.Curvature)
}
