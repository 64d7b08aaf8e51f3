package krr

import (
	"fmt"
	"math"
	"math/rand/v2"
	"testing"

	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/internal/testkit/testenv"
	"github.com/bfml/bfml/optim"
)

func california(tb testing.TB) *datasets.Table {
	return must(datasets.ReadTable(testenv.DataPath(tb, "california/cal_housing.data"), datasets.TableOptions{}))
}

func TestCaliforniaOptimum(t *testing.T) {
	table := california(t)
	r := must(New(t.Context(), table.Features[:1000], table.Targets[:1000], Options{}))
	if math.Abs(r.Optimum()+4733.26656) > 1e-5 {
		t.Errorf("optimum %v", r.Optimum())
	}
}

// Unscaled, California's matrix is a narrow band; standardized, it is full.
func eachScaling(b *testing.B, run func(b *testing.B, table *datasets.Table, options Options)) {
	table := california(b)
	b.Run("unscaled", func(b *testing.B) { run(b, table, Options{}) })
	b.Run("standardized", func(b *testing.B) { run(b, table, Options{Standardize: true}) })
}

func BenchmarkEvaluate(b *testing.B) {
	eachScaling(b, func(b *testing.B, table *datasets.Table, options Options) {
		problem := must(must(New(b.Context(), table.Features[:1000], table.Targets[:1000], options)).Problem(b.Context(), 10, 1))
		measure := func(name string, objective optim.Objective, count int) {
			b.Run(fmt.Sprintf("%s/points=%d", name, count), func(b *testing.B) {
				points, values := randomPoints(rand.New(rand.NewPCG(1, 1)), count, 1000), make([]float64, count)
				b.ReportAllocs()
				for b.Loop() {
					must(0, objective.Evaluate(b.Context(), points, values))
				}
			})
		}
		measure("HF", problem.HF, 1)
		measure("HF", problem.HF, 50)
		measure("LF", problem.LF, 1)
	})
}

func BenchmarkNew10000Rows(b *testing.B) {
	eachScaling(b, func(b *testing.B, table *datasets.Table, options Options) {
		for b.Loop() {
			must(New(b.Context(), table.Features[:10000], table.Targets[:10000], options))
		}
	})
}

// BenchmarkPaperRun is the setting up and optimizing of bfml krr --nystrom 10 --budget 50000.
func BenchmarkPaperRun(b *testing.B) {
	table := california(b)
	for b.Loop() {
		r := must(New(b.Context(), table.Features[:1000], table.Targets[:1000], Options{}))
		settings := optim.Settings{Method: optim.BFSSD, Budget: 50000, Seed: 1, Subspace: 50, Shrink: 0.99}
		result := must(optim.Minimize(b.Context(), must(r.Problem(b.Context(), 10, 1)), settings))
		b.ReportMetric(result.Value-r.Optimum(), "gap")
	}
}
