package main

import (
	"context"
	"fmt"
	"runtime"
	"slices"
	"time"

	"gonum.org/v1/gonum/floats"

	"github.com/bfml/bfml/internal/testkit/simulators"
	"github.com/bfml/bfml/optim"
)

// scale times the method's own work between two HF evaluations, at 1,000 variables and 10,000 outputs.
func scale(kinds []string) error {
	s := simulators.Tomography(40, 25, 100, 100)
	// The design is the lightest shield that lets no more through than the object does.
	shield := s
	shield.Outputs = optim.Outputs{Constraints: len(s.Outputs.Observed)}
	limited := func(f optim.VectorFunc) optim.VectorFunc {
		return func(x []float64) []float64 {
			y := f(x)
			floats.Sub(y, s.Outputs.Observed)
			floats.AddConst(-0.05, y)
			return slices.Insert(y, 0, floats.Dot(x, x))
		}
	}
	shield.HF, shield.LF = limited(s.HF), limited(s.LF)
	robust := s
	robust.Outputs.Combine = optim.Abs
	fmt.Println("| | longest step, s | after the last, s | memory so far, MB |\n|---|---|---|---|")
	for _, kind := range kinds {
		s, ok := map[string]simulators.Simulator{"squares": s, "constraints": shield, "abs": robust}[kind]
		if !ok {
			return fmt.Errorf("there is no kind %q", kind)
		}
		var own, longest time.Duration
		last := time.Now()
		timed := func(f optim.VectorFunc, endsStep bool) optim.VectorFunc {
			return func(x []float64) []float64 {
				if own += time.Since(last); endsStep {
					longest, own = max(longest, own), 0
				}
				defer func() { last = time.Now() }()
				return f(x)
			}
		}
		s.HF, s.LF = timed(s.HF, true), timed(s.LF, false)
		if _, err := optim.Minimize(context.Background(), s.Problem(0.005), optim.Settings{Method: optim.Trust, Budget: 20}); err != nil {
			return err
		}
		var memory runtime.MemStats
		runtime.ReadMemStats(&memory)
		fmt.Printf("| %s | %.1f | %.1f | %d |\n", kind, longest.Seconds(), (own + time.Since(last)).Seconds(), memory.Sys/1e6)
	}
	return nil
}
