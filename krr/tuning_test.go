package krr

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/bfml/bfml/optim"
)

// wavyRows depend quickly on the first feature, slowly on the second, and not on the others.
func wavyRows(count, width int, noise float64, seed uint64) (rows [][]float64, targets []float64) {
	rng := rand.New(rand.NewPCG(seed, 1))
	for range count {
		row := make([]float64, width)
		for j := range row {
			row[j] = 4 * rng.Float64()
		}
		rows, targets = append(rows, row), append(targets, math.Sin(3*row[0])+row[1]/2+noise*rng.NormFloat64())
	}
	return rows, targets
}

func TestLeaveOneOutEqualsFitsWithoutEachRow(t *testing.T) {
	const count, lambda = 90, 0.05
	rows, targets := wavyRows(count, 3, 0.1, 1)
	for _, row := range rows {
		row[0] *= 6 // which makes the matrix banded
	}
	for _, centers := range []int{count, 40} {
		all := mat.NewDense(count, centers, nil)
		all.Apply(func(i, j int, _ float64) float64 { return math.Exp(-math.Pow(floats.Distance(rows[i], rows[j], 2), 2)) }, all)
		squares := 0.0
		for out := range count {
			others := mat.DenseCopyOf(all)
			others.SetRow(out, make([]float64, centers))
			var system, penalty mat.Dense
			var right, weights mat.VecDense
			system.Mul(others.T(), others)
			penalty.Scale(lambda, all.Slice(0, centers, 0, centers))
			system.Add(&system, &penalty)
			right.MulVec(others.T(), mat.NewVecDense(count, targets))
			if err := weights.SolveVec(&system, &right); err != nil {
				t.Fatal(err)
			}
			squares += math.Pow(targets[out]-mat.Dot(all.RowView(out), &weights), 2)
		}
		r, err := solveRidge(t.Context(), rows, targets, centers, lambda)
		if err != nil {
			t.Fatal(err)
		}
		if got, want := r.leaveOneOut(), math.Sqrt(squares/count); math.Abs(got-want) > 1e-6 {
			t.Errorf("%d centers: RMSE %v, want %v", centers, got, want)
		}
	}
}

func TestTuningFindsTheFeaturesThatMatter(t *testing.T) {
	for _, width := range []int{5, 30} {
		rows, targets := wavyRows(400, width, 0.05, 1)
		for _, row := range rows {
			row[2] = 7
		}
		tuning, err := NewTuning(rows, targets)
		if err != nil {
			t.Fatal(err)
		}
		problem, err := tuning.Problem(tuning.Landmarks(), nil)
		if err != nil {
			t.Fatal(err)
		}
		result, err := optim.Minimize(t.Context(), problem, optim.Settings{Budget: 30})
		if err != nil {
			t.Fatal(err)
		}
		model, err := tuning.Fit(t.Context(), result.X)
		if err != nil {
			t.Fatal(err)
		}
		// The feature that was constant varies here, and must not count.
		newRows, truth := wavyRows(100, width, 0, 2)
		predictions, err := model.Predict(t.Context(), newRows)
		if rmse := floats.Distance(predictions, truth, 2) / 10; err != nil || rmse > 0.2 || model.Widths[0] > model.Widths[4]/5 {
			t.Errorf("%d features: RMSE %v with widths %.3g, %v", width, rmse, model.Widths, err)
		}
	}
}

func BenchmarkValidation(b *testing.B) {
	tuning, _ := NewTuning(wavyRows(2000, 8, 0.1, 1))
	p, _ := tuning.Problem(tuning.Landmarks(), nil)
	for name, objective := range map[string]optim.Objective{"HF": p.HF, "LF": p.LF} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				if err := objective.Evaluate(b.Context(), [][]float64{p.X0}, make([]float64, 1)); err != nil {
					b.Fatal(err)
				}
			}
			b.ReportMetric(p.LFCost, "price")
		})
	}
}
