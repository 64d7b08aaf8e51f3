package results

import (
	"math"
	"strings"
	"testing"

	"github.com/bfml/bfml/optim"
)

func documentOf(p *MinimizeProblem, outcomes ...optim.Result) *Document {
	d := &Document{Problem: Problem{MinimizeProblem: p}}
	for _, outcome := range outcomes {
		d.Runs = append(d.Runs, NewMinimizeRun(outcome, p))
	}
	return d
}

func TestTheBestRunIsFeasibleAndHasTheUsersSign(t *testing.T) {
	at := func(value, violation float64) optim.Result {
		return optim.Result{X: []float64{value}, Value: value, Violation: violation, Feasible: violation <= 0.1}
	}
	p := &MinimizeProblem{Maximize: true, Tolerance: 0.1}
	if best := documentOf(p, at(math.Inf(-1), 0), at(9, 2), at(1, 0), at(3, 0.05), at(2, 0)).BestRun(); best.Best != 3 {
		t.Errorf("the best is %v", best.X)
	}
	if best := documentOf(p, at(9, 2), at(1, 1), at(3, 4)).BestRun(); best.ValueAtX() != 1 || !best.Infeasible() {
		t.Errorf("the least infeasible is %v", best.X)
	}
}

func TestNoiseAndTheVerdictAreShown(t *testing.T) {
	d := documentOf(&MinimizeProblem{}, optim.Result{X: []float64{0}, Value: 1, Message: "try a larger budget", Noise: &optim.Noise{Error: 0.25, Repeats: 16, Luckiest: -2}})
	var text strings.Builder
	d.Print(&text)
	if err := d.WriteJSON(&text); err != nil {
		t.Fatal(err)
	}
	for _, want := range []string{": try a larger budget.", "mean of 16 fresh", "error of 0.25", "was -2.", `"noise":{"error":0.25,"repeats":16,"luckiest":-2`} {
		if all := text.String() + strings.Join(d.Findings(), ""); !strings.Contains(all, want) {
			t.Errorf("%q is missing from %s", want, all)
		}
	}
}

func TestADamagedResultIsRefusedBeforeItIsDrawn(t *testing.T) {
	for name, damage := range map[string]func(*Document){
		"nothing":      func(*Document) {},
		"names":        func(d *Document) { d.Problem.Variables = []string{"a", "b"} },
		"constraints":  func(d *Document) { d.Problem.Constraints = 7 },
		"observed":     func(d *Document) { d.Runs[0].Outputs = d.Runs[0].Outputs[:2] },
		"undetermined": func(d *Document) { d.Runs[0].Fit.Undetermined = []int{1} },
	} {
		d := documentOf(&MinimizeProblem{Observed: []float64{1, 2}, Constraints: 1, Tolerance: 1}, optim.Result{X: []float64{0}, Outputs: []float64{1, 2, 3}})
		damage(d)
		if err := d.CheckMinimize(); (err == nil) != (name == "nothing") {
			t.Errorf("damage to %s: %v", name, err)
		}
	}
}
