package format1

import (
	"math"
	"slices"

	"github.com/bfml/bfml/internal/nn/kernels"
)

// sweeper does block Gauss–Seidel in a fixed random basis: it measures the
// slopes along a few vectors, steps, and goes on to the next few. A sweep costs
// as much as a gradient, but its step is limited by the average curvature, not
// the largest. The memory accelerates the sweeps as conjugate gradients would.
type sweeper struct {
	*adaptive
	basis  *hartleyBasis
	block  [][]float64
	slopes []float64
	memory memory
	// ideal is a running mean of the step that would have been best for a block.
	ideal float64
	// length follows ideal only in jumps: the memory gains most if every sweep is the same linear map.
	length float64
	sweeps int
	stiff  float64
}

const (
	minBlock = 8
	maxBlock = 24
	// openingSweeps is how many are made where the stiff directions are few.
	openingSweeps  = 2
	maxMemory      = 40
	undampedBlocks = 3
	// idealWeight is the newest block's weight in the running mean.
	idealWeight = 0.3
)

func newSweeper(a *adaptive, stiff float64) *sweeper {
	// Each block costs one evaluation more than its slopes, and each remembered step two for every sweep.
	size := min(max(int(stiff), minBlock), maxBlock)
	return &sweeper{
		adaptive: a, stiff: stiff, basis: newHartleyBasis(a.rng, a.dim), block: newMatrix(size, a.dim).rows, slopes: make([]float64, size),
		memory: memory{size: min(a.dim/8, maxMemory)}, ideal: 1 / a.hf.curvature,
	}
}

func (s *sweeper) step(g *guide) {
	start, startValue := slices.Clone(s.x), s.fx
	blocks := (s.dim + len(s.block) - 1) / len(s.block)
	for b := 0; b < blocks && s.running(); b++ {
		first, end := b*s.dim/blocks, (b+1)*s.dim/blocks
		block, slopes := s.block[:end-first], s.slopes[:end-first]
		for i, v := range block {
			s.basis.vector(first+i, v)
		}
		s.hf.slopesAlong(s.x, s.fx, block, slopes)
		g.witnessBlock(block, slopes)
		s.chooseLength(b == 0)
		combine(s.direction, slopes, block)
		s.descend(kernels.Dot(slopes, slopes))
	}
	s.sweeps, s.hf.curvature = s.sweeps+1, 1/s.ideal
	s.memory.absorb(s.adaptive, start, startValue)
	s.settle(startValue)
}

func (s *sweeper) chooseLength(firstBlock bool) {
	wanted := s.ideal
	if s.sweeps > 0 && s.stiff >= fewStiff {
		// Blocks that each span much of the stiff subspace undo one another, unless damped.
		wanted *= min(s.stiff/(undampedBlocks*float64(len(s.block))), 1)
	}
	if s.sweeps == 0 || s.sweeps == 1 && firstBlock || s.length > 2*wanted || s.length < wanted/2 {
		s.length = wanted
	}
}

// finished reports whether whole gradients should take over. Dense directions
// cannot follow a bound, and only a gradient can confirm convergence.
func (s *sweeper) finished() bool {
	return s.stiff < fewStiff && s.sweeps >= openingSweeps || s.onBound(s.x) || s.stalls > 1
}

// settle returns to the minimum over the remembered steps, which extrapolation and guided steps leave.
func (s *sweeper) settle(startValue float64) { s.memory.minimize(s.adaptive, startValue, maxSpanSteps) }

// descend steps against s.direction, whose squared length is given, and searches only if that went badly.
func (s *sweeper) descend(squared float64) {
	if !isPositive(squared) {
		return
	}
	taken := lineSample{s.length, s.valueAlong(s.direction, s.length)}
	search := s.searchAlong(s.direction, -squared)
	linearGain := s.length * squared
	ideal := s.length * linearGain / (2 * (linearGain - (s.fx - taken.value)))
	telling := linearGain > 20*search.noise
	if !(taken.value <= s.fx+3*search.noise) || telling && !(ideal > 0 && ideal < 3*max(s.length, s.ideal)) {
		// A failed evaluation says nothing about the curvature.
		telling = !failed(taken.value)
		search.add(taken.step, taken.value)
		search.worth = roughWorth
		taken = search.finish()
		if ideal = taken.step; ideal == 0 {
			ideal = s.length / 2
		}
	}
	s.moveTo(s.direction, taken.step, taken.value)
	if telling {
		s.ideal *= math.Pow(ideal/s.ideal, idealWeight)
	}
}
