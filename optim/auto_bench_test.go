package optim_test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/bfml/bfml/internal/testkit/suite"
	"github.com/bfml/bfml/optim"
)

// costBehind is the cost of matching, with an LF, what Auto reaches at 10 D without one, over that run's. It is at most 3.
func costBehind(t testing.TB, c suite.Case, seed uint64) float64 {
	dim, plain, helped := float64(len(c.X0)), suite.NewMeter(c), suite.NewMeter(c)
	problem := plain.Problem()
	problem.LF = nil
	minimize(t, problem, optim.Settings{Budget: 10 * dim, Seed: seed})
	target := plain.GapAt(10*dim) * (1 + 1e-12)
	alone := plain.CostToReach(target)
	minimize(t, helped.Problem(), optim.Settings{Budget: 3 * alone, Seed: seed})
	return min(helped.CostToReach(target)/alone, 3)
}

// BenchmarkLFCost reports the median and the largest costBehind of five seeds, with each problem's own LF and with an unrelated quadratic.
func BenchmarkLFCost(b *testing.B) {
	for _, entry := range append(suite.Entries(), suite.Coating(8), suite.Coating(14), suite.Coating(24), suite.Coating(40), suite.Coating(70)) {
		b.Run(fmt.Sprint(entry.Name, "-", entry.Dim), func(b *testing.B) {
			var own, unrelated []float64
			for seed := uint64(1); seed <= 5; seed++ {
				own, unrelated = append(own, costBehind(b, entry.New(seed), seed)), append(unrelated, costBehind(b, entry.New(seed).Misled(seed), seed))
			}
			for name, ratios := range map[string][]float64{"own": own, "unrelated": unrelated} {
				slices.Sort(ratios)
				b.ReportMetric(ratios[len(ratios)/2], name+"-median")
				b.ReportMetric(ratios[len(ratios)-1], name+"-worst")
			}
		})
	}
}
