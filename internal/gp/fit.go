package gp

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/optimize"

	"github.com/bfml/bfml/internal/nn/kernels"
)

// normal is the prior of one parameter.
type normal struct{ mean, deviation float64 }

var priors = [atLengths]normal{
	atCoupling:  {1, 0.35},
	atMismatch:  {math.Log(0.45), 0.7},
	atLowNoise:  {math.Log(0.05), 2},
	atHighNoise: {math.Log(0.01), 2},
	atKnee:      {math.Log(1.3), 0.7},
}

// lengthPrior grows as the cube's diagonal does, or else every point in many variables would be far from all others.
func lengthPrior(dim int) normal { return normal{math.Log(0.38 * math.Sqrt(float64(dim))), 0.9} }

// mismatchLengthPrior is for the ratio of a length of δ to that of g.
var mismatchLengthPrior = normal{-0.2, 0.8}

// NewKernel returns the kernel that is likeliest before any sample.
func NewKernel(unordered []bool, usual func(x []float64) float64) Kernel {
	return Kernel{unordered, usual, fromScores(make([]float64, atLengths+2*len(unordered)))}
}

// fromScores turns standard scores, whose prior is the unit normal, into parameters.
func fromScores(scores []float64) []float64 {
	dim := (len(scores) - atLengths) / 2
	logs := make([]float64, len(scores))
	for i, score := range scores {
		prior := priorOf(i, dim)
		logs[i] = prior.mean + prior.deviation*min(max(score, -maxScore), maxScore)
		if i >= atLengths+dim {
			logs[i] += logs[i-dim]
		}
	}
	return logs
}

// maxScore keeps a line search from overflowing.
const maxScore = 5

func priorOf(i, dim int) normal {
	switch {
	case i < atLengths:
		return priors[i]
	case i < atLengths+dim:
		return lengthPrior(dim)
	}
	return mismatchLengthPrior
}

func (k Kernel) scores() []float64 {
	dim := len(k.Unordered)
	scores := slices.Clone(k.logs)
	for i := range scores {
		if i >= atLengths+dim {
			scores[i] -= k.logs[i-dim]
		}
		prior := priorOf(i, dim)
		scores[i] = (scores[i] - prior.mean) / prior.deviation
	}
	return scores
}

// Fit climbs from k towards the kernel that is likeliest given the samples, and tries at most so many.
func (k Kernel) Fit(samples []Sample, tries int) Kernel {
	n := len(samples)
	e := evidence{Kernel: k, samples: samples, inverse: make([]float64, n*n), scratch: make([]float64, n*n)}
	best, least := k, math.Inf(1)
	var slopes []float64
	problem := optimize.Problem{
		Func: func(scores []float64) (loss float64) {
			loss, slopes = e.loss(scores)
			if loss < least {
				best.logs, least = fromScores(scores), loss
			}
			return loss
		},
		// This line search asks for the gradient wherever it asks for the value, and after it.
		Grad: func(gradient, _ []float64) { copy(gradient, slopes) },
	}
	// A line search that fails has still tried kernels, and the best of those serves.
	_, _ = optimize.Minimize(problem, k.scores(), &optimize.Settings{FuncEvaluations: tries, GradientThreshold: 0.1},
		&optimize.LBFGS{Linesearcher: &optimize.MoreThuente{}})
	return best
}

// evidence scores kernels by how well they explain samples.
type evidence struct {
	Kernel
	samples          []Sample
	inverse, scratch []float64
}

// correlations are those of one sample with the earlier ones.
type correlations struct{ shared, sharedSlopes, own, ownSlopes []float64 }

// loss is minus the log posterior of a kernel, with its gradient in the scores. The variance of g is at its best.
func (e *evidence) loss(scores []float64) (float64, []float64) {
	p := newEmpty(Kernel{e.Unordered, e.Usual, fromScores(scores)}, e.samples)
	rows := make([]correlations, len(e.samples))
	loss := kernels.Dot(scores, scores) / 2
	for i, s := range e.samples {
		p.add(s.X, s.Low, warp(s.Y, p.knee))
		rows[i] = correlations{p.shared, p.sharedSlopes, p.own, p.ownSlopes}
		p.shared, p.sharedSlopes, p.own, p.ownSlopes = nil, nil, nil, nil
		loss += math.Log(p.factor[i][i]) - logWarpSlope(s.Y, p.knee)
	}
	p.estimateVariance()
	loss += (float64(len(e.samples)) + priorSamples) / 2 * math.Log(p.variance)

	slopes, dim := e.slopes(p, rows), len(e.Unordered)
	for i, score := range scores {
		if i >= atLengths && i < atLengths+dim {
			slopes[i] += slopes[i+dim]
		}
		if math.Abs(score) > maxScore {
			slopes[i] = 0
		}
		slopes[i] = slopes[i]*priorOf(i, dim).deviation + score
	}
	return loss, slopes
}

func logWarpSlope(y, knee float64) float64 {
	return -math.Log((knee + math.Abs(y)) * math.Log1p(1/knee))
}

// slopes are those of minus the log likelihood in the parameters: ½ tr(W ∂K), where W = K⁻¹ − ααᵀ/variance.
func (e *evidence) slopes(p *Process, rows []correlations) []float64 {
	n, dim := len(e.samples), len(e.Unordered)
	slopes := make([]float64, atLengths+2*dim)
	alpha := slices.Clone(p.whitened)
	p.factor.SolveUpper(alpha)
	p.factor.invert(e.inverse, e.scratch)
	for i, s := range e.samples {
		w, row := e.inverse[i*n:][:i+1], rows[i]
		kernels.Axpy(-alpha[i]/p.variance, alpha[:i+1], w)
		if s.Low {
			slopes[atLowNoise] += w[i] * p.lowNoise
		} else {
			slopes[atHighNoise] += w[i] * p.highNoise
		}
		for j, shared := range row.shared {
			row.sharedSlopes[j] *= w[j] * p.loadings[i] * p.loadings[j]
			if p.hasMismatch(s.Low) {
				slopes[atCoupling] += w[j] * p.loadings[j] * (shared + levelVariance)
			}
			if p.hasMismatch(e.samples[j].Low) {
				slopes[atCoupling] += w[j] * p.loadings[i] * (shared + levelVariance)
			}
		}
		p.all.addLengthSlopes(slopes[atLengths:], row.sharedSlopes, s.X)
		if p.hasMismatch(s.Low) {
			slopes[atCoupling] += w[i] * p.coupling * (1 + levelVariance)
			slopes[atMismatch] += w[i] * p.mismatch
			for j, own := range row.own {
				slopes[atMismatch] += 2 * w[p.highAt[j]] * p.mismatch * own
				row.ownSlopes[j] *= w[p.highAt[j]] * p.mismatch
			}
			p.high.addLengthSlopes(slopes[atLengths+dim:], row.ownSlopes, s.X)
		}
		slopes[atKnee] += kneeSlope(s.Y, p.knee, alpha[i]/p.variance)
	}
	return slopes
}

// kneeSlope is the derivative of pull·warp − logWarpSlope in the logarithm of the knee.
func kneeSlope(y, knee, pull float64) float64 {
	norm, size := math.Log1p(1/knee), knee+math.Abs(y)
	logNormSlope := -1 / ((1 + knee) * norm)
	return pull*(-y/(size*norm)-warp(y, knee)*logNormSlope) + knee/size + logNormSlope
}
