package prompting

import (
	"cmp"
	"errors"
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/bfml/bfml/optim"
)

// Subsets is the method of [Task.Tune] for a template: stochastic subspace descent whose slopes are all
// measured on the LF, with the LF's texts moving on through the samples after every few directions.
// The slopes then average to HF's, at the LF's price. HF is evaluated once a step, to find the best point.
//
// There is no line search, since a training loss near zero is not the aim. Settings.Step, 0.25 by default, is
// how far the noise of all the slopes together moves each coordinate. The gradient's part grows with the budget.
const Subsets optim.Method = "subsets"

const (
	defaultSubsetsStep = 0.25
	// probeDistance, in each coordinate, is far above float32's rounding and far below a step.
	probeDistance = 1e-3
	// directionsPerSubset fills the matrix kernels, and makes it cheap to measure each probe against their mean.
	directionsPerSubset = 32
	// A run has up to maxSteps steps, of which HF takes at most one part in minStepCost.
	maxSteps, minStepCost = 32, 16
)

// A subsetSolver makes one run. It is that run's LF too, since it decides which texts the LF has.
type subsetSolver struct {
	*objective
	task   *Task
	budget float64
	turns  int
}

func (t *Task) newSubsetSolver(budget float64) (*subsetSolver, error) {
	if _, ok := t.classifier.(*templateClassifier); !ok {
		return nil, errors.New("the method subsets needs a template")
	}
	return &subsetSolver{objective: t.lf, task: t, budget: budget}, nil
}

func (s *subsetSolver) Info() optim.SolverInfo {
	return optim.SolverInfo{Name: Subsets, Revision: 1, UsesLF: true, NeedsLF: true}
}

// turn moves the LF on to the next texts. The samples go round the labels, so any run of them is balanced.
// Each lap starts one text later, so that texts do not always meet the same others.
func (s *subsetSolver) turn() (err error) {
	samples, passed := len(s.task.samples.ids), s.turns*s.task.lfSamples
	s.turns++
	s.objective, err = s.task.classifier.objective(s.task, (passed+passed/samples)%samples, s.task.lfSamples)
	return err
}

func (s *subsetSolver) Solve(e *optim.Evaluator) optim.Verdict {
	settings := e.Settings()
	steps := min(max(math.Floor(settings.Budget/minStepCost), 1), maxSteps)
	directions := max(int(((settings.Budget-1)/steps-1)/e.LFCost()), 2)
	rate := cmp.Or(settings.Step, defaultSubsetsStep) / math.Sqrt(steps)
	subsets := (directions + directionsPerSubset - 1) / directionsPerSubset

	x, _ := e.Best()
	sum, probes, values := make([]float64, len(x)), make([][]float64, directionsPerSubset), make([]float64, directionsPerSubset)
	for i := range probes {
		probes[i] = make([]float64, len(x))
	}
	// Part of a step would be of no use.
	for e.Running() && e.Cost()+float64(directions)*e.LFCost()+1 <= s.budget*(1+1e-12) {
		clear(sum)
		squares := 0.0
		for subset := range subsets {
			n := (directions + subset) / subsets
			for _, probe := range probes[:n] {
				perturb(probe, x, e.Rand())
			}
			if err := s.turn(); err != nil {
				return optim.Verdict{Stop: optim.StopError, Message: err.Error()}
			}
			e.Values(optim.Low, probes[:n], values[:n])
			mean := stat.Mean(values[:n], nil)
			for i := 0; i < n && !math.IsNaN(mean); i++ {
				rise := values[i] - mean
				floats.Sub(probes[i], x)
				floats.AddScaled(sum, rise/probeDistance, probes[i])
				squares += rise * rise
			}
		}
		if squares == 0 {
			return optim.Verdict{Stop: optim.StopFlat}
		}
		floats.AddScaled(x, -rate/math.Sqrt(squares), sum)
		e.Value(optim.High, x)
	}
	return optim.Verdict{Stop: optim.StopBudget}
}

// perturb sets probe to x with each coordinate moved up or down at random.
func perturb(probe, x []float64, random *rand.Rand) {
	var bits uint64
	for j := range x {
		if j%64 == 0 {
			bits = random.Uint64()
		}
		probe[j] = x[j] + probeDistance*float64(2*int(bits>>(j%64)&1)-1)
	}
}
