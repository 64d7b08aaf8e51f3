// Package history stands between the methods and the objectives. It describes the problem, pays for
// evaluations in batches, and keeps those that a later stage can use.
package history

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/bfml/bfml/optim/internal/dense"
	"github.com/bfml/bfml/optim/internal/tuned"
)

// Fidelity chooses one of the two objectives.
type Fidelity int

// The fidelities.
const (
	HF Fidelity = iota
	LF
)

// Objectives is whoever counts the evaluations and keeps the best one.
type Objectives interface {
	Running() bool
	Cost() float64
	// Clip moves x to the nearest point that the bounds and steps allow.
	Clip(x []float64)
	// Steps is the distance from x to each variable's next allowed value, or 0 where any is allowed.
	Steps(x []float64) []float64
	// AwaitFirst pays for whichever of some pending points HF answers first, and returns its place. It needs [Problem.Overlaps].
	AwaitFirst(points [][]float64, seed int, take func(y []float64)) int
	// Evaluate clips the points in place, and stores the outputs of those that succeed in their rows of answers.
	Evaluate(fid Fidelity, points [][]float64, seed int, answers dense.Matrix)
	// OwnSlopes pays for the slopes that an objective gives itself, and reports whether that succeeded.
	OwnSlopes(fid Fidelity, p Point, slopes dense.Matrix) bool
	// Rounding is the relative error that the digits of the first output suggest, and whether that output has varied.
	Rounding(fid Fidelity) (precision float64, varied bool)
	// Best is the best HF evaluation so far.
	Best() Point
	// Tolerate changes what counts as feasible. It takes [Goal.Tolerances].
	Tolerate(tolerances []float64)
}

// Problem is what a method may know before it pays.
type Problem struct {
	Goal
	Box
	Start Point
	// Typed is the start as the user gave it, or nil if that is Start. A run may begin elsewhere: beside a start that failed, or at a known point.
	Typed []float64
	// Logarithmic marks the variables that are logarithms. Choices counts the choices of those that have no order.
	Logarithmic []bool
	Choices     []int
	// Scales are the units that the user stated, or 0.
	Scales []float64
	// Linear holds the slopes of the outputs that are known to be linear.
	Linear map[int][]float64
	// Sparsity, if not nil, lists the outputs that depend on each variable.
	Sparsity [][]int
	// Price is that of an evaluation, and OwnSlopesPrice that of an objective's own slopes. They are 0 for what is not offered.
	Price, OwnSlopesPrice [2]float64
	// Precision is HF's relative error as the user stated it, or 0.
	Precision float64
	// StatedStep, if not 0, is the step of the first differences, in units. Central asks for central ones.
	StatedStep float64
	Central    bool
	// StatedTolerance is set if the user chose the constraints' tolerance.
	StatedTolerance bool
	// Seeded is set if [History.Seed] decides the objectives' noise.
	Seeded bool
	// Overlaps is set if new points may be asked for while others are pending.
	Overlaps bool

	// Budget is the one that the run was first started with.
	Budget  float64
	Batch   int
	RunSeed uint64
	Rand    *rand.Rand
}

// History pays for evaluations and remembers them.
type History struct {
	Problem
	Objectives
	// Seed goes with the next evaluations of a seeded problem.
	Seed int
	// Failures counts the HF evaluations that failed or were a huge penalty.
	Failures int
	// Unscreened passes every point and value on as it is, for the methods that the paper defines.
	Unscreened bool

	trials [2][]Point
	memo
	reserve
	lowest   float64
	points   [][]float64
	answers  []float64
	onePoint [1][]float64
}

// New starts a history that holds the start.
func New(problem Problem, objectives Objectives) *History {
	h := &History{Problem: problem, Objectives: objectives, lowest: problem.Start.Value}
	h.Add(HF, problem.Start)
	return h
}

// Left is what remains of the budget. A run that is past it has been given more, and is not told how much.
func (h *History) Left() float64 {
	if h.Cost() > h.Budget {
		return math.Inf(1)
	}
	return h.Budget - h.Cost()
}

// Places is how many points to fill a batch to. A few workers stay in reserve, so that a slow one costs no second round.
func (h *History) Places() int {
	const mostNumbers = 1 << 25
	return max(int(min(float64(h.Batch-h.Batch/16), float64(mostNumbers/h.Dim), h.Left())), 1)
}

// Stepped lists the variables that take only some values.
func (h *History) Stepped() []int {
	steps := h.Steps(h.Start.X)
	return slices.DeleteFunc(dense.Span(0, h.Dim), func(j int) bool { return steps[j] == 0 })
}

// Add keeps a point among the trials, and forgets the oldest where those would take too much memory.
func (h *History) Add(fid Fidelity, p Point) {
	if len(h.trials[fid]) > tuned.KeptNumbers/(h.Dim+h.Width()) {
		h.trials[fid] = slices.Delete(h.trials[fid], 0, (len(h.trials[fid])+1)/2)
	}
	h.trials[fid] = append(h.trials[fid], p)
}

