package gp

import (
	"math"
	"slices"

	"github.com/bfml/bfml/internal/nn/kernels"
)

// Sample is one evaluation.
type Sample struct {
	// X lies in the unit cube, but for an unordered variable, which is the index of its choice.
	X []float64
	// Low is set for a value of LF.
	Low bool
	// Y is scaled so that 0 is the level of interest, and 1 a usual distance from it.
	Y float64
}

// Kernel says how values vary. With g and δ two Matérn 5/2 processes, LF is g and HF is ρ·g + δ,
// each plus a constant and noise. Without samples of LF, HF is g. Deviations are relative to that of g.
type Kernel struct {
	// Unordered marks the variables whose values are all equally far apart.
	Unordered []bool
	// Usual is the warped value that is expected at a point before any sample.
	Usual func(x []float64) float64
	// logs are the parameters that [Fit] moves: the named ones below, the lengths of g, and those of δ.
	logs []float64
}

const (
	atCoupling  = iota // ρ, the only one that is no logarithm
	atMismatch         // the deviation of δ
	atLowNoise         // the deviation of LF's noise
	atHighNoise        // the same for HF
	atKnee             // where the warp turns from linear to logarithmic
	atLengths
)

const (
	// levelVariance is that of the constants.
	levelVariance = 2.0
	// leastNoise keeps the covariances positive definite in float64.
	leastNoise = 1e-9
	// usualVariance is expected of warped values, and weighs as much as priorSamples samples.
	usualVariance, priorSamples = 0.45, 2.0
	// choiceSquare is the squared distance between two choices.
	choiceSquare = 0.7
)

// warp compresses values far from 0, so that a few terrible ones do not hide the differences among the good.
// It keeps 0 and 1 in place.
func warp(y, knee float64) float64 {
	return math.Copysign(math.Log1p(math.Abs(y)/knee), y) / math.Log1p(1/knee)
}

// matern returns the Matérn 5/2 correlation at a squared distance, and its derivative in that.
func matern(square float64) (correlation, slope float64) {
	r := math.Sqrt(5 * square)
	decay := math.Exp(-r)
	return (1 + r + r*r/3) * decay, -5.0 / 6 * (1 + r) * decay
}

// cloud holds points by columns, and measures distances to them.
type cloud struct {
	weights []float64 // 1/length² of each variable
	caps    []float64 // of each variable's squared difference
	columns [][]float64
}

func newCloud(unordered []bool, logLengths []float64) cloud {
	c := cloud{columns: make([][]float64, len(unordered))}
	for d, isUnordered := range unordered {
		c.weights, c.caps = append(c.weights, math.Exp(-2*logLengths[d])), append(c.caps, math.Inf(1))
		if isUnordered {
			c.caps[d] = choiceSquare
		}
	}
	return c
}

func (c *cloud) add(x []float64) {
	for d, v := range x {
		c.columns[d] = append(c.columns[d], v)
	}
}

// correlate stores the correlations of x with each point, and their derivatives in the squared distance.
func (c *cloud) correlate(correlations, slopes, x []float64) {
	squares := correlations
	clear(squares)
	for d, v := range x {
		weight, most := c.weights[d], c.caps[d]
		for i, other := range c.columns[d][:len(squares)] {
			squares[i] += weight * cappedSquare(other-v, most)
		}
	}
	for i, square := range squares {
		correlations[i], slopes[i] = matern(square)
	}
}

// cappedSquare does without min, whose care for NaN would double the time of a prediction.
func cappedSquare(difference, most float64) float64 {
	if square := difference * difference; square < most {
		return square
	}
	return most
}

// addLengthSlopes adds the derivatives of Σ factors·squared distances in the log lengths.
func (c *cloud) addLengthSlopes(slopes, factors, x []float64) {
	for d, v := range x {
		sum, most := 0.0, c.caps[d]
		for i, other := range c.columns[d][:len(factors)] {
			sum += factors[i] * cappedSquare(other-v, most)
		}
		slopes[d] -= 2 * c.weights[d] * sum
	}
}

// Process is a Gaussian process given some samples. It speaks of warped values, which keep the order and sign of
// the samples'. It is not safe for concurrent use.
type Process struct {
	twin                     bool
	usual                    func(x []float64) float64
	coupling, mismatch, knee float64 // mismatch is a variance
	lowNoise, highNoise      float64 // variances

	all, high cloud     // the points of g, and of δ
	highAt    []int     // where each point of δ stands among all
	loadings  []float64 // of g, in each sample
	factor    Factor
	whitened  []float64 // L⁻¹(values − usual)
	variance  float64   // of g

	// The last call of relate left its correlations by g and by δ here, with their derivatives.
	shared, sharedSlopes, own, ownSlopes []float64
	withHigh, withLow                    []float64
}

// New conditions a process on the samples.
func New(k Kernel, samples []Sample) *Process {
	p := newEmpty(k, samples)
	for _, s := range samples {
		p.add(s.X, s.Low, warp(s.Y, p.knee))
	}
	p.estimateVariance()
	return p
}

