// Package krr poses kernel ridge regression as a black-box problem.
//
// With the Gaussian kernel K[i][j] = exp(−γ‖xᵢ − xⱼ‖²), HF is the dual objective
//
//	f(α) = αᵀKα − 2αᵀy + λ‖α‖²
//
// and LF is the same with a Nyström approximation of K. The exact minimizer is computed too, to
// judge results by; an optimizer never sees it.
package krr

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/bfml/bfml/internal/store/memlimit"
	"github.com/bfml/bfml/optim"
)

// Options define the regression. A zero field takes its default.
type Options struct {
	// Gamma is the kernel's γ: 1 over the number of features by default.
	Gamma float64
	// Lambda is the ridge λ: 0.001 by default.
	Lambda float64
	// Standardize gives each feature, and the target, mean 0 and deviation 1 over the training rows.
	// The objective is then in those units, while predictions stay in the target's own.
	Standardize bool
	// Progress is called with the finished part of New's work, from 0 to 1.
	Progress func(fraction float64)
}

// Regression is a training set with its kernel matrix. It is safe for concurrent use.
type Regression struct {
	kernel        *gaussian
	lambda        float64
	featureScales []Scale
	targetScale   Scale
	targets       []float64 // scaled, in the caller's order

	objective *dual
	lipschitz float64
	solution  []float64
	optimum   float64
}

// New prepares the regression of targets on features, which has one slice per row. It takes up to
// 8·rows² bytes, and refuses at once a size that the machine or container cannot hold.
func New(ctx context.Context, features [][]float64, targets []float64, options Options) (*Regression, error) {
	if err := validate(features, targets, options); err != nil {
		return nil, err
	}
	r := &Regression{lambda: cmp.Or(options.Lambda, 0.001)}
	if err := r.scale(features, targets, options.Standardize); err != nil {
		return nil, err
	}
	r.kernel = newGaussian(r.scaled(features), cmp.Or(options.Gamma, 1/float64(len(features[0]))))
	if err := memlimit.Check(fmt.Sprintf("%d rows", len(targets)), r.peakBytes()); err != nil {
		return nil, err
	}

	matrix, err := r.kernel.matrix(ctx, factorWidth)
	if err != nil {
		return nil, err
	}
	largest, err := leadingEigenvalues(ctx, matrix, 1)
	if err != nil {
		return nil, err
	}
	r.lipschitz = 2 * (largest[0] + r.lambda)
	sorted := r.kernel.sorted(r.targets)
	r.objective = newDual(matrix, r.lambda, sorted, r.kernel.order)

	if err := matrix.factor(ctx, r.lambda, options.Progress); err != nil {
		return nil, err
	}
	matrix.solve(sorted)
	r.solution = make([]float64, len(sorted))
	for place, row := range r.kernel.order {
		r.solution[row] = sorted[place]
	}
	if r.optimum = -floats.Dot(r.solution, r.targets); !isFinite(r.optimum) {
		return nil, errors.New("the targets are too large to square: standardize them")
	}
	return r, nil
}

func validate(features [][]float64, targets []float64, options Options) error {
	switch {
	case !(options.Gamma >= 0 && isFinite(options.Gamma)):
		return fmt.Errorf("gamma must be positive and finite, not %v", options.Gamma)
	case !(options.Lambda >= 0 && isFinite(options.Lambda)):
		return fmt.Errorf("lambda must be positive and finite, not %v", options.Lambda)
	case len(features) != len(targets):
		return fmt.Errorf("there are %d rows of features for %d targets", len(features), len(targets))
	case len(features) == 0 || len(features[0]) == 0:
		return errors.New("a regression needs at least one row and one feature")
	}
	for i, target := range targets {
		if !isFinite(target) {
			return fmt.Errorf("the target of row %d is %v", i+1, target)
		}
	}
	return validateRows(features, len(features[0]))
}

func validateRows(rows [][]float64, width int) error {
	for i, row := range rows {
		if len(row) != width {
			return fmt.Errorf("row %d has %d features, not %d", i+1, len(row), width)
		}
		for j, value := range row {
			if !isFinite(value) {
				return fmt.Errorf("feature %d of row %d is %v", j+1, i+1, value)
			}
		}
	}
	return nil
}

// peakBytes counts the matrix twice, as the objective's copy and the Cholesky factor.
func (r *Regression) peakBytes() float64 {
	return 8*2*r.kernel.storedEntries(factorWidth) + r.workingBytes()
}

// workingBytes is room for batches of points.
func (r *Regression) workingBytes() float64 {
	const vectors = 1500
	return 8 * vectors * float64(len(r.targets))
}

// Problem returns the minimization of f from α = 0. Its LF has this many landmarks, rows drawn at
// random by seed, and costs landmarks/rows of an HF evaluation.
func (r *Regression) Problem(ctx context.Context, landmarks int, seed uint64) (optim.Problem, error) {
	rows := len(r.targets)
	if landmarks < 1 || landmarks > rows {
		return optim.Problem{}, fmt.Errorf("the number of landmarks must be from 1 to the %d rows, not %d", rows, landmarks)
	}
	what := fmt.Sprintf("%d rows with %d landmarks", rows, landmarks)
	if err := memlimit.Check(what, r.workingBytes()+8*float64(rows)*float64(landmarks)); err != nil {
		return optim.Problem{}, err
	}
	lf, err := newNystrom(ctx, r, drawLandmarks(rows, landmarks, seed))
	if err != nil {
		return optim.Problem{}, err
	}
	return optim.Problem{
		HF:        r.objective,
		LF:        lf,
		LFCost:    float64(landmarks) / float64(rows),
		X0:        make([]float64, rows),
		Precision: 0x1p-52,
		Lipschitz: r.lipschitz,
	}, nil
}

// Optimum returns the least value of f.
func (r *Regression) Optimum() float64 { return r.optimum }

// Solution returns the minimizer (K + λI)⁻¹y, one coefficient per training row.
func (r *Regression) Solution() []float64 { return slices.Clone(r.solution) }

// Gamma returns the γ in use.
func (r *Regression) Gamma() float64 { return r.kernel.gamma }

// Lambda returns the λ in use.
func (r *Regression) Lambda() float64 { return r.lambda }

// Eigenvalues returns up to count of K's largest eigenvalues, in falling order. The faster
// they fall, the better few landmarks do. One that is exactly repeated may be listed too few times.
func (r *Regression) Eigenvalues(ctx context.Context, count int) ([]float64, error) {
	if count < 1 {
		return nil, fmt.Errorf("the number of eigenvalues must be positive, not %d", count)
	}
	matrix, err := r.kernel.matrix(ctx, factorWidth)
	if err != nil {
		return nil, err
	}
	return leadingEigenvalues(ctx, matrix, min(count, matrix.size))
}

func isFinite(v float64) bool { return !math.IsNaN(v) && !math.IsInf(v, 0) }
