package optim

import (
	"math"

	"gonum.org/v1/gonum/floats"
)

// differences is the state of the finite differences of a run.
type differences struct {
	probes      matrix
	probeValues []float64
	center      []float64
	coordinates []int

	probed    bool    // some probe has shown what HF's values look like
	flatRun   int     // coordinates in a row that HF did not react to
	stepFloor float64 // relative step that flat probes have forced
}

// maxBatchNumbers bounds the probes in memory at once to 32 MiB, or minBatch points.
const (
	maxBatchNumbers = 1 << 22
	minBatch        = 16
)

// probe evaluates count points, each built by place, in as few batches as
// memory allows. The values are valid until the next call.
func (r *run) probe(fid Fidelity, count int, place func(i int, point []float64)) []float64 {
	size := min(count, max(maxBatchNumbers/r.dim, minBatch))
	if len(r.probes.rows) < size {
		r.probes = newMatrix(size, r.dim)
	}
	r.probeValues = resized(r.probeValues, count)
	for first := 0; first < count; first += size {
		points := r.probes.rows[:min(size, count-first)]
		if r.Running() {
			for i, point := range points {
				place(first+i, point)
			}
		}
		r.Values(fid, points, r.probeValues[first:first+len(points)])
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

// slopesAlong sets slopes to HF's derivatives at x along orthonormal directions.
func (r *run) slopesAlong(directions [][]float64, slopes []float64) {
	r.withDifferenceStep(func(h float64) (flat bool) {
		return r.directionalDifferences(High, r.x, r.fx, directions, h, r.CentralDifferences, slopes)
	}, slopes, r.dim)
}

// partials sets slopes to HF's derivatives at x along the coordinates from first on.
func (r *run) partials(first int, slopes []float64) {
	r.coordinates = span(r.coordinates, first, len(slopes))
	r.withDifferenceStep(func(h float64) (flat bool) {
		step := func(int) float64 { return h }
		return r.coordinateDifferences(High, r.x, r.fx, r.coordinates, step, r.CentralDifferences, slopes)
	}, slopes, len(slopes))
}

// directionalDifferences measures slopes at x with step h, and reports whether
// no probe changed the value. The slope of a failed probe is NaN.
func (r *run) directionalDifferences(fid Fidelity, x []float64, fx float64, directions [][]float64, h float64, central bool, slopes []float64) (flat bool) {
	if r.bounded() {
		// On a corner neither sign of a dense direction stays inside, so measure from just within.
		reach := math.Abs(h) * largestEntry(directions...)
		r.center = append(r.center[:0], x...)
		if x = r.center; r.makeRoom(x, reach) && !central {
			fx = r.Value(fid, x)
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
	return allEqual(values, fx)
}

// coordinateDifferences is directionalDifferences along coordinates, each with its own step.
func (r *run) coordinateDifferences(fid Fidelity, x []float64, fx float64, coordinates []int, step func(i int) float64, central bool, slopes []float64) (flat bool) {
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
	return allEqual(values, fx)
}

func probeCount(slopes int, central bool) int {
	if central {
		return 2 * slopes
	}
	return slopes
}

func allEqual(values []float64, to float64) bool {
	for _, v := range values {
		if v != to {
			return false
		}
	}
	return true
}

// relativeStep balances the rounding error of a difference against its truncation error.
func (r *run) relativeStep() float64 {
	precision := max(r.problem.Precision, float64Epsilon)
	if r.problem.Precision == 0 && r.probed {
		precision = r.rounding[High].precision()
	}
	if r.CentralDifferences {
		return max(math.Cbrt(precision), r.stepFloor)
	}
	return max(math.Sqrt(precision), r.stepFloor)
}

// withDifferenceStep calls measure, which fills slopes by moving that many
// coordinates, with a step that suits HF's precision.
func (r *run) withDifferenceStep(measure func(h float64) (flat bool), slopes []float64, coordinates int) {
	defer dropFailed(slopes)
	if r.DifferenceStep > 0 {
		measure(r.DifferenceStep)
		return
	}
	scale := max(1, largestEntry(r.x))
	step := r.relativeStep()
	flat := measure(step * scale)
	r.probed = true
	if wider := r.relativeStep(); wider > 10*step && r.Running() {
		// The values turned out coarser than assumed, so those slopes were rounding noise.
		step, flat = wider, measure(wider*scale)
	}
	if r.flatRun += coordinates; !flat {
		r.flatRun = 0
	}
	// Single coordinates may well be flat, but not all of them.
	if r.flatRun >= r.dim {
		if step >= 1 {
			r.stop(StopFlat)
		}
		r.flatRun, r.stepFloor = 0, min(max(30*step, math.Sqrt(float32Epsilon)), 1)
	}
}
