package krr

import (
	"errors"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"
)

// Scale maps a column's value v to (v − Mean)/Deviation.
type Scale struct {
	Mean, Deviation float64
}

// Scales returns what is applied to each feature and to the target: {0, 1} unless they are standardized.
func (r *Regression) Scales() (features []Scale, target Scale) {
	return slices.Clone(r.featureScales), r.targetScale
}

func (s Scale) apply(v float64) float64 { return (v - s.Mean) / s.Deviation }

func (r *Regression) scale(features [][]float64, targets []float64, standardize bool) error {
	overflow := false
	scaleOf := func(column []float64) Scale {
		if !standardize {
			return Scale{0, 1}
		}
		mean, deviation := stat.PopMeanStdDev(column, nil)
		// A constant column's computed deviation can be rounding error instead of 0.
		if floats.Min(column) == floats.Max(column) || deviation == 0 {
			return Scale{column[0], 1}
		}
		overflow = overflow || !isFinite(deviation)
		return Scale{mean, deviation}
	}
	column := make([]float64, len(features))
	for j := range features[0] {
		for i, row := range features {
			column[i] = row[j]
		}
		r.featureScales = append(r.featureScales, scaleOf(column))
	}
	r.targetScale = scaleOf(targets)
	if overflow {
		return errors.New("a column's values are too large to square")
	}
	r.targets = make([]float64, len(targets))
	for i, target := range targets {
		r.targets[i] = r.targetScale.apply(target)
	}
	return nil
}

func (r *Regression) scaled(features [][]float64) [][]float64 {
	rows := make([][]float64, len(features))
	for i, row := range features {
		rows[i] = make([]float64, len(row))
		r.scaleRow(rows[i], row)
	}
	return rows
}

func (r *Regression) scaleRow(dst, row []float64) {
	for j, value := range row {
		dst[j] = r.featureScales[j].apply(value)
	}
}
