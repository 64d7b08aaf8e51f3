package format1

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// ray is a random half-line from a point that stays within the bounds for its length.
type ray struct {
	*gauge
	from, direction []float64
	value           float64 // at from
	length          float64
}

func (g *gauge) newRay(x []float64, f float64) ray {
	r := g.run
	ray := ray{g, x, make([]float64, r.dim), f, 1e100}
	fillGaussian(g.rng, ray.direction)
	normalize(ray.direction)
	for i, lower := range r.lower {
		room := max(r.upper[i]-x[i], x[i]-lower)
		if r.upper[i]-x[i] != x[i]-lower {
			ray.direction[i] = math.Copysign(ray.direction[i], (r.upper[i]-x[i])-(x[i]-lower))
		}
		ray.length = min(ray.length, room/math.Abs(ray.direction[i]))
	}
	return ray
}

// extend lengthens a table of the values at 0, h, 2h, ... to n entries.
func (ray *ray) extend(table []float64, h float64, n int) []float64 {
	if table == nil {
		table = []float64{ray.value}
	}
	known := len(table)
	return append(table, ray.run.probe(ray.fid, n-known, func(i int, point []float64) {
		floats.AddScaledTo(point, ray.from, float64(known+i)*h, ray.direction)
	})...)
}

const (
	shortTable  = 4
	longTable   = 9
	maxAttempts = 12
)

// measure renews the gauge at x, and reports whether the objective varies there at all.
func (g *gauge) measure(x []float64, f float64) (varies bool) {
	// Where x ± h fails, as on the edge of a simulator's domain, another direction may do.
	for range 4 {
		ray := g.newRay(x, f)
		if ray.measureNoise() {
			ray.measureCurvature()
			return true
		}
	}
	return false
}

// measureNoise follows Moré and Wild, "Estimating Computational Noise": on
// close enough points, third differences are noise and change their sign.
func (ray *ray) measureNoise() (ok bool) {
	h, least := ray.spacing, resolution(ray.from)
	exactSoFar := h == 0
	if h == 0 {
		h = 1e-7
	}
	h = max(h, 100*least)
	shrinking := false
	for attempt := 0; attempt < maxAttempts && ray.run.running(); attempt++ {
		h = min(h, ray.length/longTable)
		table := ray.extend(nil, h, shortTable)
		if levels := len(slices.Compact(slices.Clone(table))); levels < len(table) {
			// The values are too coarse to show anything at this spacing.
			if shrinking || h >= ray.length/longTable {
				return ok
			}
			// The factors are not round, so that no spacing falls in step with the rounding.
			if h, exactSoFar = h*4.3, false; levels == 1 {
				h *= 9.7
			}
			continue
		}
		noise, alternates := thirdDifferences(table)
		rounding := float64Epsilon * largestEntry(table)
		exact := noise <= 100*rounding
		if !exact || !exactSoFar {
			noise, alternates = thirdDifferences(ray.extend(table, h, longTable))
		}
		if failed(noise) {
			return ok
		}
		ray.measuredNoise, ray.spacing, ok = noise, h, true
		if exact || alternates || h <= least {
			break
		}
		// These are smooth third differences, which fall with the cube of the spacing.
		h, shrinking = max(h*min(math.Cbrt(rounding/noise), 0.1), least), true
	}
	return ok
}

// thirdDifferences returns the noise that would explain them, or NaN if every one includes a failed value.
func thirdDifferences(table []float64) (noise float64, alternates bool) {
	var differences []float64
	for ; len(table) >= 4; table = table[1:] {
		if d := (table[3] - table[0]) - 3*(table[2]-table[1]); !failed(d) {
			differences = append(differences, d)
		}
	}
	if differences == nil {
		return math.NaN(), false
	}
	signChanges := 0
	for i, d := range differences[1:] {
		if (d > 0) != (differences[i] > 0) {
			signChanges++
		}
	}
	// The weights 1, 3, 3, 1 multiply the variance by 20.
	return floats.Norm(differences, 2) / math.Sqrt(20*float64(len(differences))), 2*signChanges >= len(differences)-2
}

// measureCurvature looks for a spacing at which the second difference stands clear of the noise and is still local.
func (ray *ray) measureCurvature() {
	const distinct, aim, local = 30, 300, 3000 // in units of the noise
	noise := ray.noise(ray.value)
	h := 1000 * ray.spacing
	if ray.curvature > 0 {
		h = max(ray.reach(aim*noise), ray.spacing)
	}
	ray.curvature = noise / (h * h)
	tooSmall, tooLarge := 0.0, math.Inf(1)
	for attempt := 0; attempt < maxAttempts && ray.run.running(); attempt++ {
		h = min(h, ray.length/2)
		table := ray.extend(nil, h, 3)
		first, second := math.Abs(table[1]-table[0]), math.Abs(table[2]-2*table[1]+table[0])
		if failed(second) {
			h /= 3
			continue
		}
		noise := max(noise, ray.noise(table[2]))
		ray.curvature = max(second, noise) / (h * h)
		switch {
		case second < distinct*noise:
			linear := first > 1e12*noise
			if linear || h >= ray.length/2 {
				return
			}
			tooSmall, h = h, h*min(math.Sqrt(aim*noise/second), 30)
		case second < max(local*noise, first) || h <= resolution(ray.from):
			return
		default:
			tooLarge, h = h, max(h*math.Sqrt(aim*noise/second), resolution(ray.from))
		}
		if h <= tooSmall || h >= tooLarge {
			h = math.Sqrt(tooSmall * tooLarge)
		}
	}
}
