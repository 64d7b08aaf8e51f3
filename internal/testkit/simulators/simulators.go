// Package simulators holds small physical simulators, each with a coarse twin, for testing
// and measuring methods that read many outputs. Half are fits to data, and half are designs.
package simulators

import (
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/bfml/bfml/optim"
)

// Simulator is a problem with its twin.
type Simulator struct {
	Name                string
	HF, LF              optim.VectorFunc
	Start, Lower, Upper []float64
	Outputs             optim.Outputs
}

// All returns the fits, then the designs.
func All() []Simulator {
	return []Simulator{Wall(), Kinetics(), Aquifer(), Basin(), Tomography(40, 25, 40, 50), Truss(), Fin(), Cantilever(), Spreader(), Train()}
}

// IsFit reports whether the simulator is fitted to data.
func (s Simulator) IsFit() bool { return s.Outputs.Observed != nil }

// Problem leaves the LF out if its cost is 0.
func (s Simulator) Problem(lfCost float64) optim.Problem {
	p := optim.Problem{HF: s.HF, X0: s.Start, Lower: s.Lower, Upper: s.Upper, Outputs: s.Outputs}
	if lfCost > 0 {
		p.LF, p.LFCost = s.LF, lfCost
	}
	return p
}

// Misleading returns the simulator with three wrong twins: one that takes the variables in
// reverse order, one that mirrors them about the start, and one that shuffles them.
func (s Simulator) Misleading() []Simulator {
	n := len(s.Start)
	order := rand.New(rand.NewPCG(1, 1)).Perm(n)
	var wrong []Simulator
	for _, change := range []func(x []float64, j int) float64{
		func(x []float64, j int) float64 { return x[n-1-j] },
		func(x []float64, j int) float64 { return 2*s.Start[j] - x[j] },
		func(x []float64, j int) float64 { return x[order[j]] },
	} {
		w := s
		w.LF = func(x []float64) []float64 {
			seen := make([]float64, n)
			for j := range seen {
				seen[j] = min(max(change(x, j), s.Lower[j]), s.Upper[j])
			}
			return s.LF(seen)
		}
		wrong = append(wrong, w)
	}
	return wrong
}

// newSimulator has n variables with one start and range. The model is HF where fine is set, and LF otherwise.
func newSimulator(name string, n int, start, lower, upper float64, model func(x []float64, fine bool) []float64) Simulator {
	return Simulator{
		Name: name, Start: filled(n, start), Lower: filled(n, lower), Upper: filled(n, upper),
		HF: func(x []float64) []float64 { return model(x, true) },
		LF: func(x []float64) []float64 { return model(x, false) },
	}
}

// fittedTo makes data of HF at the truth, with noise of 2% of the start's typical misfit.
func (s Simulator) fittedTo(truth func(j int) float64) Simulator {
	x := make([]float64, len(s.Start))
	for j := range x {
		x[j] = truth(j)
	}
	data, rng := s.HF(x), rand.New(rand.NewPCG(2, 2))
	noise := 0.02 * floats.Distance(data, s.HF(s.Start), 2) / math.Sqrt(float64(len(data)))
	for i := range data {
		data[i] += noise * rng.NormFloat64()
	}
	s.Outputs = optim.Outputs{Combine: optim.Squares, Observed: data}
	return s
}

// designed takes the first output as the objective, the last ones as equalities, and the rest as constraints.
func (s Simulator) designed(equalities int) Simulator {
	s.Outputs = optim.Outputs{Constraints: len(s.LF(s.Start)) - 1 - equalities, Equalities: equalities}
	return s
}

func filled(n int, v float64) []float64 { return slices.Repeat([]float64{v}, n) }

func choose[T int | float64](fine bool, high, low T) T {
	if fine {
		return high
	}
	return low
}