func hasTwin(samples []Sample) bool {
	return slices.ContainsFunc(samples, func(s Sample) bool { return s.Low })
}

func newEmpty(k Kernel, samples []Sample) *Process {
	dim := len(k.Unordered)
	return &Process{
		twin: hasTwin(samples), coupling: k.logs[atCoupling], mismatch: math.Exp(2 * k.logs[atMismatch]), knee: math.Exp(k.logs[atKnee]),
		lowNoise: math.Exp(2 * k.logs[atLowNoise]), highNoise: math.Exp(2 * k.logs[atHighNoise]),
		all: newCloud(k.Unordered, k.logs[atLengths:]), high: newCloud(k.Unordered, k.logs[atLengths+dim:]), usual: k.Usual,
	}
}

func (p *Process) estimateVariance() {
	p.variance = (kernels.Dot(p.whitened, p.whitened) + priorSamples*usualVariance) / (float64(len(p.whitened)) + priorSamples)
}

// relate works out the covariances of HF and of LF at x with each sample.
func (p *Process) relate(x []float64, low bool) {
	n, highs := len(p.loadings), len(p.highAt)
	p.shared, p.sharedSlopes, p.withHigh, p.withLow = resized(p.shared, n), resized(p.sharedSlopes, n), resized(p.withHigh, n), resized(p.withLow, n)
	p.all.correlate(p.shared, p.sharedSlopes, x)
	loading := p.loading(false)
	for i := range p.shared {
		p.withLow[i] = p.loadings[i] * (p.shared[i] + levelVariance)
		p.withHigh[i] = loading * p.withLow[i]
	}
	if low {
		return
	}
	p.own, p.ownSlopes = resized(p.own, highs), resized(p.ownSlopes, highs)
	p.high.correlate(p.own, p.ownSlopes, x)
	for j := range p.own {
		p.withHigh[p.highAt[j]] += p.mismatch*p.own[j] + levelVariance
	}
}

func (p *Process) hasMismatch(low bool) bool { return p.twin && !low }

func (p *Process) loading(low bool) float64 {
	if p.hasMismatch(low) {
		return p.coupling
	}
	return 1
}

func (p *Process) priorVariance(low bool) float64 {
	if p.hasMismatch(low) {
		return p.coupling*p.coupling*(1+levelVariance) + p.mismatch + levelVariance
	}
	return 1 + levelVariance
}

// add conditions on a warped value. NaN stands for the value that is expected.
func (p *Process) add(x []float64, low bool, value float64) {
	p.relate(x, low)
	covariances, noise := p.withHigh, p.highNoise
	if low {
		covariances, noise = p.withLow, p.lowNoise
	}
	n := len(p.factor)
	p.factor = append(p.factor, nil)
	p.factor.SetRow(append(covariances, p.priorVariance(low)), noise+leastNoise)
	surprise := 0.0
	if !math.IsNaN(value) {
		surprise = (value - p.usual(x) - kernels.Dot(p.whitened, p.factor[n])) / p.factor[n][n]
	}
	p.whitened, p.loadings = append(p.whitened, surprise), append(p.loadings, p.loading(low))
	p.all.add(x)
	if p.hasMismatch(low) {
		p.high.add(x)
		p.highAt = append(p.highAt, n)
	}
}

// Expect takes an evaluation whose value is not known as if it had given the mean. That lowers variances and moves no mean.
func (p *Process) Expect(x []float64, low bool) {
	if p.twin || !low {
		p.add(x, low, math.NaN())
	}
}

// Prediction is what a process believes of HF at a point, without its noise.
type Prediction struct {
	Mean, Deviation float64
	// TwinDeviation is that of the change in Mean which one evaluation of LF there would make.
	TwinDeviation float64
}

// Predict says what HF would give at x.
func (p *Process) Predict(x []float64) Prediction {
	p.relate(x, false)
	p.factor.SolveLower(p.withHigh)
	at := Prediction{
		Mean:      p.usual(x) + kernels.Dot(p.withHigh, p.whitened),
		Deviation: math.Sqrt(p.variance * max(p.priorVariance(false)-kernels.Dot(p.withHigh, p.withHigh), leastNoise)),
	}
	if p.twin {
		p.factor.SolveLower(p.withLow)
		covariance := p.coupling*p.priorVariance(true) - kernels.Dot(p.withLow, p.withHigh)
		lowVariance := max(0, p.priorVariance(true)-kernels.Dot(p.withLow, p.withLow)) + p.lowNoise + leastNoise
		at.TwinDeviation = min(math.Abs(covariance)*math.Sqrt(p.variance/lowVariance), at.Deviation)
	}
	return at
}

// PredictTwin says what LF would give at x, in the samples' own units.
func (p *Process) PredictTwin(x []float64) float64 {
	p.relate(x, true)
	p.factor.SolveLower(p.withLow)
	warped := p.usual(x) + kernels.Dot(p.withLow, p.whitened)
	return math.Copysign(p.knee*math.Expm1(math.Abs(warped)*math.Log1p(1/p.knee)), warped)
}

func resized(s []float64, n int) []float64 { return slices.Grow(s[:0], n+1)[:n] }
