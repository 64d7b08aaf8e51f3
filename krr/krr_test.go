package krr

import (
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/floats/scalar"
	"gonum.org/v1/gonum/mat"
	"pgregory.net/rapid"

	"github.com/bfml/bfml/internal/nn/kernels"
	"github.com/bfml/bfml/internal/testkit/property"
	"github.com/bfml/bfml/optim"
)

// randomRows has one feature of the given spread, which sets how narrow the matrix's band is.
func randomRows(random *rand.Rand, count int, spread float64) (features [][]float64, targets []float64) {
	for range count {
		row := []float64{random.NormFloat64(), spread * random.NormFloat64(), random.NormFloat64()}
		features, targets = append(features, row), append(targets, 3+math.Sin(row[0])+row[2])
	}
	return features, targets
}

func randomPoints(random *rand.Rand, count, size int) [][]float64 {
	points := make([][]float64, count)
	for i := range points {
		for range size {
			points[i] = append(points[i], random.NormFloat64())
		}
	}
	return points
}

func plainKernel(a, b [][]float64, gamma float64) *mat.Dense {
	k := mat.NewDense(len(a), len(b), nil)
	k.Apply(func(i, j int, _ float64) float64 {
		return math.Exp(-gamma * math.Pow(floats.Distance(a[i], b[j], 2), 2))
	}, k)
	return k
}

func plainDual(k mat.Matrix, lambda float64, targets, point []float64) float64 {
	alpha := mat.NewVecDense(len(point), point)
	return mat.Inner(alpha, k, alpha) - 2*floats.Dot(point, targets) + lambda*floats.Dot(point, point)
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func evaluate(objective optim.Objective, points ...[]float64) []float64 {
	values := make([]float64, len(points))
	return must(values, objective.Evaluate(context.Background(), points, values))
}

func TestAgreesWithPlainLinearAlgebra(t *testing.T) {
	const gamma, lambda = 0.4, 0.01
	for _, c := range []struct {
		rows   int
		spread float64
	}{{1, 1}, {2, 1}, {49, 1}, {193, 1e4}, {401, 1}, {401, 8}, {401, 200}} {
		random := rand.New(rand.NewPCG(1, uint64(c.rows)))
		features, targets := randomRows(random, c.rows, c.spread)
		r := must(New(t.Context(), features, targets, Options{Gamma: gamma, Lambda: lambda}))
		problem := must(r.Problem(t.Context(), 1, 1))
		near := func(what string, got, want []float64) {
			if !floats.EqualApprox(got, want, 1e-8) {
				t.Errorf("%+v: %s is off by %g", c, what, floats.Distance(got, want, math.Inf(1)))
			}
		}
		k := plainKernel(features, features, gamma)
		point := randomPoints(random, 1, c.rows)[0]
		near("HF", evaluate(problem.HF, point), []float64{plainDual(k, lambda, targets, point)})

		ridged := mat.DenseCopyOf(k)
		for i := range c.rows {
			ridged.Set(i, i, 1+lambda)
		}
		var solution, predicted mat.VecDense
		var eigen mat.EigenSym
		if solution.SolveVec(ridged, mat.NewVecDense(c.rows, targets)) != nil || !eigen.Factorize(mat.NewSymDense(c.rows, k.RawMatrix().Data), false) {
			t.Fatal("the reference failed")
		}
		near("the solution", r.Solution(), solution.RawVector().Data)
		near("the optimum", []float64{r.Optimum()}, []float64{plainDual(k, lambda, targets, solution.RawVector().Data)})

		spectrum := eigen.Values(nil)
		slices.Reverse(spectrum)
		near("L", []float64{problem.Lipschitz}, []float64{2 * (spectrum[0] + lambda)})
		near("the spectrum", must(r.Eigenvalues(t.Context(), 5)), spectrum[:min(5, c.rows)])

		unseen, _ := randomRows(random, 300, c.spread)
		predicted.MulVec(plainKernel(unseen, features, gamma), &solution)
		near("the prediction", must(r.Predict(t.Context(), unseen, point, r.Solution()))[1], predicted.RawVector().Data)
	}
}

func TestLFIsTheNystromFormulaEvenWithDuplicateLandmarks(t *testing.T) {
	random := rand.New(rand.NewPCG(2, 2))
	features, targets := randomRows(random, 60, 2)
	features[7], features[9] = features[3], features[3]
	r := must(New(t.Context(), features, targets, Options{}))
	distinct := [][]float64{features[3], features[20], features[41]}
	columns := plainKernel(features, distinct, r.Gamma())
	var inverse, approximation mat.Dense
	if err := inverse.Inverse(plainKernel(distinct, distinct, r.Gamma())); err != nil {
		t.Fatal(err)
	}
	approximation.Product(columns, &inverse, columns.T())
	point := randomPoints(random, 1, 60)[0]
	got := evaluate(must(newNystrom(t.Context(), r, []int{7, 20, 3, 9, 41})), point)[0]
	if want := plainDual(&approximation, r.Lambda(), targets, point); !scalar.EqualWithinRel(got, want, 1e-10) {
		t.Errorf("LF = %v, want %v", got, want)
	}
	full := must(r.Problem(t.Context(), 60, 1))
	if lf, hf := evaluate(full.LF, point)[0], evaluate(full.HF, point)[0]; !scalar.EqualWithinRel(lf, hf, 1e-8) || full.LFCost != 1 {
		t.Errorf("with every row a landmark, LF = %v at cost %v, HF = %v", lf, full.LFCost, hf)
	}
	bySeed := func(seed uint64) float64 { return evaluate(must(r.Problem(t.Context(), 5, seed)).LF, point)[0] }
	if first, again, other := bySeed(1), bySeed(1), bySeed(2); first != again || first == other {
		t.Errorf("seeds 1, 1 and 2 gave %v, %v and %v", first, again, other)
	}
}

func TestLFNeverExceedsHFWhichNeverBeatsTheOptimum(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		cell := rapid.SampledFrom([]float64{0, 1e-9, 1e-4, 1, 2, 1e6})
		features := rapid.SliceOfN(rapid.SliceOfN(cell, 2, 2), 1, 60).Draw(t, "features")
		vector := rapid.SliceOfN(rapid.Float64Range(-5, 5), len(features), len(features))
		r := must(New(t.Context(), features, vector.Draw(t, "targets"), Options{Standardize: rapid.Bool().Draw(t, "standardize")}))
		problem := must(r.Problem(t.Context(), rapid.IntRange(1, len(features)).Draw(t, "landmarks"), 1))
		point := vector.Draw(t, "point")
		if lf, hf := evaluate(problem.LF, point)[0], evaluate(problem.HF, point)[0]; !(lf <= hf+1e-3 && hf >= r.Optimum()-1e-6) {
			t.Fatalf("LF %v, HF %v, optimum %v", lf, hf, r.Optimum())
		}
	})
}

