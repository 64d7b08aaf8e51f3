package optim_test

import (
	"math"
	"slices"
	"testing"

	"github.com/bfml/bfml/optim"
)

func TestChoicesHaveNoOrderAndTheDescentsFinishTheWork(t *testing.T) {
	costs := []float64{2, 1, 5, 6, 7, 0, 8}
	problem := optim.Problem{
		HF:        optim.Func(func(x []float64) float64 { c := costs[int(x[0])]; return -c - (x[1]-10-c)*(x[1]-10-c)/10 }),
		X0:        []float64{0, 1, 3},
		Lower:     []float64{0, math.Inf(-1), 3},
		Upper:     []float64{6, math.Inf(1), 3},
		Variables: []optim.Variable{{Choices: len(costs)}, {}, {}},
		Maximize:  true,
	}
	result, err := optim.Minimize(t.Context(), problem, optim.Settings{Budget: 200})
	if err != nil || result.X[0] != 5 || math.Abs(result.X[1]-10) > 1e-4 {
		t.Fatalf("%v at %v, %v", result.Value, result.X, err)
	}
	if survey := result.Survey; slices.Max(survey.Values) != result.Value || survey.Importance[2] != 0 || survey.Importance[0] == 0 || survey.Twin != nil {
		t.Errorf("survey %+v", survey)
	}
}

func TestKnownEvaluationsGuideAShortSearch(t *testing.T) {
	problem := tuningProblem()
	problem.HF, problem.LFCost = optim.Func(func(x []float64) float64 { return tuningLoss(x, false) }), 0
	// They surround the optimum, and some lie outside the bounds.
	for corner := range 27 {
		x := []float64{0.6*float64(corner%3) - 0.1, 0.5 * float64(corner/3%3), 0.5 * float64(corner/9)}
		problem.Known = append(problem.Known, optim.Known{X: x, Outputs: []float64{tuningLoss(x, false)}})
	}
	result, err := optim.Minimize(t.Context(), problem, optim.Settings{Budget: 3})
	if err != nil || result.Value > 0.02 || result.Cost != 3 {
		t.Errorf("%v at cost %v, where 0.12 was known: %v", result.Value, result.Cost, err)
	}
}
