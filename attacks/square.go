package attacks

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/bfml/bfml/internal/nn/raster"
	"gonum.org/v1/gonum/floats"
)

// square is Square Attack (Andriushchenko, Croce, Flammarion and Hein, ECCV 2020): a random
// search that redraws one square of the perturbation per query and keeps what lowers the loss.
// firstShare is the paper's p, the share of the pixels in the first squares.
func square(o *oracle, rng *rand.Rand, firstShare float64) error {
	draw := squareSampler{shape: o.shape, region: o.region, rng: rng}
	first, err := o.askOnGrid(draw.start())
	if err != nil {
		return err
	}
	var best answer
	if best.keep(first); o.start.loss < min(first.loss, o.clean.loss) {
		best.keep(o.start)
	}
	for step := o.queriesBefore; ; step++ {
		tried, err := o.askSnapped(draw.nextSnapped(best.delta, squareSide(o, firstShare, step)))
		if err != nil {
			return err
		}
		if tried.loss < best.loss {
			best.keep(tried)
		}
	}
}

func squareSide(o *oracle, firstShare float64, step int) int {
	area := squareShare(firstShare, step, int(o.ledger.Horizon())) * float64(o.shape.Height*o.shape.Width)
	return int(math.Round(math.Sqrt(area)))
}

// squareShare halves p at the paper's steps, which are given for 10,000 queries and scale with the budget.
func squareShare(first float64, step, queries int) float64 {
	scaled := int(float64(step) / float64(queries) * 10000)
	for _, halving := range [...]int{10, 50, 200, 500, 1000, 2000, 4000, 6000, 8000} {
		if scaled > halving {
			first /= 2
		}
	}
	return first
}

// squareSampler draws Square Attack's candidates.
type squareSampler struct {
	shape  raster.ImageShape
	region *region
	rng    *rand.Rand

	candidate, patch, pair []float64
	filled, emptied        []int
}

func (s *squareSampler) start() []float64 {
	if s.region.norm == Linf {
		return s.stripes()
	}
	return s.tiledBumps()
}

// next returns a copy of delta with one square of about the given side redrawn.
func (s *squareSampler) next(delta []float64, side int) []float64 {
	shortest := min(s.shape.Height, s.shape.Width)
	if s.region.norm == Linf {
		return s.repaint(delta, max(1, min(side, shortest-1)))
	}
	return s.moveMass(delta, min(max(side, 3)|1, shortest))
}

// nextSnapped is next for an 8-bit delta, and gives one too. A repainted square lies on the grid as it is.
func (s *squareSampler) nextSnapped(delta []float64, side int) []float64 {
	next := s.next(delta, side)
	if s.region.norm != Linf {
		s.region.snap(next)
	}
	return next
}

func (s *squareSampler) sign() float64 { return float64(2*s.rng.IntN(2) - 1) }

// window returns the indices of a random square in the first channel, row by row, in the memory of buffer.
func (s *squareSampler) window(buffer []int, side int) []int {
	return s.windowAt(buffer, s.rng.IntN(s.shape.Height-side+1), s.rng.IntN(s.shape.Width-side+1), side)
}

func (s *squareSampler) windowAt(buffer []int, top, left, side int) []int {
	indices := buffer[:0]
	for row := top; row < top+side; row++ {
		for column := left; column < left+side; column++ {
			indices = append(indices, row*s.shape.Width+column)
		}
	}
	return indices
}

// stripes gives every column of every channel a random sign.
func (s *squareSampler) stripes() []float64 {
	delta := make([]float64, s.shape.Size())
	for plane := range slices.Chunk(delta, s.shape.Height*s.shape.Width) {
		for column := range s.shape.Width {
			value := s.sign() * white
			for at := column; at < len(plane); at += s.shape.Width {
				plane[at] = value
			}
		}
	}
	return delta
}