func TestValuesHaveTheSameBitsInAnyBatchAndOnAnyThreads(t *testing.T) {
	defer kernels.SetThreads(0)
	random := rand.New(rand.NewPCG(3, 3))
	features, targets := randomRows(random, 251, 1)
	points := randomPoints(random, mostPoints+5, 251)
	build := func(threads int) optim.Problem {
		kernels.SetThreads(threads)
		return must(must(New(t.Context(), features, targets, Options{})).Problem(t.Context(), 10, 1))
	}
	serial := build(1)
	var wantHF, wantLF []float64
	for _, point := range points {
		wantHF, wantLF = append(wantHF, evaluate(serial.HF, point)...), append(wantLF, evaluate(serial.LF, point)...)
	}
	shared := build(4)
	var trials sync.WaitGroup
	for _, from := range []int{0, 3, 100} {
		trials.Go(func() {
			if !slices.Equal(evaluate(shared.HF, points[from:]...), wantHF[from:]) || !slices.Equal(evaluate(shared.LF, points[from:]...), wantLF[from:]) {
				t.Errorf("the batch from point %d differs", from)
			}
		})
	}
	trials.Wait()
	if shared.Lipschitz != serial.Lipschitz {
		t.Errorf("L = %v and %v", shared.Lipschitz, serial.Lipschitz)
	}
}

func TestStandardizingMakesUnitsIrrelevant(t *testing.T) {
	features, targets := randomRows(rand.New(rand.NewPCG(4, 4)), 80, 1)
	predict := func(scale, shift float64) []float64 {
		var rows [][]float64
		var values []float64
		for i, row := range features {
			rows, values = append(rows, []float64{scale*row[0] + shift, row[1], row[2], 0.1 * scale}), append(values, scale*targets[i]+shift)
		}
		r := must(New(t.Context(), rows[:60], values[:60], Options{Standardize: true}))
		predictions := must(r.Predict(t.Context(), rows[60:], r.Solution()))[0]
		floats.AddConst(-shift, predictions)
		return floats.ScaleTo(predictions, 1/scale, predictions)
	}
	plain := predict(1, 0)
	if !floats.EqualApprox(plain, predict(1000, 5e4), 1e-8) {
		t.Error("the predictions depend on the units")
	}
	if rmse := floats.Distance(plain, targets[60:], 2) / math.Sqrt(20); rmse > 0.4 {
		t.Errorf("held-out RMSE %v", rmse)
	}
}

func TestBadInputNamesTheCause(t *testing.T) {
	twins, targets := [][]float64{{1}, {1}}, []float64{1, 2}
	fails := func(_ *Regression, err error) error { return err }
	r := must(New(t.Context(), twins, targets, Options{}))
	_, landmarksErr := r.Problem(t.Context(), 3, 1)
	_, predictErr := r.Predict(t.Context(), twins, []float64{1})
	for want, err := range map[string]error{
		"at least one row":     fails(New(t.Context(), nil, nil, Options{})),
		"2 rows of features":   fails(New(t.Context(), twins, targets[:1], Options{})),
		"row 2 has 2 features": fails(New(t.Context(), [][]float64{{1}, {1, 2}}, targets, Options{})),
		"row 2 is NaN":         fails(New(t.Context(), [][]float64{{1}, {math.NaN()}}, targets, Options{})),
		"gamma must":           fails(New(t.Context(), twins, targets, Options{Gamma: -1})),
		"raise lambda":         fails(New(t.Context(), twins, targets, Options{Lambda: 1e-30})),
		"too large to square":  fails(New(t.Context(), twins, []float64{1e200, 1e200}, Options{})),
		"2 rows, not 3":        landmarksErr,
		"1 coefficients":       predictErr,
	} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("error %v, want %q", err, want)
		}
	}
	cancelled, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := New(cancelled, twins, targets, Options{}); !errors.Is(err, context.Canceled) {
		t.Errorf("cancelled: %v", err)
	}
}

func TestSizeThatCannotFitIsRefusedWithItsNeed(t *testing.T) {
	const rows = 1_000_000
	_, err := New(t.Context(), slices.Repeat([][]float64{{1}}, rows), make([]float64, rows), Options{})
	if err == nil || !strings.Contains(err.Error(), "1000000 rows would need 8 TB of memory") {
		t.Fatal(err)
	}
}
