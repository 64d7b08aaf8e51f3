// Package format1 is revision 1 of auto, frozen. Journals of format 1 hold hashes in place of
// points, so only the code that wrote one can tell which points it paid for. This package
// replays them, once, and does nothing else. Any change to its arithmetic breaks those journals.
package format1

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/bfml/bfml/internal/nn/kernels"
)

// Auto is the name by which optim runs this revision. It is not among the listed methods.
const Auto = "auto of format 1"

// Evaluator is what the replay needs of a run whose start has been evaluated.
type Evaluator struct {
	Start        []float64
	StartValue   float64
	Lower, Upper []float64 // nil without any finite bound
	Seed         uint64
	Rand         *rand.Rand
	FirstBudget  float64
	// A price is 0 where the problem has no such thing.
	LFCost, LFGradientCost, Precision float64

	Values     func(lf bool, points [][]float64, values []float64)
	LFGradient func(x []float64) []float64
	Rounding   func(lf bool) float64
	Cost       func() float64
	Running    func() bool
}

// Replay asks for the points that revision 1 asked for.
func Replay(e Evaluator) {
	dim := len(e.Start)
	auto(&run{Evaluator: e, box: box{dim, e.Lower, e.Upper}, rng: e.Rand, x: e.Start, fx: e.StartValue, trial: make([]float64, dim)})
}

type fidelity int

const (
	high fidelity = iota
	low
)

const float64Epsilon = 0x1p-52

type run struct {
	Evaluator
	box
	differences
	rng     *rand.Rand
	stopped bool

	x     []float64 // the current point
	fx    float64   // HF there
	trial []float64 // scratch
}

func (r *run) running() bool { return !r.stopped && r.Running() }

func (r *run) value(fid fidelity, x []float64) float64 {
	value := []float64{0}
	r.values(fid, [][]float64{x}, value)
	return value[0]
}

func (r *run) values(fid fidelity, points [][]float64, values []float64) {
	if !r.stopped {
		r.Values(fid == low, points, values)
		return
	}
	for i := range values {
		values[i] = math.NaN()
	}
}

func failed(v float64) bool     { return v-v != 0 }
func isPositive(v float64) bool { return v > 0 && !failed(v) }
func isFinite(x []float64) bool { return !failed(kernels.Dot(x, x)) }

func resized[T int | float64](s []T, n int) []T { return slices.Grow(s[:0], n)[:n] }
