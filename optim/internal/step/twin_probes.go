package step

import (
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/blas"
	"gonum.org/v1/gonum/blas/blas64"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/lapack/lapack64"

	"github.com/bfml/bfml/optim/internal/dense"
	"github.com/bfml/bfml/optim/internal/history"
	"github.com/bfml/bfml/optim/internal/tuned"
)

// probes is what differences of HF have shown about the corrected LF's slopes.
type probes struct {
	at history.Point
	// whole is set if they covered every direction.
	whole bool
	// hidden is about the most that the slopes' remaining error could gain, and slopeError how far it puts standard errors off.
	hidden, slopeError float64
	// canVouch is set if that is all that a minimum needs. A stepped variable or one without effect needs other tests.
	canVouch bool
}

func (p probes) isAt(point history.Point) bool { return p.whole && slices.Equal(p.at.X, point.X) }

// probe measures HF's slopes at the base along as many directions as it takes to show
// that the others hide less than the gain aimed for, and corrects the LF with them.
func (g *guide) probe(aim float64, needsAll bool) {
	s, d := g.s, g.inner
	if g.checked.isAt(g.Base) {
		return
	}
	g.returnToBase()
	d.due = true
	m, p := d.propose(max(d.radius, tuned.WideRadius))
	var sample *slopeSample
	if len(s.Stepped()) == 0 && s.Sparsity == nil && s.OwnSlopesPrice[history.HF] == 0 && !s.slopesTakeOneRound() {
		sample = g.newSlopeSample(m, p)
	}
	if sample != nil {
		g.checked = sample.draw(aim, needsAll)
	} else {
		whole := s.HF.Slopes(g.Base, d.slopes)
		g.Match(d.slopes)
		g.checked = probes{at: g.Base, whole: whole, canVouch: whole && len(s.Stepped()) == 0}
	}
	g.returnToBase()
	g.checked.canVouch = g.checked.canVouch && !slices.Contains(d.slopes.ColumnNorms(), 0) && !s.Random
	if !g.checked.whole {
		return
	}
	g.compared = true
	// Near the minimum of one number both gradients are small, and say nothing of each other.
	if !s.HasOneTerm() || d.binds() || g.gradientsAgree() {
		unexplained := g.FitGains()
		if unexplained > tuned.MostUnexplained && len(g.ignored) == 0 && slices.Equal(g.Base.X, s.Start.X) {
			g.whyNot = fmt.Sprintf("its slopes are too unlike HF's: they leave %.0f%% of those unexplained", 100*unexplained)
		}
	}
	g.returnToBase()
	s.followSlopes(g.Base, d.slopes, g.LF)
}

// gradientsAgree reports whether the LF's gradient of one term points as HF's does, so that their lengths give the gain.
func (g *guide) gradientsAgree() bool {
	return dense.Cosine(dense.Times(g.inner.slopes.Row(0), g.s.Units.Of), dense.Times(g.LFSlopes.Row(0), g.s.Units.Of)) > tuned.LeastCosine
}

// slopeSample probes HF along random directions that are orthonormal under the Lagrangian's curvature. An error e of the
// slope along one of them hides a gain of e²/2, so a few say what all of them hide, however many variables there are.
type slopeSample struct {
	*guide
	factor      blas64.Triangular // U, with UᵀU that curvature, in units
	multipliers []float64
	basis       [][]float64 // the directions so far, times U
	// hiddenSum and errorSum add up each direction's hidden gain, and the square of its error in a standard error.
	hiddenSum, errorSum float64
	discarded           int
}

// newSlopeSample returns nil if the curvature cannot be factored.
func (g *guide) newSlopeSample(m *subproblem, p plan) *slopeSample {
	s, n := g.s, g.s.Dim
	// However flat a direction is, a gain counts only within the wide radius.
	enough := max(s.Rule.Enough(g.Base.Value), 1e-12*math.Abs(g.Base.Value), 1e-100)
	metric, mean := dense.NewMatrix(n, n), 0.0
	copy(metric.Data, m.hessian)
	for j := range n {
		metric.Row(j)[j] += max(enough/(tuned.WideRadius*tuned.WideRadius), 1e-10*metric.Row(j)[j])
		mean += metric.Row(j)[j] / float64(n)
	}
	if s.Combine != history.Squares {
		// An error across a constraint or a bound gains nothing until it rivals the multiplier.
		stiffness := func(pull float64) float64 { return min(pull*pull*float64(n)/(2*enough), tuned.MostStiffening*mean) }
		for i := s.Terms; i < s.Width(); i++ {
			if p.multipliers[i] != 0 && m.norms[i] > 0 {
				normal := dense.Scaled(1/m.norms[i], m.scaled[i])
				metric.AddOuter(dense.Scaled(stiffness(p.multipliers[i]*m.norms[i]), normal), normal)
			}
		}
		for j, pull := range dense.Times(m.slopes.WeightedRows(p.multipliers), m.unit) {
			if s.Blocked(g.Base.X, j, pull) {
				metric.Row(j)[j] += stiffness(pull)
			}
		}
	}
	factor, ok := lapack64.Potrf(blas64.Symmetric{N: n, Stride: n, Data: metric.Data, Uplo: blas.Upper})
	if !ok {
		return nil
	}
	return &slopeSample{guide: g, factor: factor, multipliers: p.multipliers}
}

