package krr

import (
	"context"
	"errors"
	"slices"
)

// Model is a fitted regression. Its prediction at x is
//
//	Mean + Σᵢ Coefficients[i]·exp(−Σⱼ ((x[j] − Centers[i][j])/Widths[j])²)
type Model struct {
	Widths       []float64
	Centers      [][]float64
	Coefficients []float64
	Mean         float64
}

// Predict returns the prediction at each row of features.
func (m Model) Predict(ctx context.Context, features [][]float64) ([]float64, error) {
	if len(m.Centers) == 0 || len(m.Widths) == 0 || slices.ContainsFunc(m.Widths, func(w float64) bool { return !(w > 0) }) {
		return nil, errors.New("a model needs centers and positive widths")
	}
	if err := validateRows(m.Centers, len(m.Widths)); err != nil {
		return nil, err
	}
	r := &Regression{featureScales: m.scales(), targetScale: Scale{m.Mean, 1}}
	r.kernel = newGaussian(r.scaled(m.Centers), 1)
	predictions, err := r.Predict(ctx, features, m.Coefficients)
	if err != nil {
		return nil, err
	}
	return predictions[0], nil
}

// scales measure from one center, so that a feature such as a date keeps its digits.
func (m Model) scales() []Scale {
	scales := make([]Scale, len(m.Widths))
	for j, width := range m.Widths {
		scales[j] = Scale{m.Centers[0][j], width}
	}
	return scales
}
