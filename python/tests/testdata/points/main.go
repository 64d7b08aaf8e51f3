// Command points prints the points that the Go API evaluates on the problem of test_folder.py.
package main

import (
	"context"
	"fmt"
	"log"

	"github.com/bfml/bfml/optim"
)

func main() {
	// The conversions forbid fused arithmetic, which Python does not have.
	valley := optim.Func(func(x []float64) float64 {
		fmt.Println(x[0], x[1], x[2])
		a, b, c := x[1]-float64(x[0]*x[0]), x[0]-1, x[2]-x[1]
		return float64(10*a*a) + float64(b*b) + float64(c*c)
	})
	problem := optim.Problem{HF: valley, X0: []float64{-1, 2, 0.5}}
	if _, err := optim.Minimize(context.Background(), problem, optim.Settings{Budget: 120, Seed: 7}); err != nil {
		log.Fatal(err)
	}
}
