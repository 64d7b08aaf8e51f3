// Command method adds a method to optim from outside: pattern search.
package main

import (
	"context"
	"fmt"
	"log"
	"slices"

	"github.com/bfml/bfml/optim"
)

type pattern struct{}

func (pattern) Info() optim.SolverInfo { return optim.SolverInfo{Name: "pattern", Revision: 1} }

// Solve tries a step each way along every coordinate, and halves the step when none helps.
// The evaluator sees to the budget, the bounds, failures, the best point and the journal.
func (pattern) Solve(e *optim.Evaluator) optim.Verdict {
	for step := 1.0; step > 1e-8 && e.Running(); {
		x, before := e.Best()
		var points [][]float64
		for i := range x {
			for _, move := range []float64{step, -step} {
				point := slices.Clone(x)
				point[i] += move
				points = append(points, point)
			}
		}
		e.Values(optim.High, points, make([]float64, len(points)))
		if _, after := e.Best(); after.Value == before.Value {
			step /= 2
		}
	}
	return optim.Verdict{Stop: optim.StopStalled}
}

func main() {
	optim.Register(pattern{})
	f := optim.Func(func(x []float64) float64 { return (x[0]-3)*(x[0]-3) + 10*(x[1]-x[0])*(x[1]-x[0]) })
	problem := optim.Problem{HF: f, X0: []float64{0, 0}, Upper: []float64{2.5, 10}}
	result, err := optim.Minimize(context.Background(), problem, optim.Settings{Method: "pattern", Budget: 1000})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%.3f at %.3f\n", result.Value, result.X)
}
