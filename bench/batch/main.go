// Batch prints the seconds that each batch of 50 attack points takes a solver in Go, for bench/python/problem.py.
package main

import (
	"context"
	"flag"
	"fmt"
	"log"
	"math/rand/v2"
	"time"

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
	var seconds []float64
	for range count {
		start := time.Now()
		e.Values(optim.High, points, values)
		seconds = append(seconds, time.Since(start).Seconds())
	}
	for _, batch := range seconds {
		fmt.Println(batch)
	}
	return optim.Verdict{}
}

func main() {
	count, threads := flag.Int("batches", 200, "batches to time"), flag.Int("threads", 0, "threads to compute on")
	flag.Parse()
	kernels.SetThreads(*threads)
	options := job.Options{Methods: []optim.Settings{{Method: "batches", Solver: batches(*count), Budget: 1e9}}}
	if _, err := attack.Run(context.Background(), options, attack.Config{Source: imagemodel.Source{Image: "0"}}); err != nil {
		log.Fatal(err)
	}
}
