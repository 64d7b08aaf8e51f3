package krr_test

import (
	"context"
	"fmt"
	"log"

	"github.com/bfml/bfml/krr"
	"github.com/bfml/bfml/optim"
)

func Example() {
	ctx := context.Background()
	features := [][]float64{{0}, {1}, {2}, {3}, {4}, {5}}
	targets := []float64{0, 1, 4, 9, 16, 25}
	regression, err := krr.New(ctx, features, targets, krr.Options{})
	if err != nil {
		log.Fatal(err)
	}
	problem, err := regression.Problem(ctx, 2, 1)
	if err != nil {
		log.Fatal(err)
	}
	result, err := optim.Minimize(ctx, problem, optim.Settings{Method: optim.GD, Budget: 1000})
	if err != nil {
		log.Fatal(err)
	}
	predictions, err := regression.Predict(ctx, [][]float64{{3}}, result.X)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("gap below 1e-6: %v, prediction at 3: %.1f\n", result.Value-regression.Optimum() < 1e-6, predictions[0][0])
	// Output: gap below 1e-6: true, prediction at 3: 9.0
}
