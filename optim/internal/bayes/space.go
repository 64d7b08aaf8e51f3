package bayes

import (
	"math"
	"math/rand/v2"
	"slices"
)

// space draws points of the unit cube that the problem allows. An unordered variable keeps its whole numbers.
type space struct {
	problem   Problem
	unordered []bool
	start     []float64
	rng       *rand.Rand
}

func newSpace(p Problem, rng *rand.Rand) space {
	s := space{problem: p, rng: rng}
	for d, v := range p.Variables {
		s.unordered, s.start = append(s.unordered, v.Unordered), append(s.start, v.toCube(p.Start[d]))
	}
	return s
}

func (s *space) dim() int { return len(s.unordered) }

// The halves keep bounds near the largest float from overflowing.
func (v Variable) toCube(x float64) float64 {
	if v.Unordered {
		return x
	}
	return (x/2 - v.Lower/2) / (v.Upper/2 - v.Lower/2)
}

func (v Variable) fromCube(u float64) float64 {
	if v.Unordered {
		return u
	}
	return min(max((1-u)*v.Lower+u*v.Upper, v.Lower), v.Upper)
}

func (s *space) toCube(observations []Observation) []Observation {
	seen := slices.Clone(observations)
	for i, o := range observations {
		seen[i].X = make([]float64, s.dim())
		for d, v := range s.problem.Variables {
			seen[i].X[d] = v.toCube(o.X[d])
		}
	}
	return seen
}

func (s *space) fromCube(u []float64) []float64 {
	x := make([]float64, len(u))
	for d, v := range s.problem.Variables {
		x[d] = v.fromCube(u[d])
	}
	if s.problem.Snap != nil {
		s.problem.Snap(x)
	}
	return x
}

// snap moves u within the bounds and onto the steps.
func (s *space) snap(u []float64) []float64 {
	for d, x := range s.fromCube(u) {
		u[d] = s.problem.Variables[d].toCube(x)
	}
	return u
}

// contains reports whether u lies within the bounds, as a known point need not.
func (s *space) contains(u []float64) bool {
	for d, v := range s.problem.Variables {
		if u[d] < v.toCube(v.Lower) || u[d] > v.toCube(v.Upper) {
			return false
		}
	}
	return true
}

func (s *space) violation(u []float64) float64 {
	if s.problem.Violation == nil {
		return 0
	}
	return s.problem.Violation(s.fromCube(u))
}

func (s *space) randomChoice(v Variable) float64 {
	return v.Lower + float64(s.rng.IntN(int(v.Upper-v.Lower)+1))
}

// random draws a point, and moves it a share of the way to the start.
func (s *space) random(pull float64) []float64 {
	u := slices.Clone(s.start)
	for d, v := range s.problem.Variables {
		switch draw := s.rng.Float64(); {
		case !v.Unordered:
			u[d] = pull*u[d] + (1-pull)*draw
		case draw >= pull:
			u[d] = s.randomChoice(v)
		}
	}
	return s.snap(u)
}

// near moves some of a point's variables, by about reach.
func (s *space) near(center []float64, reach float64) []float64 {
	u := slices.Clone(center)
	share, surely := s.rng.Float64(), s.rng.IntN(s.dim())
	for d, v := range s.problem.Variables {
		switch {
		case v.Unordered && (d == surely || s.rng.Float64() < share*reach):
			u[d] = s.randomChoice(v)
		case !v.Unordered && (d == surely || s.rng.Float64() < share):
			u[d] += reach * s.rng.NormFloat64()
		}
	}
	return s.snap(u)
}

func (s *space) squaredDistance(a, b []float64) (sum float64) {
	for d, v := range a {
		if !s.unordered[d] {
			sum += (v - b[d]) * (v - b[d])
		} else if v != b[d] {
			sum += choiceDistance
		}
	}
	return sum
}

// samePoint is the squared distance below which an evaluation would tell nothing new.
const samePoint = 1e-14

// usual is the warped value that is expected before any is seen. People put the start and the middle of the bounds where they
// expect good values, so it is a shallow bowl between those. Without it the search spends its first points on corners.
func (s *space) usual(u []float64) float64 {
	const level, depth, otherChoice = 1.1, 1.8, 0.05
	sum := 0.0
	for d, v := range u {
		switch home := (s.start[d] + 1) / 3; {
		case !s.unordered[d]:
			sum += depth * ((v-home)*(v-home) - 1.0/12)
		case v == s.start[d]:
			sum -= otherChoice
		default:
			sum += otherChoice
		}
	}
	return level + sum/math.Sqrt(float64(len(u)))
}

// opening spreads up to count new points for one fidelity.
func (s *space) opening(seen []Observation, low bool, count int) [][]float64 {
	var taken [][]float64
	for _, o := range seen {
		if o.Low == low {
			taken = append(taken, o.X)
		}
	}
	before := len(taken)
	for len(taken) < before+count {
		u := s.farFrom(taken)
		if u == nil {
			break
		}
		taken = append(taken, u)
	}
	return taken[before:]
}

// farFrom returns the furthest of a few allowed points from those taken. More would push it into a corner.
func (s *space) farFrom(taken [][]float64) (furthest []float64) {
	const few, maxDraws = 5, 1000
	best := candidate{score: math.Inf(-1), violation: math.Inf(1)}
	for draw := 0; draw < maxDraws && (draw < few || best.violation > 0); draw++ {
		pull := openingPull
		if draw >= few {
			pull = 0
		}
		c := candidate{x: s.random(pull), score: math.Inf(1)}
		for _, other := range taken {
			c.score = min(c.score, s.squaredDistance(c.x, other))
		}
		c.violation = s.violation(c.x)
		if c.score > samePoint && c.compare(best) < 0 {
			best = c
		}
	}
	return best.x
}
