package bayes

import (
	"cmp"
	"math"
	"slices"
)

// candidate is a point of the cube, with the logarithm of what its evaluation is expected to gain.
type candidate struct {
	x                []float64
	score, violation float64
}

// compare puts the better first.
func (c candidate) compare(other candidate) int {
	return cmp.Or(cmp.Compare(c.violation, other.violation), cmp.Compare(other.score, c.score))
}

// maximize returns the new point that promises most at a fidelity, or one without x if it finds none.
// It draws points everywhere and around the best so far, and then ever nearer to the most promising.
func (s *Search) maximize(m *model, low bool) candidate {
	const rounds, kept = 6, 4
	var best []candidate
	try := func(u []float64) {
		if m.has(u, low) {
			return
		}
		c := candidate{u, m.score(u, low), s.violation(u)}
		if at, same := slices.BinarySearchFunc(best, c, candidate.compare); at < kept && !same {
			best = slices.Insert(best, at, c)[:min(len(best)+1, kept)]
		}
	}
	draws := 20 + 3*s.dim()
	for _, u := range m.leaders {
		try(s.snap(slices.Clone(u)))
	}
	for i := range draws {
		try(s.random(0))
		try(s.near(m.leaders[i%len(m.leaders)], 0.4*math.Pow(0.02, s.rng.Float64())))
	}
	if len(best) == 0 {
		// Nearly every point of a small grid has been tried.
		for _, u := range s.opening(m.seen, low, 1) {
			try(u)
		}
	}
	for round := 0; round < rounds && len(best) > 0; round++ {
		for i := range draws / 2 {
			try(s.near(best[i%len(best)].x, 0.25*math.Pow(0.5, float64(round)+2*s.rng.Float64())))
		}
	}
	if len(best) == 0 {
		return candidate{}
	}
	return best[0]
}

// logImprovement is the logarithm of the mean of max(0, lead + deviation·Z) for a standard normal Z.
// It stays finite far into the tail, where the mean itself would be 0 and give a search nothing to follow.
func logImprovement(lead, deviation float64) float64 {
	deviation = max(deviation, 1e-12)
	z := lead / deviation
	if z < tail {
		return math.Log(deviation) + logDensity(z) - math.Log(z*z+3)
	}
	return math.Log(deviation * (z*math.Erfc(-z/math.Sqrt2)/2 + math.Exp(logDensity(z))))
}

// logChance is the logarithm of the chance that a standard normal is below z.
func logChance(z float64) float64 {
	if z < tail {
		return logDensity(z) - math.Log(-z-1/z)
	}
	return math.Log(math.Erfc(-z/math.Sqrt2) / 2)
}

// Below tail, the first terms of an asymptotic series are right to four digits.
const tail = -20

func logDensity(z float64) float64 { return -z*z/2 - math.Log(2*math.Pi)/2 }
