// Package qp minimizes a strictly convex quadratic plus piecewise linear terms,
// which covers constraints, elastic constraints and absolute values.
//
// The method is Goldfarb and Idnani's, "A numerically stable dual method for solving strictly
// convex quadratic programs" (1983), with bounds on both sides of each multiplier.
package qp

import (
	"cmp"
	"math"
	"slices"

	"gonum.org/v1/gonum/blas"
	"gonum.org/v1/gonum/blas/blas64"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/lapack/lapack64"

	"github.com/bfml/bfml/internal/nn/kernels"
)

// Row adds max(Low·v, High·v) to the objective, where v = Slopes·x + Offset. So its multiplier lies in
// [Low, High], which must hold 0: [0, ∞] is the constraint v ≤ 0, [−∞, ∞] is v = 0, and [−1, 1] is |v|.
type Row struct {
	Slopes            []float64
	Offset, Low, High float64
}

// Problem is to minimize ½xᵀ(Hessian + Damping)x + Gradient·x plus the rows, within bounds.
type Problem struct {
	Hessian      []float64 // n×n, of which the upper triangle is read; nil means 0
	Damping      []float64 // the diagonal to add
	Gradient     []float64
	Rows         []Row
	Lower, Upper []float64 // may be shorter than x, and hold infinities
	// Work, if not nil, grows by about the number of multiplications done.
	Work *float64
}

// Solution holds the minimizer and the rows' multipliers. Both are nil if the quadratic is not strictly convex.
type Solution struct {
	X, Multipliers []float64
	// Finished is false if the solver gave up at its limit of pivots, with rows still to meet.
	Finished bool
}

// Solve leaves out a constraint that contradicts those already met.
func Solve(p Problem) Solution { return solve(p, p.pivotLimit()) }

func solve(p Problem, mostPivots int) Solution {
	s := newSolver(p)
	if s == nil {
		return Solution{}
	}
	looks, worst := 0, s.worstRows()
	for ; len(worst) > 0 && max(looks, s.pivots) < mostPivots; looks++ {
		for _, r := range worst {
			s.meet(r)
		}
		worst = s.worstRows()
	}
	if p.Work != nil {
		*p.Work += float64(s.n) * float64(len(s.factor)/2+3*s.n*s.pivots+len(p.Rows)*looks)
	}
	for j := range p.Lower {
		s.x[j] = min(max(s.x[j], p.Lower[j]), p.Upper[j])
	}
	for _, r := range s.active {
		if r.Slopes == nil {
			s.x[r.variable] = -r.Offset
		}
	}
	multipliers := make([]float64, len(p.Rows))
	for i := range multipliers {
		multipliers[i] = s.rows[i].multiplier
	}
	return Solution{s.x, multipliers, len(worst) == 0}
}

// pivotLimit ends the cycles that rounding can cause.
func (p Problem) pivotLimit() int {
	limit := 20*len(p.Gradient) + 4*len(p.Rows) + 100
	for _, r := range p.Rows {
		// With little damping, an absolute value changes sign tens of times without any cycle.
		if r.Low == -1 && r.High == 1 {
			limit += 200
		}
	}
	return limit
}

// row is a Row, or without Slopes a bound on one variable.
type row struct {
	Row
	variable         int
	norm, multiplier float64
	excess           float64
	active, ignored  bool
}

func (r *row) dot(x []float64) float64 {
	if r.Slopes == nil {
		return x[r.variable]
	}
	return kernels.Dot(r.Slopes, x)
}

// solver keeps x optimal for the multipliers, and the active rows at 0.
type solver struct {
	n        int
	x        []float64
	rows     []row
	active   []*row
	ignored  []*row      // those that the active rows repeat or contradict
	factor   []float64   // U, with UᵀU the Hessian; nil if that is diagonal
	basis    [][]float64 // orthonormal under the Hessian; all but the first len(active) keep the active rows at 0
	triangle [][]float64 // column k is active row k in that basis
	diagonal []float64
	pivots   int
}

