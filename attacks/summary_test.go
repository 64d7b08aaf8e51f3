package attacks

import (
	"math"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/bfml/bfml/optim"
)

func TestSummarize(t *testing.T) {
	success := func(queries int, l2 float64) Result {
		return Result{Success: true, Stop: StopSuccess, QueriesToSuccess: queries, L2: l2, Linf: l2 / 2}
	}
	failure := Result{Stop: optim.StopBudget}
	got := Summarize([]Result{
		success(50, 3), success(2, 1), success(2, 2), success(10, 4), failure,
		{Stop: StopMisclassified}, {Stop: StopMisclassified}, {Stop: StopIsTarget}, {Stop: optim.StopCancelled},
	})
	want := Summary{
		Runs: 8, Misclassified: 2, IsTarget: 1, Attacked: 5, Successes: 4,
		CleanAccuracy: 0.75, RobustAccuracy: 0.25, SuccessRate: 0.8,
		MedianQueries: 6, MeanQueries: 16, MedianQueriesAll: 10, MedianL2: 2.5, MedianLinf: 1.25,
		Curve: []CurvePoint{{2, 0.4}, {10, 0.6}, {50, 0.8}},
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
	if got := Summarize([]Result{failure}); !math.IsNaN(got.MedianQueries) || !math.IsNaN(got.MeanQueries) || !math.IsInf(got.MedianQueriesAll, 1) {
		t.Errorf("without a success: %+v", got)
	}
}