// Trials lists, oldest first, the start, the known evaluations and the points given to [History.At]. Failed ones are
// among them, and known ones may lie outside the bounds. Probes, such as those of differences, are not kept.
func (h *History) Trials(fid Fidelity) []Point { return h.trials[fid] }

// At evaluates points as one batch, and keeps them. It clips them in place.
func (h *History) At(fid Fidelity, xs ...[]float64) []Point {
	answers, points := dense.NewMatrix(len(xs), h.Width()), make([]Point, len(xs))
	h.evaluate(fid, xs, answers)
	for k, x := range xs {
		points[k] = h.PointOf(x, answers.Row(k))
		if !points[k].Failed() || h.Running() && dense.IsFinite(x) {
			h.Add(fid, points[k])
		}
	}
	return points
}

// First is [History.At] for whichever of some pending points HF answers first.
func (h *History) First(pending [][]float64) (int, Point) {
	answer := dense.Matrix{Data: dense.Filled(h.Width(), math.NaN()), Columns: h.Width()}
	i := h.AwaitFirst(pending, h.Seed, func(y []float64) { copy(answer.Data, y) })
	h.screen(answer)
	p := h.PointOf(pending[i], answer.Data)
	if !p.Failed() || h.Running() {
		h.Add(HF, p)
	}
	return i, p
}

// Probe evaluates count points, each built by place, in as few batches as memory allows. It returns
// a row of outputs for each, which holds NaN after a failure, and is valid until the next evaluation.
func (h *History) Probe(fid Fidelity, count int, place func(i int, x []float64)) dense.Matrix {
	const batchNumbers, leastBatch = 1 << 22, 16 // 32 MiB of points
	size, width := min(count, max(batchNumbers/h.Dim, leastBatch)), h.Width()
	if len(h.points) < size {
		h.points = dense.NewMatrix(size, h.Dim).Rows()
	}
	h.answers = dense.Resized(h.answers, count*width)
	for first := 0; first < count; first += size {
		points := h.points[:min(size, count-first)]
		for i := 0; i < len(points) && h.Running(); i++ {
			place(first+i, points[i])
		}
		h.evaluate(fid, points, dense.Matrix{Data: h.answers[first*width : (first+len(points))*width], Columns: width})
	}
	return dense.Matrix{Data: h.answers, Columns: width}
}

// Values is [History.Probe] for a method that reads only values. To such a method an infeasible point has none.
func (h *History) Values(fid Fidelity, count int, place func(i int, x []float64)) []float64 {
	return h.valuesOf(h.Probe(fid, count, place))
}

// Value is [History.Values] for one point, which it clips in place.
func (h *History) Value(fid Fidelity, x []float64) float64 {
	h.onePoint[0], h.answers = x, dense.Resized(h.answers, h.Width())
	answers := dense.Matrix{Data: h.answers, Columns: h.Width()}
	h.evaluate(fid, h.onePoint[:], answers)
	return h.valuesOf(answers)[0]
}

// valuesOf overwrites the answers.
func (h *History) valuesOf(answers dense.Matrix) []float64 {
	values := answers.Data[:len(answers.Data)/answers.Columns]
	for i := range values {
		if y := answers.Row(i); h.Feasible(y) {
			values[i] = h.ValueOf(y)
		} else {
			values[i] = math.NaN()
		}
	}
	return values
}

// evaluate fills a row of answers for each point.
func (h *History) evaluate(fid Fidelity, points [][]float64, answers dense.Matrix) {
	for i := range answers.Data {
		answers.Data[i] = math.NaN()
	}
	switch {
	case !h.Running():
	case h.Unscreened:
		h.Evaluate(fid, points, h.Seed, answers)
	case slices.ContainsFunc(points, func(x []float64) bool { return !dense.IsFinite(x) }):
		// A step was scaled by a failed value.
	case fid == LF:
		h.pay(LF, points, answers)
	default:
		h.recallOrPay(points, answers)
		h.screen(answers)
	}
}

// screen counts failures, and makes one of each value that is a program's way to refuse a point, such as 1e30.
func (h *History) screen(answers dense.Matrix) {
	for y := range slices.Chunk(answers.Data, answers.Columns) {
		value := h.ValueOf(y)
		isPenalty := value >= tuned.LeastPenalty && value > tuned.PenaltyRatio*math.Abs(h.lowest) &&
			(value == h.Start.Value || value > tuned.PenaltyRatio*math.Abs(h.Start.Value))
		if !isPenalty && !dense.Failed(value) {
			h.lowest = min(h.lowest, value)
			continue
		}
		for i := range y {
			y[i] = math.NaN()
		}
		if h.Running() {
			h.Failures++
		}
	}
}
