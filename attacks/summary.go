package attacks

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/stat"
)

// Summary describes the attacks of one method on a set of images. A figure that has no cases is NaN.
type Summary struct {
	// Runs is the sum of Misclassified, IsTarget and Attacked.
	Runs, Misclassified, IsTarget, Attacked int
	Successes                               int

	// CleanAccuracy is the share of the runs whose image was classified correctly,
	// and RobustAccuracy the share where the attack failed as well.
	CleanAccuracy, RobustAccuracy float64
	// SuccessRate is Successes over Attacked.
	SuccessRate float64

	// MedianQueries and MeanQueries are over the successes, as in the literature.
	MedianQueries, MeanQueries float64
	// MedianQueriesAll is over all attacked images, a failure counting as +Inf.
	// It compares methods whose success rates differ.
	MedianQueriesAll float64
	// MedianL2 and MedianLinf are over the successes.
	MedianL2, MedianLinf float64

	// Curve has a point for each number of queries at which the success rate rose.
	Curve []CurvePoint
}

// CurvePoint is the success rate within a number of queries.
type CurvePoint struct {
	Queries     int
	SuccessRate float64
}

// Summarize describes results. It leaves out those that an interrupt or an error cut short of a verdict.
func Summarize(results []Result) Summary {
	var s Summary
	var queries, l2, linf []float64
	for _, r := range results {
		switch {
		case r.Stop == StopMisclassified:
			s.Misclassified++
		case r.Stop == StopIsTarget:
			s.IsTarget++
		case r.Success:
			s.Attacked++
			queries, l2, linf = append(queries, float64(r.QueriesToSuccess)), append(l2, r.L2), append(linf, r.Linf)
		case !r.cutShort():
			s.Attacked++
		}
	}
	s.Runs, s.Successes = s.Misclassified+s.IsTarget+s.Attacked, len(queries)
	s.CleanAccuracy = float64(s.Runs-s.Misclassified) / float64(s.Runs)
	s.RobustAccuracy = float64(s.Runs-s.Misclassified-s.Successes) / float64(s.Runs)
	s.SuccessRate = float64(s.Successes) / float64(s.Attacked)
	s.MedianQueries, s.MeanQueries = median(queries), stat.Mean(queries, nil)
	s.MedianQueriesAll = median(slices.Concat(queries, slices.Repeat([]float64{math.Inf(1)}, s.Attacked-s.Successes)))
	s.MedianL2, s.MedianLinf = median(l2), median(linf)
	slices.Sort(queries)
	for i, n := range queries {
		if i+1 == len(queries) || queries[i+1] > n {
			s.Curve = append(s.Curve, CurvePoint{Queries: int(n), SuccessRate: float64(i+1) / float64(s.Attacked)})
		}
	}
	return s
}

func median(values []float64) float64 {
	if len(values) == 0 {
		return math.NaN()
	}
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}
