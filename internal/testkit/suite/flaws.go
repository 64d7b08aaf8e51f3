package suite

import (
	"math/rand/v2"
	"strconv"
)

type builder = func(*rand.Rand, int) Case

// noisy adds random noise of 1e-5 times the first gap.
func noisy(build builder) builder {
	return func(rng *rand.Rand, dim int) Case {
		c := build(rng, dim)
		c.Noise = 1e-5
		deviation := c.Noise * c.HF(c.X0)
		c.Observe = func(value float64) float64 { return value + deviation*rng.NormFloat64() }
		return c
	}
}

// rounded lifts the minimum to the size of the first gap, so that rounding still matters there.
func rounded(build builder, noise float64, round func(float64) float64) builder {
	return func(rng *rand.Rand, dim int) Case {
		c := build(rng, dim)
		lift := c.HF(c.X0)
		c.Noise, c.Observe = noise, func(value float64) float64 { return round(value + lift) }
		return c
	}
}

func float32Values(build builder) builder {
	return rounded(build, 1e-7, func(value float64) float64 { return float64(float32(value)) })
}

func sixDigits(build builder) builder { return rounded(build, 1e-6, SixDigits) }

// SixDigits rounds as printing with %g does.
func SixDigits(value float64) float64 {
	printed, _ := strconv.ParseFloat(strconv.FormatFloat(value, 'g', 6, 64), 64)
	return printed
}

// Misled returns the case with an unrelated quadratic as its LF.
func (c Case) Misled(seed uint64) Case { return c.misledBy(rand.New(rand.NewPCG(seed, 0))) }

func (c Case) misledBy(rng *rand.Rand) Case {
	c.LF, c.LFCost = rotatedQuadratic(logSpaced(1e2))(rng, len(c.X0)).HF, 0.1
	return c
}

func misleading(build builder) builder {
	return func(rng *rand.Rand, dim int) Case { return build(rng, dim).misledBy(rng) }
}
