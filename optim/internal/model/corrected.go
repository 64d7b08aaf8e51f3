// Package model says what HF would answer at a point that has not been paid for. It holds the corrected LF;
// the quadratic through nearby values is a package below it.
package model

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/bfml/bfml/optim/internal/dense"
	"github.com/bfml/bfml/optim/internal/history"
	"github.com/bfml/bfml/optim/internal/measure"
	"github.com/bfml/bfml/optim/internal/tuned"
)

// Corrected is the LF made to agree with HF at a base point. Each output is
//
//	HF(base) + gain·(LF(x) − LF(base)) + tilt·(x − base)
//
// Its points hold those outputs in Y, and the LF's own in Raw.
type Corrected struct {
	h     *history.History
	units *measure.Units
	LF    *measure.Gauge

	Base history.Point
	Gain []float64
	Tilt dense.Matrix
	// LFSlopes are the LF's own, at MeasuredAt.
	LFSlopes   dense.Matrix
	MeasuredAt history.Point
}

// NewCorrected returns the LF as it is. It has no base yet.
func NewCorrected(h *history.History, units *measure.Units) *Corrected {
	return &Corrected{
		h: h, units: units, LF: measure.NewGauge(h, history.LF, units),
		Gain: dense.Filled(h.Width(), 1), Tilt: dense.NewMatrix(h.Width(), h.Dim), LFSlopes: dense.NewMatrix(h.Width(), h.Dim),
	}
}

// At pays for the LF at x, which it clips in place.
func (c *Corrected) At(x []float64) history.Point {
	p := c.LF.At(x)
	if p.Failed() {
		return p
	}
	return c.Correct(x, p.Y)
}

// Correct returns the point at x, where the LF has the given outputs.
func (c *Corrected) Correct(x, raw []float64) history.Point {
	y := dense.Times(dense.Minus(raw, c.Base.Raw), c.Gain)
	floats.Add(y, c.Base.Y)
	p := c.h.PointOf(x, c.Tilt.PlusTimes(y, dense.Minus(x, c.Base.X)))
	p.Raw = raw
	return p
}

// Slopes pays for the LF's slopes at p, and stores the corrected ones. It reports whether it renewed them all.
func (c *Corrected) Slopes(p history.Point, slopes dense.Matrix) (whole bool) {
	whole = slices.Equal(p.X, c.MeasuredAt.X)
	if !whole {
		whole = c.LF.Slopes(c.h.PointOf(p.X, p.Raw), c.LFSlopes)
	}
	if c.h.Running() {
		c.MeasuredAt = p
	}
	c.Store(slopes)
	return whole
}

// Store writes the corrected slopes, as of the point where the LF's were measured.
func (c *Corrected) Store(slopes dense.Matrix) {
	for i, gain := range c.Gain {
		floats.AddScaledTo(slopes.Row(i), c.Tilt.Row(i), gain, c.LFSlopes.Row(i))
	}
}

// SetGain changes an output's gain, and its tilt so that the corrected slopes stay as they are.
func (c *Corrected) SetGain(output int, gain float64) {
	floats.AddScaled(c.Tilt.Row(output), c.Gain[output]-gain, c.LFSlopes.Row(output))
	c.Gain[output] = gain
}

// Match tilts the LF so that the corrected slopes are the given ones.
func (c *Corrected) Match(slopes dense.Matrix) {
	for i, gain := range c.Gain {
		floats.AddScaledTo(c.Tilt.Row(i), slopes.Row(i), -gain, c.LFSlopes.Row(i))
	}
}

// FitGains chooses the gains that leave the least tilt, and returns the share of the slopes that the LF's do not explain.
func (c *Corrected) FitGains() (unexplained float64) {
	var left, whole [2]float64 // for the terms, and the constraints
	for i := range c.Gain {
		low := dense.Times(c.LFSlopes.Row(i), c.units.Of)
		high := floats.AddScaledTo(make([]float64, len(low)), dense.Times(c.Tilt.Row(i), c.units.Of), c.Gain[i], low)
		if length := dense.Normalize(low); length > 0 {
			c.SetGain(i, max(floats.Dot(high, low)/length, 0))
		}
		off, size := dense.Norm(dense.Times(c.Tilt.Row(i), c.units.Of)), dense.Norm(high)
		if i < c.h.Terms {
			left[0], whole[0] = math.Hypot(left[0], off), math.Hypot(whole[0], size)
		} else if size > 0 {
			left[1], whole[1] = left[1]+off/size, whole[1]+1
		}
	}
	return max(dense.Ratio(left[0], whole[0]), dense.Ratio(left[1], whole[1]))
}

// Learn changes the correction so that it also agrees with HF at p, which holds HF's outputs in Y.
func (c *Corrected) Learn(p history.Point) {
	move, change := dense.Minus(p.X, c.Base.X), dense.Minus(p.Raw, c.Base.Raw)
	secant, slopes := NewSecant(c.units, move), make([]float64, len(move))
	for i, surprise := range dense.Minus(p.Y, c.Correct(p.X, p.Raw).Y) {
		if c.h.Linear[i] != nil {
			continue
		}
		floats.AddScaledTo(slopes, c.Tilt.Row(i), c.Gain[i], c.LFSlopes.Row(i))
		// The gain takes its share of the surprise, within limits, and the tilt the rest.
		scaled := c.Gain[i] * change[i]
		share := dense.Ratio(scaled*scaled, scaled*scaled+secant.Weigh(slopes))
		factor := dense.Clamp(1+share*dense.Ratio(surprise, scaled), 1/tuned.MostGainChange, tuned.MostGainChange)
		c.Gain[i] *= factor
		secant.Update(c.Tilt.Row(i), surprise-(factor-1)*scaled)
	}
}

// Drift is the share of the LF's change since its slopes were measured that those do not foresee.
// Size gives a change of the outputs one length.
func (c *Corrected) Drift(p history.Point, size func(change []float64) float64) float64 {
	change := dense.Minus(p.Raw, c.MeasuredAt.Raw)
	unforeseen := c.LFSlopes.PlusTimes(change, dense.Minus(c.MeasuredAt.X, p.X))
	return size(unforeseen) / size(change)
}

// Secant is Broyden's update of rows of slopes after one move.
// Each slope gives way as far as it is large, since errors tend to be relative.
type Secant struct {
	units, move, give []float64
	weight            float64
}

// NewSecant prepares the updates for a move.
func NewSecant(units *measure.Units, move []float64) *Secant {
	return &Secant{units: units.Of, move: dense.Over(move, units.Of), give: make([]float64, len(move))}
}

// Weigh takes the slopes of the row that is updated next, and returns the square of the change that is typical of them.
func (s *Secant) Weigh(slopes []float64) float64 {
	size := dense.Normalize(floats.MulTo(s.give, slopes, s.units))
	for j, v := range s.give {
		s.give[j] = (v*v + tuned.LeastGive/float64(len(slopes))) * s.move[j]
	}
	s.weight = floats.Dot(s.give, s.move)
	floats.Div(s.give, s.units)
	return s.weight * size * size
}

// Update adds to a row what makes it foresee a change that is larger by surprise.
func (s *Secant) Update(row []float64, surprise float64) {
	floats.AddScaled(row, dense.Ratio(surprise, s.weight), s.give)
}
