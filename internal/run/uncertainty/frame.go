package uncertainty

import (
	"cmp"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/bfml/bfml/optim"
)

// frame is the space of the free variables, with logarithms taken where the user asked for that,
// and the ellipsoid that the fit's covariance draws in it.
type frame struct {
	x    []float64 // the fit, in the user's units
	free []int
	log  []bool

	origin, lower, upper []float64
	// reach is the ellipsoid's half-width in each variable, and steps suit differences.
	reach, steps []float64
	// axes are its half-axes, and whitening the rows of their inverse.
	axes, whitening [][]float64
}

func boundsOf(p *optim.Problem, i int) (lower, upper float64) {
	lower, upper = math.Inf(-1), math.Inf(1)
	if p.Lower != nil {
		lower = p.Lower[i]
	}
	if p.Upper != nil {
		upper = p.Upper[i]
	}
	return lower, upper
}

// newFrame returns nil if there is no room to move in.
func newFrame(p *optim.Problem, fit *optim.Result, radius float64) *frame {
	const mostOnLogScale = 3
	f := &frame{x: fit.X}
	for i, x := range fit.X {
		var v optim.Variable
		if p.Variables != nil {
			v = p.Variables[i]
		}
		lower, upper := boundsOf(p, i)
		if lower == upper || v.Step > 0 || v.Choices > 0 {
			continue
		}
		reach := radius * fit.Fit.StandardErrors[i]
		if !fit.Fit.Absolute {
			reach /= math.Sqrt(fit.Value / float64(fit.Fit.Freedom))
		}
		if slices.Contains(fit.Fit.Undetermined, i) {
			reach = cmp.Or(math.Abs(x), 1) / 2
		}
		if !(reach > 1e-12*math.Abs(x)) || math.IsInf(reach, 0) || radius == 0 {
			return nil
		}
		if v.Log {
			reach, x, lower, upper = min(reach/x, mostOnLogScale), math.Log(x), math.Log(max(lower, 0)), math.Log(upper)
		}
		f.free, f.log, f.reach = append(f.free, i), append(f.log, v.Log), append(f.reach, min(reach, upper-lower))
		f.origin, f.lower, f.upper = append(f.origin, x), append(f.lower, lower), append(f.upper, upper)
	}
	if f.free == nil || !f.findAxes(fit.Fit) {
		return nil
	}
	return f
}

func (f *frame) findAxes(fit *optim.Fit) bool {
	const leastEigenvalue, stepShare = 1e-12, 0.01
	dim := len(f.free)
	correlation := mat.NewSymDense(dim, nil)
	for j, a := range f.free {
		for k, b := range f.free[:j] {
			if !slices.Contains(fit.Undetermined, a) && !slices.Contains(fit.Undetermined, b) {
				correlation.SetSym(j, k, fit.Covariance[a][b]/fit.StandardErrors[a]/fit.StandardErrors[b])
			}
		}
		correlation.SetSym(j, j, 1)
	}
	var eigen mat.EigenSym
	var vectors mat.Dense
	if !eigen.Factorize(correlation, true) {
		return false
	}
	eigen.VectorsTo(&vectors)
	precision := make([]float64, dim)
	for k, value := range eigen.Values(nil) {
		length := math.Sqrt(max(value, leastEigenvalue))
		axis, row := make([]float64, dim), make([]float64, dim)
		for j, reach := range f.reach {
			axis[j], row[j] = vectors.At(j, k)*length*reach, vectors.At(j, k)/length/reach
			precision[j] += row[j] * row[j]
		}
		f.axes, f.whitening = append(f.axes, axis), append(f.whitening, row)
	}
	// A share of how far a variable can move alone would drown in noise, and one of its reach would feel curvature.
	for j, reach := range f.reach {
		f.steps = append(f.steps, stepShare*math.Sqrt(reach/math.Sqrt(precision[j])))
	}
	return true
}

// axisPoints are both ends of each axis, within the bounds.
func (f *frame) axisPoints() (points [][]float64) {
	for _, axis := range f.axes {
		points = append(points, f.moved(f.origin, 1, axis), f.moved(f.origin, -1, axis))
	}
	return points
}

// moved is u + times·direction, within the bounds.
func (f *frame) moved(u []float64, times float64, direction []float64) []float64 {
	to := floats.AddScaledTo(make([]float64, len(u)), u, times, direction)
	for j := range to {
		to[j] = min(max(to[j], f.lower[j]), f.upper[j])
	}
	return to
}

// whitened maps the ellipsoid to the unit ball.
func (f *frame) whitened(u []float64) []float64 {
	move, z := minus(u, f.origin), make([]float64, len(u))
	for k, row := range f.whitening {
		z[k] = floats.Dot(row, move)
	}
	return z
}

func (f *frame) userValue(j int, u float64) float64 {
	if f.log[j] {
		return math.Exp(u)
	}
	return u
}

func (f *frame) userPoint(u []float64) []float64 {
	x := slices.Clone(f.x)
	for j, at := range f.free {
		x[at] = f.userValue(j, u[j])
	}
	return x
}

func minus(a, b []float64) []float64 { return floats.SubTo(make([]float64, len(a)), a, b) }
