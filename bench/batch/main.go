// Batch evaluates so many batches of 50 attack points from a solver in Go, on one thread, for bench/python/problem.py.
package main

import (
	"context"
	"flag"
	"log"
	"math/rand/v2"
	"strconv"

	"github.com/bfml/bfml/internal/job"
	"github.com/bfml/bfml/internal/job/attack"
	"github.com/bfml/bfml/internal/job/imagemodel"
	"github.com/bfml/bfml/internal/nn/kernels"
	"github.com/bfml/bfml/optim"
)

type batches int

func (batches) Info() optim.SolverInfo { return optim.SolverInfo{Name: "batches", Revision: 1} }

func (count batches) Solve(e *optim.Evaluator) optim.Verdict {
	points, values := make([][]float64, 50), make([]float64, 50)
	for i := range points {
		points[i], _ = e.Best()
		for j := range points[i] {
			points[i][j] = 0.001 * rand.NormFloat64()
		}
	}
	for range count {
		e.Values(optim.High, points, values)
	}
	return optim.Verdict{}
}

func main() {
	flag.Parse()
	count, err := strconv.Atoi(flag.Arg(0))
	if err != nil {
		log.Fatal(err)
	}
	kernels.SetThreads(1)
	options := job.Options{Methods: []optim.Settings{{Method: "batches", Solver: batches(count), Budget: 1e9}}}
	if _, err := attack.Run(context.Background(), options, attack.Config{Source: imagemodel.Source{Image: "0"}}); err != nil {
		log.Fatal(err)
	}
}
