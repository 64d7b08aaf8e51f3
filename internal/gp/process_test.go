package gp

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/diff/fd"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

// mixedSamples have two ordered variables and a choice of three. Two in three are of LF.
func mixedSamples(count int) (Kernel, []Sample) {
	rng := rand.New(rand.NewPCG(1, 1))
	samples := make([]Sample, count)
	for i := range samples {
		x := []float64{rng.Float64(), rng.Float64(), float64(rng.IntN(3))}
		samples[i] = Sample{X: x, Low: i%3 > 0, Y: 1 + math.Sin(6*x[0]) + x[2]/4}
		if samples[i].Low {
			samples[i].Y += x[0] / 2
		}
	}
	return NewKernel([]bool{false, false, true}, func(x []float64) float64 { return 1 + x[1]/10 }), samples
}

func TestPredictionsEqualTheTextbookFormulas(t *testing.T) {
	k, samples := mixedSamples(20)
	k = k.Fit(samples, 5)
	correlation := func(a, b, logLengths []float64) float64 {
		r := math.Hypot((a[0]-b[0])/math.Exp(logLengths[0]), (a[1]-b[1])/math.Exp(logLengths[1]))
		if a[2] != b[2] {
			r = math.Hypot(r, math.Sqrt(choiceSquare)/math.Exp(logLengths[2]))
		}
		return (1 + math.Sqrt(5)*r + 5*r*r/3) * math.Exp(-math.Sqrt(5)*r)
	}
	loadings := map[bool]float64{true: 1, false: k.logs[atCoupling]}
	covariance := func(a, b Sample) float64 {
		c := loadings[a.Low] * loadings[b.Low] * (correlation(a.X, b.X, k.logs[atLengths:]) + levelVariance)
		if !a.Low && !b.Low {
			c += math.Exp(2*k.logs[atMismatch])*correlation(a.X, b.X, k.logs[atLengths+3:]) + levelVariance
		}
		return c
	}
	n, at := len(samples), Sample{X: []float64{0.3, 0.6, 1}}
	matrix, values, cross := mat.NewDense(n, n, nil), mat.NewVecDense(n, nil), mat.NewVecDense(n, nil)
	for i, a := range samples {
		for j, b := range samples {
			matrix.Set(i, j, covariance(a, b))
		}
		noise := map[bool]int{true: atLowNoise, false: atHighNoise}[a.Low]
		matrix.Set(i, i, matrix.At(i, i)+math.Exp(2*k.logs[noise])+leastNoise)
		values.SetVec(i, warp(a.Y, math.Exp(k.logs[atKnee]))-k.Usual(a.X))
		cross.SetVec(i, covariance(a, at))
	}
	var inverse mat.Dense
	if err := inverse.Inverse(matrix); err != nil {
		t.Fatal(err)
	}
	variance := (mat.Inner(values, &inverse, values) + priorSamples*usualVariance) / (float64(n) + priorSamples)
	mean, deviation := k.Usual(at.X)+mat.Inner(cross, &inverse, values), math.Sqrt(variance*(covariance(at, at)-mat.Inner(cross, &inverse, cross)))

	p := New(k, samples)
	before := p.Predict(at.X)
	if math.Abs(before.Mean-mean) > 1e-7 || math.Abs(before.Deviation-deviation) > 1e-7 {
		t.Errorf("got %+v, want %v ± %v", before, mean, deviation)
	}
	// What LF would resolve is what the deviation loses once LF is expected there.
	p.Expect(at.X, true)
	if after := p.Predict(at.X); math.Abs(after.Mean-before.Mean) > 1e-12 || math.Abs(math.Hypot(after.Deviation, before.TwinDeviation)-before.Deviation) > 1e-7 {
		t.Errorf("before %+v, after %+v", before, after)
	}
}

func TestTheEvidenceHasTheSlopesOfItsDifferences(t *testing.T) {
	k, samples := mixedSamples(15)
	e := evidence{Kernel: k, samples: samples, inverse: make([]float64, 15*15), scratch: make([]float64, 15*15)}
	scores := k.scores()
	for i := range scores {
		scores[i] = math.Sin(float64(i))
	}
	_, slopes := e.loss(scores)
	want := fd.Gradient(nil, func(x []float64) float64 { loss, _ := e.loss(x); return loss }, scores, &fd.Settings{Formula: fd.Central})
	if !floats.EqualApprox(slopes, want, 1e-5) {
		t.Errorf("slopes %.5f, differences %.5f", slopes, want)
	}
}

func TestAFitFindsTheVariableThatDoesNotMatter(t *testing.T) {
	k, samples := mixedSamples(60)
	k = k.Fit(samples, 30)
	if lengths := k.logs[atLengths:]; lengths[1] < lengths[0]+1 {
		t.Errorf("log lengths %.2f", lengths)
	}
	if got, want := New(k, samples).PredictTwin([]float64{0.4, 0.5, 2}), 1.7+math.Sin(2.4); math.Abs(got-want) > 0.1 {
		t.Errorf("LF is predicted as %v, and is %v", got, want)
	}
}