// repaint sets a square to one random sign per channel, and draws the signs again while that changes nothing.
func (s *squareSampler) repaint(delta []float64, side int) []float64 {
	// Far more draws than a square that can change ever needs.
	const maxDraws = 64
	s.candidate, s.filled = copied(s.candidate, delta), s.window(s.filled, side)
	next, area, changed := s.candidate, s.shape.Height*s.shape.Width, false
	for draws := 0; draws < maxDraws && !changed; draws++ {
		for plane := 0; plane < len(next); plane += area {
			bound := s.region.low[plane:]
			if s.sign() > 0 {
				bound = s.region.high[plane:]
			}
			for _, at := range s.filled {
				next[plane+at], changed = bound[at], changed || bound[at] != delta[plane+at]
			}
		}
	}
	return next
}

// tiledBumps covers the image with a grid of bumps, five to its height, of random signs.
func (s *squareSampler) tiledBumps() []float64 {
	delta := make([]float64, s.shape.Size())
	side := max(1, min(s.shape.Height/5, s.shape.Width))
	for top := s.shape.Height % side / 2; top+side <= s.shape.Height; top += side {
		for left := s.shape.Width % side / 2; left+side <= s.shape.Width; left += side {
			s.filled = s.windowAt(s.filled, top, left, side)
			bump := s.bumpPair(side)
			for plane := range slices.Chunk(delta, s.shape.Height*s.shape.Width) {
				sign := s.sign()
				for i, at := range s.filled {
					plane[at] = sign * bump[i]
				}
			}
		}
	}
	setLength(delta, s.region.radius)
	return delta
}

// moveMass empties one square and spends its length, and any that clipping left over, on a new bump in another.
func (s *squareSampler) moveMass(delta []float64, side int) []float64 {
	s.candidate, s.patch = copied(s.candidate, delta), zeroed(s.patch, side*side)
	s.filled, s.emptied = s.window(s.filled, side), s.window(s.emptied, side)
	next, patch, filled, bump := s.candidate, s.patch, s.filled, s.bumpPair(side)
	unused := max(0, s.region.radius*s.region.radius-floats.Dot(delta, delta)) / float64(s.shape.Channels)
	for plane := range slices.Chunk(next, s.shape.Height*s.shape.Width) {
		for i, at := range filled {
			patch[i] = plane[at]
		}
		available := unused
		for _, window := range [...][]int{filled, s.emptied} {
			for _, at := range window {
				available += plane[at] * plane[at]
				plane[at] = 0
			}
		}
		setLength(patch, 1)
		floats.AddScaled(patch, s.sign(), bump)
		setLength(patch, math.Sqrt(available))
		for i, at := range filled {
			plane[at] = patch[i]
		}
	}
	setLength(next, s.region.radius)
	return next
}

// bumpPair is a square of length 1 with a positive bump in one half and a negative one in the other.
func (s *squareSampler) bumpPair(side int) []float64 {
	s.pair = zeroed(s.pair, side*side)
	pair, half := s.pair, side/2*side
	drawBump(pair[:half], side)
	drawBump(pair[half:], side)
	floats.Scale(-1, pair[half:])
	setLength(pair, 1)
	if s.rng.IntN(2) == 0 {
		for row := range side {
			for column := range row {
				pair[row*side+column], pair[column*side+row] = pair[column*side+row], pair[row*side+column]
			}
		}
	}
	return pair
}

// drawBump fills a rectangle with a sum of concentric squares, the kth of height 1/k², scaled to length 1.
func drawBump(values []float64, columns int) {
	rows, height := len(values)/columns, 0.0
	for k := max(rows, columns)/2 + 1; k > 0; k-- {
		height += 1 / float64(k*k)
		for row := max(rows/2-k+1, 0); row < min(rows/2+k, rows); row++ {
			for column := max(columns/2-k+1, 0); column < min(columns/2+k, columns); column++ {
				values[row*columns+column] = height
			}
		}
	}
	setLength(values, 1)
}

// setLength scales v to an ℓ2 length, unless it is zero.
func setLength(v []float64, length float64) {
	if current := L2.of(v); current > 0 {
		floats.Scale(length/current, v)
	}
}
