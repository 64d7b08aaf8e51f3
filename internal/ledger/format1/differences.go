package format1

import (
	"math"

	"gonum.org/v1/gonum/floats"
)

// differences is the state of the finite differences of a run.
type differences struct {
	probes      matrix
	probeValues []float64
	center      []float64
}

// maxBatchNumbers bounds the probes in memory at once to 32 MiB, or minBatch points.
const (
	maxBatchNumbers = 1 << 22
	minBatch        = 16
)

// probe evaluates count points, each built by place, in as few batches as
// memory allows. The values are valid until the next call.
func (r *run) probe(fid fidelity, count int, place func(i int, point []float64)) []float64 {
	size := min(count, max(maxBatchNumbers/r.dim, minBatch))
	if len(r.probes.rows) < size {
		r.probes = newMatrix(size, r.dim)
	}
	r.probeValues = resized(r.probeValues, count)
	for first := 0; first < count; first += size {
		points := r.probes.rows[:min(size, count-first)]
		if r.running() {
			for i, point := range points {
				place(first+i, point)
			}
		}
		r.values(fid, points, r.probeValues[first:first+len(points)])
	}
	return r.probeValues
}

// dropFailed sets the slopes of failed probes to 0, which leaves them out of the step.
func dropFailed(slopes []float64) {
	for i, s := range slopes {
		if failed(s) {
			slopes[i] = 0
		}
	}
}

// span lists count coordinates from first on, in the memory of buffer.
func span(buffer []int, first, count int) []int {
	coordinates := resized(buffer, count)
	for k := range coordinates {
		coordinates[k] = first + k
	}
	return coordinates
}

// slope is rise/step, or 0 where that is not finite.
func slope(rise, step float64) float64 {
	if s := rise / step; !failed(s) {
		return s
	}
	return 0
}

// directionalDifferences measures slopes at x with step h. The slope of a failed probe is NaN.
func (r *run) directionalDifferences(fid fidelity, x []float64, fx float64, directions [][]float64, h float64, central bool, slopes []float64) {
	if r.bounded() {
		// On a corner neither sign of a dense direction stays inside, so measure from just within.
		reach := math.Abs(h) * largestEntry(directions...)
		r.center = append(r.center[:0], x...)
		if x = r.center; r.makeRoom(x, reach) && !central {
			fx = r.value(fid, x)
		}
	}
	n := len(directions)
	values := r.probe(fid, probeCount(n, central), func(i int, point []float64) {
		if i < n {
			floats.AddScaledTo(point, x, h, directions[i])
		} else {
			floats.AddScaledTo(point, x, -h, directions[i-n])
		}
	})
	for i := range directions {
		if slopes[i] = (values[i] - fx) / h; central {
			slopes[i] = (values[i] - values[n+i]) / (2 * h)
		}
	}
}

// coordinateDifferences is directionalDifferences along coordinates, each with its own step.
func (r *run) coordinateDifferences(fid fidelity, x []float64, fx float64, coordinates []int, step func(i int) float64, central bool, slopes []float64) {
	n := len(slopes)
	probeAt := func(k int) (i int, position float64) {
		i = coordinates[k%n]
		h := r.inwardStep(x, i, step(i))
		if k < n {
			return i, x[i] + h
		}
		if r.bounded() {
			return i, min(max(x[i]-h, r.lower[i]), r.upper[i])
		}
		return i, x[i] - h
	}
	values := r.probe(fid, probeCount(n, central), func(k int, point []float64) {
		copy(point, x)
		i, position := probeAt(k)
		point[i] = position
	})
	for k := range slopes {
		i, ahead := probeAt(k)
		if slopes[k] = (values[k] - fx) / (ahead - x[i]); central {
			_, behind := probeAt(n + k)
			slopes[k] = (values[k] - values[n+k]) / (ahead - behind)
		}
	}
}

func probeCount(slopes int, central bool) int {
	if central {
		return 2 * slopes
	}
	return slopes
}
