package optim_test

import (
	"maps"
	"math"
	"slices"
	"testing"

	"github.com/bfml/bfml/internal/job/worst"
	"github.com/bfml/bfml/internal/testkit/suite"
	"github.com/bfml/bfml/optim"
)

const seeds, ablationSeeds = 10, 3

// BenchmarkAblation reports, for Auto without each of its parts, the geometric
// mean over the suite of its gap relative to the whole method's.
func BenchmarkAblation(b *testing.B) {
	costs := map[string]float64{"gap-ratio-2D": 2, "gap-ratio-10D": 10, "gap-ratio-50D": 50}
	meanLogGaps := func(without string) map[string]float64 {
		logs := map[string]float64{}
		for _, entry := range suite.Entries() {
			gaps := map[string]float64{}
			for seed := uint64(1); seed <= ablationSeeds; seed++ {
				meter := suite.NewMeter(entry.New(seed))
				minimize(b, meter.Problem(), optim.Settings{Budget: 50 * float64(entry.Dim), Seed: seed}.Without(without))
				for unit, cost := range costs {
					gaps[unit] += meter.GapAt(cost * float64(entry.Dim))
				}
			}
			for unit, gap := range gaps {
				logs[unit] += math.Log(gap) / float64(len(suite.Entries()))
			}
		}
		return logs
	}
	whole := meanLogGaps("")
	for _, name := range slices.Sorted(maps.Keys(optim.Parts)) {
		b.Run(name, func(b *testing.B) {
			for unit, logGap := range meanLogGaps(name) {
				b.ReportMetric(math.Exp(logGap-whole[unit]), unit)
			}
			onWorst := minimize(b, worst.Problem(1000, 100, 2), optim.Settings{Budget: 10_000, Seed: 1}.Without(name))
			b.ReportMetric(onWorst.Value, "worst-at-10000")
		})
	}
}

// BenchmarkMisleadingLF gives each problem an unrelated quadratic as its LF, and
// reports the cost of matching what Auto reaches at 10 D without an LF, relative to that run's.
func BenchmarkMisleadingLF(b *testing.B) {
	for _, entry := range suite.Entries() {
		b.Run(entry.Name, func(b *testing.B) {
			var alone, misled float64
			for seed := uint64(1); seed <= seeds; seed++ {
				dim, plain, fooled := float64(entry.Dim), suite.NewMeter(entry.New(seed)), suite.NewMeter(entry.New(seed).Misled(seed))
				problem := plain.Problem()
				problem.LF = nil
				minimize(b, problem, optim.Settings{Budget: 10 * dim, Seed: seed})
				minimize(b, fooled.Problem(), optim.Settings{Budget: 30 * dim, Seed: seed})
				target := plain.GapAt(10*dim) * (1 + 1e-12)
				alone, misled = alone+plain.CostToReach(target), misled+min(fooled.CostToReach(target), 30*dim)
			}
			b.ReportMetric(misled/alone, "cost-ratio")
		})
	}
}
