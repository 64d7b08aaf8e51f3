package step

import (
	"cmp"
	"math"
	"slices"

	"github.com/bfml/bfml/internal/nn/kernels"
	"github.com/bfml/bfml/optim/internal/dense"
	"github.com/bfml/bfml/optim/internal/tuned"
)

// sweeper does block Gauss–Seidel in a fixed random basis: it measures the
// slopes along a few vectors, steps, and goes on to the next few. A sweep costs
// as much as a gradient, but its step is limited by the average curvature, not
// the largest. The span accelerates the sweeps as conjugate gradients would.
type sweeper struct {
	*lineDescent
	basis *dense.Hartley
	block [][]float64
	span  span
	// ideal is a running mean of the step that would have been best for a block.
	ideal float64
	// length follows ideal only in jumps: the span gains most if every sweep is the same linear map.
	length float64
	sweeps int
	stiff  float64
}

func newSweeper(d *lineDescent, stiff float64) *sweeper {
	// Each block costs one evaluation more than its slopes, and each remembered step two for every sweep.
	if dense.Failed(stiff) {
		stiff = float64(d.Dim)
	}
	size := min(max(int(stiff), tuned.LeastBlock), tuned.MostBlock)
	return &sweeper{
		lineDescent: d, stiff: stiff, basis: dense.NewHartley(d.Rand, d.Dim), block: dense.NewMatrix(size, d.Dim).Rows(),
		span: span{size: min(max(d.Dim/8, 1), tuned.MostSpan)}, ideal: 1 / d.HF.Curvature,
	}
}

func (s *sweeper) step(g *lineGuide) {
	start, startValue := slices.Clone(s.Here.X), s.Here.Value
	blocks := (s.Dim + len(s.block) - 1) / len(s.block)
	for b := 0; b < blocks && s.Running(); b++ {
		first, end := b*s.Dim/blocks, (b+1)*s.Dim/blocks
		block := s.block[:end-first]
		for i, v := range block {
			s.basis.Vector(first+i, v)
		}
		slopes := slopesAlong(s.HF, s.Here, block)
		g.witnessBlock(block, slopes)
		s.chooseLength(b == 0)
		dense.Combine(s.direction, slopes, block)
		s.descend(kernels.Dot(slopes, slopes))
	}
	s.sweeps, s.HF.Curvature = s.sweeps+1, 1/s.ideal
	s.span.absorb(s.lineDescent, start, startValue)
	s.settle(startValue)
}

func (s *sweeper) chooseLength(firstBlock bool) {
	wanted := s.ideal
	if s.sweeps > 0 && s.stiff >= tuned.FewStiff {
		// Blocks that each span much of the stiff subspace undo one another, unless damped.
		wanted *= min(s.stiff/(tuned.UndampedBlocks*float64(len(s.block))), 1)
	}
	if s.sweeps == 0 || s.sweeps == 1 && firstBlock || s.length > 2*wanted || s.length < wanted/2 {
		s.length = wanted
	}
}

// isFinished reports whether whole gradients should take over. Dense directions
// cannot follow a bound, and only a gradient can confirm convergence.
func (s *sweeper) isFinished() bool {
	return s.stiff < tuned.FewStiff && s.sweeps >= tuned.OpeningSweeps || s.OnBound(s.Here.X) || s.stalls > 1
}

// settle returns to the minimum over the remembered steps, which extrapolation and guided steps leave.
func (s *sweeper) settle(startValue float64) {
	s.span.minimize(s.lineDescent, startValue, tuned.MostSpanSteps)
}

// descend steps against s.direction, whose squared length is given, and searches only if that went badly.
func (s *sweeper) descend(squared float64) {
	if !dense.IsPositive(squared) {
		return
	}
	taken := lineSample{s.length, s.valueAlong(s.direction, s.length)}
	search := s.searchAlong(s.direction, -squared)
	linearGain := s.length * squared
	ideal := s.length * linearGain / (2 * (linearGain - (s.Here.Value - taken.value)))
	telling := linearGain > 20*search.noise
	if !(taken.value <= s.Here.Value+3*search.noise) || telling && !(ideal > 0 && ideal < 3*max(s.length, s.ideal)) {
		// A failed evaluation says nothing about the curvature.
		telling = !dense.Failed(taken.value)
		search.add(taken.step, taken.value)
		search.worth = tuned.RoughWorth
		taken = search.finish()
		ideal = cmp.Or(taken.step, s.length/2)
	}
	s.moveAlong(s.direction, taken)
	if telling {
		s.ideal *= math.Pow(ideal/s.ideal, tuned.NewestBlockWeight)
	}
}
