package optim_test

import (
	"context"
	"fmt"
	"log"

	"gonum.org/v1/gonum/optimize"
	"gonum.org/v1/gonum/optimize/functions"

	"github.com/bfml/bfml/optim"
)

// bowl has its minimum 0 where every coordinate is at center.
func bowl(center float64) optim.Func {
	return func(x []float64) (sum float64) {
		for i, v := range x {
			sum += float64(i+1) * (v - center) * (v - center)
		}
		return sum
	}
}

func ExampleMinimize() {
	problem := optim.Problem{HF: bowl(3), X0: make([]float64, 20)}
	result, err := optim.Minimize(context.Background(), problem, optim.Settings{Budget: 5000})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("x[0] = %.4f, %s\n", result.X[0], result.Stop)
	// Output: x[0] = 3.0000, converged
}

func ExampleMinimize_biFidelity() {
	// The cheap model has its minimum in the wrong place, and costs a hundredth.
	problem := optim.Problem{HF: bowl(3), LF: bowl(2.5), LFCost: 0.01, X0: make([]float64, 200)}
	result, err := optim.Minimize(context.Background(), problem, optim.Settings{Budget: 100})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("below 1% of the start, for half the cost of a gradient:", result.Value < problem.HF.(optim.Func)(problem.X0)/100)
	// Output: below 1% of the start, for half the cost of a gradient: true
}

func ExampleSession() {
	session, err := optim.NewSession(context.Background(), optim.Problem{X0: make([]float64, 5)}, optim.Settings{Budget: 200})
	if err != nil {
		log.Fatal(err)
	}
	for request, ok := session.Ask(); ok; request, ok = session.Ask() {
		values := make([]float64, len(request.Points))
		for i, x := range request.Points {
			values[i] = bowl(1)(x)
		}
		if err := session.Tell(values); err != nil {
			log.Fatal(err)
		}
	}
	result, err := session.Close()
	fmt.Printf("%.3f %v\n", result.X, err)
	// Output: [1.000 1.000 1.000 1.000 1.000] <nil>
}

func ExampleFromGonum() {
	problem := optim.FromGonum(optimize.Problem{Func: functions.ExtendedRosenbrock{}.Func}, []float64{-1.2, 1})
	result, err := optim.Minimize(context.Background(), problem, optim.Settings{Budget: 1000})
	fmt.Printf("%.3f %v\n", result.X, err)
	// Output: [1.000 1.000] <nil>
}