func newSolver(p Problem) *solver {
	n := len(p.Gradient)
	s := &solver{n: n, x: floats.ScaleTo(make([]float64, n), -1, p.Gradient), diagonal: p.Damping}
	for _, r := range p.Rows {
		norm := math.Sqrt(kernels.Dot(r.Slopes, r.Slopes))
		next := row{Row: r, norm: norm, ignored: norm == 0}
		// An absolute value most often keeps its sign, which then needs no pivot.
		if r.Low == -r.High && r.High <= 1 && r.Offset != 0 {
			next.multiplier = math.Copysign(r.High, r.Offset)
			floats.AddScaled(s.x, -next.multiplier, r.Slopes)
		}
		s.rows = append(s.rows, next)
	}
	for j, lower := range p.Lower {
		if !math.IsInf(lower, 0) {
			s.rows = append(s.rows, row{Row: Row{Offset: -lower, Low: math.Inf(-1)}, variable: j, norm: 1})
		}
		if upper := p.Upper[j]; !math.IsInf(upper, 0) {
			s.rows = append(s.rows, row{Row: Row{Offset: -upper, High: math.Inf(1)}, variable: j, norm: 1})
		}
	}
	if p.Hessian == nil {
		floats.Div(s.x, p.Damping)
	} else {
		s.factor = slices.Clone(p.Hessian)
		for j, d := range p.Damping {
			s.factor[j*n+j] += d
		}
		u, ok := lapack64.Potrf(blas64.Symmetric{N: n, Stride: n, Data: s.factor, Uplo: blas.Upper})
		if !ok {
			return nil
		}
		blas64.Trsv(blas.Trans, u, blas64.Vector{N: n, Inc: 1, Data: s.x})
		blas64.Trsv(blas.NoTrans, u, blas64.Vector{N: n, Inc: 1, Data: s.x})
	}
	if sum := floats.Sum(s.x); sum-sum != 0 {
		return nil
	}
	return s
}

// excessOf is how far x is on the side of the row where its multiplier is too weak, or 0.
func (s *solver) excessOf(r *row, length float64) float64 {
	if r.active || r.ignored {
		return 0
	}
	v := r.dot(s.x) + r.Offset
	if math.Abs(v) <= 1e-12*r.norm*length || v > 0 && r.multiplier >= r.High || v < 0 && r.multiplier <= r.Low {
		return 0
	}
	return v / r.norm
}

// worstRows returns several, because looking at every row costs more than a pivot.
func (s *solver) worstRows() (worst []*row) {
	length := floats.Norm(s.x, 2)
	for i := range s.rows {
		r := &s.rows[i]
		if r.excess = math.Abs(s.excessOf(r, length)); r.excess > 0 {
			worst = append(worst, r)
		}
	}
	slices.SortStableFunc(worst, func(a, b *row) int { return cmp.Compare(b.excess, a.excess) })
	return worst[:min(len(worst), 1+len(s.rows)/s.n*4)]
}

// meet moves a row's multiplier until the row is at 0 or the multiplier at its bound,
// and drops the active rows whose multipliers reach theirs on the way.
func (s *solver) meet(r *row) {
	for {
		length := math.Sqrt(kernels.Dot(s.x, s.x))
		excess := s.excessOf(r, length)
		if excess == 0 {
			return
		}
		s.pivots++
		sign, q := math.Copysign(1, excess), len(s.active)
		d := s.inBasis(r)
		free, whole := kernels.Dot(d[q:], d[q:]), kernels.Dot(d, d)
		// A row that repeats active ones, up to the error of its slopes, must not pin x further.
		if free <= 1e-12*whole && math.Abs(excess) <= 1e-7*length {
			s.ignore(r)
			return
		}
		toZero := math.Abs(excess) * r.norm / free
		direction := make([]float64, s.n)
		if free <= 1e-26*whole {
			toZero = math.Inf(1)
		} else {
			for k := q; k < s.n; k++ {
				kernels.Axpy(d[k], s.basis[k], direction)
			}
		}
		shares := s.shares(d)
		t, blocking := min(toZero, r.room(sign)), -1
		for k, a := range s.active {
			if limit := a.room(-sign*shares[k]) / math.Abs(shares[k]); limit < t {
				t, blocking = limit, k
			}
		}
		if t-t != 0 {
			s.ignore(r)
			return
		}
		floats.AddScaled(s.x, -sign*t, direction)
		for k, a := range s.active {
			a.move(-sign * t * shares[k])
		}
		switch {
		case blocking >= 0:
			r.move(sign * t)
			s.active[blocking].move(math.Copysign(math.Inf(1), -sign*shares[blocking]))
			s.drop(blocking)
		case t == toZero:
			r.move(sign * t)
			s.add(r, d, direction)
			return
		default:
			r.move(sign * math.Inf(1))
			return
		}
	}
}

func (s *solver) ignore(r *row) { r.ignored, s.ignored = true, append(s.ignored, r) }

// room is how far the multiplier can go in the direction of sign.
func (r *row) room(sign float64) float64 {
	if sign > 0 {
		return r.High - r.multiplier
	}
	return r.multiplier - r.Low
}

func (r *row) move(change float64) { r.multiplier = min(max(r.multiplier+change, r.Low), r.High) }