// draw probes until the rest is known well enough, or the budget would leave nothing for a step.
func (c *slopeSample) draw(aim float64, needsAll bool) probes {
	s := c.s
	most := s.Dim
	if s.Left() < float64(most)+tuned.KeptForHF {
		most = min(most, max(int(s.Left()/2), min(tuned.LeastProbes, int(s.Left()))))
	}
	isEnough := func(count int) bool {
		hidden, slopeError := c.rest(count)
		return !needsAll && hidden <= tuned.HiddenShare*aim && slopeError <= tuned.MostSlopeError
	}
	for count := min(tuned.LeastProbes+min(s.Dim/16, tuned.LeastProbes), most); count > len(c.basis) && c.discarded <= s.Dim && s.Running(); {
		c.probeMore(count - len(c.basis))
		// The next batch at most doubles the sample, since a larger one may show that fewer will do.
		for count = max(count, len(c.basis)); count < min(most, 2*len(c.basis)) && !isEnough(count); {
			count++
		}
		if s.Batch > 1 && count > len(c.basis) {
			count = min(most, max(count, len(c.basis)+s.Places()))
		}
	}
	hidden, slopeError := c.rest(len(c.basis))
	return probes{at: c.Base, whole: len(c.basis) == s.Dim, hidden: hidden, slopeError: slopeError, canVouch: slopeError <= tuned.MostSlopeError}
}

// rest estimates what would be left after count directions: the gain hidden, with a margin for the sample's size, and the error of standard errors.
func (c *slopeSample) rest(count int) (hidden, slopeError float64) {
	seen, unseen := float64(len(c.basis)), float64(c.s.Dim-count)
	if seen < min(tuned.LeastProbes, float64(c.s.Dim)) {
		return math.Inf(1), math.Inf(1)
	}
	// A variable's error mixes those of many directions, which partly cancel.
	n := float64(c.s.Dim)
	return unseen * c.hiddenSum / seen * (1 + tuned.ProbeMargin/math.Sqrt(seen)), math.Sqrt(c.errorSum/seen*unseen/n) * (0.5 + 1/math.Sqrt(n))
}

func (c *slopeSample) probeMore(count int) {
	s, slopes := c.s, c.inner.slopes
	drawn := slices.Clone(c.basis)
	directions, lengths := make([][]float64, count), make([]float64, count)
	for k := range directions {
		drawn = append(drawn, make([]float64, s.Dim))
		dense.DrawOrthogonal(s.Rand, drawn[len(drawn)-1], drawn[:len(drawn)-1])
		directions[k] = c.solve(blas.NoTrans, drawn[len(drawn)-1])
		lengths[k] = dense.Normalize(directions[k])
	}
	drawn, step := drawn[len(c.basis):], s.HF.Step(c.Base)
	// The outputs change by about 1/√D of their weights along a direction of length 1.
	typical := math.Sqrt(float64(1+s.Width()-s.Terms) / float64(s.Dim))
	for k, measured := range s.HF.Along(c.Base, directions, step).Rows() {
		surprise := slopes.PlusTimes(measured, dense.Scaled(-1, dense.Times(directions[k], s.Units.Of)))
		for i := range s.Linear {
			surprise[i] = 0
		}
		// So large a surprise may be noise, or a solver's jump, and not the LF's fault.
		isAbsurd := c.size(surprise) > typical && !s.IsOneNumber()
		if isAbsurd && s.HF.Spread == nil {
			s.HF.MeasureNoise(c.Base)
		}
		if dense.Failed(surprise[0]) || isAbsurd && !s.HF.Exact && (c.discarded < 2 || s.HF.Step(c.Base) > 10*step) {
			c.discarded++
			continue
		}
		c.learn(drawn[k], dense.Scaled(lengths[k], surprise))
	}
}

// learn takes the error of the slopes along U⁻¹q. It leaves the slopes along the other directions as they are.
func (c *slopeSample) learn(q, surprise []float64) {
	s := c.s
	c.basis = append(c.basis, q)
	c.hiddenSum += math.Pow(floats.Dot(c.multipliers, surprise), 2) / 2
	if s.Combine == history.Squares {
		// An error within the span of the slopes changes a standard error in proportion, and one across it by its square.
		terms := surprise[:s.Terms]
		within := dense.Norm(c.solve(blas.Trans, dense.Times(c.inner.slopes.WeightedRows(dense.Scaled(2, terms)), s.Units.Of)))
		c.errorSum += math.Pow(within+max(2*floats.Dot(terms, terms)-within*within, 0)/2, 2)
	}
	dual := slices.Clone(q)
	blas64.Trmv(blas.Trans, c.factor, blas64.Vector{N: s.Dim, Inc: 1, Data: dual})
	c.Tilt.AddOuter(surprise, dense.Over(dual, s.Units.Of))
}

// solve returns U⁻¹v, or U⁻ᵀv.
func (c *slopeSample) solve(transpose blas.Transpose, v []float64) []float64 {
	v = slices.Clone(v)
	blas64.Trsv(transpose, c.factor, blas64.Vector{N: len(v), Inc: 1, Data: v})
	return v
}
