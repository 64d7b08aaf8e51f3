package measure

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/bfml/bfml/optim/internal/dense"
	"github.com/bfml/bfml/optim/internal/history"
	"github.com/bfml/bfml/optim/internal/tuned"
)

// Units holds a length for each variable, such that moves of one unit matter about equally. The numbers that the
// user typed give a first guess. Slopes correct it where there are many outputs, and probes along the axes where there is one.
type Units struct {
	h *history.History
	// Of is each variable's unit.
	Of []float64
	// guess is the point whose coordinates suggest the variables' sizes.
	guess []float64
	// common is the unit of all variables, or 0 if they differ.
	common float64
	// size is what the start suggests, and a unit may widen from there up to widest.
	size, widest []float64
	// feature, if not 0, is the length in units of a narrow feature that a gauge has just met. Narrowing keeps what that did to each unit.
	feature   float64
	narrowing []float64
	// firstSteps are those of the first probes along the axes; nil before any.
	firstSteps []float64
}

// NewUnits measures each variable by its own size.
func NewUnits(h *history.History) *Units {
	u := &Units{h: h, guess: sizesOfStart(h), widest: make([]float64, h.Dim), narrowing: dense.Filled(h.Dim, 1)}
	largest := 0.0
	for j, x := range u.guess {
		if !h.Logarithmic[j] {
			largest = max(largest, math.Abs(x))
		}
	}
	u.size = h.Steps(h.Start.X)
	for j, x := range u.guess {
		size, width := math.Abs(x), h.Range(j)
		switch {
		case h.Logarithmic[j]:
			size, u.widest[j] = 1, 1
		case size == 0: // then the other variables are the best guess, unless the bounds say otherwise
			size = max(1, largest)
			if width > 100*size && width < 1e6*size {
				size = width
			}
		default:
			u.widest[j] = min(largest, width)
		}
		if h.Scales[j] > 0 {
			size = h.Scales[j]
		}
		u.size[j] = max(min(size, width), u.size[j])
	}
	u.Of = u.sizesAt(h.Start.X)
	return u
}

// sizesOfStart is the start, but with the typed number where it has shrunk from that: a nudge away from 0 is no size.
func sizesOfStart(h *history.History) []float64 {
	guess := slices.Clone(h.Start.X)
	for j, typed := range h.Typed {
		if x := math.Abs(guess[j]); x < math.Abs(typed) || typed == 0 && x < 1 {
			guess[j] = typed
		}
	}
	return guess
}

// PlainUnits are all 1.
func PlainUnits(h *history.History) *Units {
	return &Units{h: h, guess: h.Start.X, Of: dense.Filled(h.Dim, 1), common: 1}
}

// Move sets to to the point that lies a step from another, along a direction in units.
func (u *Units) Move(to, from []float64, step float64, direction []float64) {
	if u.common > 0 {
		floats.AddScaledTo(to, from, step*u.common, direction)
		return
	}
	for j, unit := range u.Of {
		to[j] = from[j] + step*unit*direction[j]
	}
}

// Between sets to to a − b in units, and returns it.
func (u *Units) Between(to, a, b []float64) []float64 {
	return floats.DivTo(to, floats.SubTo(to, a, b), u.Of)
}

// Length is that of a move, in units.
func (u *Units) Length(move []float64) float64 {
	if u.common > 0 {
		return dense.Norm(move) / u.common
	}
	return dense.Norm(dense.Over(move, u.Of))
}

// Distance is measured in units.
func (u *Units) Distance(a, b []float64) float64 { return u.Length(dense.Minus(a, b)) }

// Resolution is a distance that rounding x does not blur.
func (u *Units) Resolution(x []float64) float64 { return max(256*dense.Epsilon*u.Length(x), 1e-140) }

// HasRunAway reports whether x has grown beyond all sense.
func (u *Units) HasRunAway(x []float64) bool {
	return dense.Norm(dense.Over(x, u.size)) > tuned.RunawaySizes
}

func (u *Units) sizesAt(x []float64) []float64 {
	sizes := slices.Clone(u.size)
	for j, size := range sizes {
		if u.h.Logarithmic[j] {
			continue
		}
		// A fit's parameter, or a quantity that must be positive, may be orders of magnitude below its first guess.
		if u.guess[j] != 0 && u.h.Scales[j] == 0 && (u.h.IsFit() || u.h.Lower[j] > 0) {
			size *= tuned.LeastShareOfStart
		}
		sizes[j] = max(size, min(math.Abs(x[j]), u.h.Range(j)))
	}
	return sizes
}

// FollowSlopes sets the units from the variables' sizes at p, and corrects those whose effect is far from the others'.
// It reports whether a unit changed so much that differences need another step.
func (u *Units) FollowSlopes(p history.Point, slopes dense.Matrix) (upset bool) {
	before := u.Of
	// Later on, a gauge may take the bottom of a well or a kink for a feature.
	if u.feature > 0 && slices.Equal(p.X, u.h.Start.X) {
		u.narrowToFeature(p, slopes)
	}
	u.Of, u.common = dense.Times(u.sizesAt(p.X), u.narrowing), 0
	if u.h.IsFit() {
		u.fitToData(p, slopes.Top(u.h.Terms).ColumnNorms())
	}
	effects := u.effects(p, slopes)
	strongest := floats.Max(effects)
	for j, size := range u.Of {
		// Such a variable may have started near 0 by chance.
		if wider := tuned.LeastEffect * size * strongest / effects[j]; wider > size {
			u.Of[j] = max(size, min(wider, u.widest[j]*u.narrowing[j]))
		}
		upset = upset || math.Abs(math.Log(u.Of[j]/before[j])) > math.Log(tuned.MostEffect)
	}
	return upset
}

// narrowToFeature narrows the units of the variables that lead across a narrow feature: those with the strongest
// effects, and those that share their offset. Their values say nothing of their scale, as with a date.
func (u *Units) narrowToFeature(p history.Point, slopes dense.Matrix) {
	effects := u.effects(p, slopes)
	first := floats.MaxIdx(effects)
	for j, effect := range effects {
		share := effect / effects[first]
		if start := u.guess; share > 1e-3 || math.Abs(start[j]/start[first]-1) < 0.01 {
			share = max(share, 1.0/3)
		}
		if factor := 10 * u.feature / share; factor < 1 {
			u.narrowing[j] *= factor
		}
	}
	u.feature = 0
}

// fitToData narrows a unit that moves the residuals far more than the others do, such as that of a high power
// in a polynomial. Where no unit comes near to explaining the data, it widens them all.
func (u *Units) fitToData(p history.Point, norms []float64) {
	effects, misfit := dense.Times(norms, u.Of), dense.Norm(p.Y[:u.h.Terms])
	felt := slices.DeleteFunc(slices.Sorted(slices.Values(effects)), func(effect float64) bool { return effect == 0 })
	if len(felt) == 0 {
		return
	}
	typical, strongest := max(felt[(len(felt)-1)/2], misfit), felt[len(felt)-1]
	for j, effect := range effects {
		switch {
		case u.h.Logarithmic[j]:
		case effect > tuned.MostEffect*typical:
			u.Of[j] *= tuned.MostEffect * typical / effect
		case strongest < tuned.HopelessEffect*misfit && slices.Equal(p.X, u.h.Start.X):
			u.size[j] = min(u.Of[j]*misfit/strongest, u.h.Range(j))
			u.Of[j] = u.size[j]
		}
	}
}

// effects says how much a unit of each variable changes the outputs. The terms together count as much as each constraint that is not far away.
func (u *Units) effects(p history.Point, slopes dense.Matrix) []float64 {
	effects := dense.Times(slopes.Top(u.h.Terms).ColumnNorms(), u.Of)
	dense.Normalize(effects)
	for i := u.h.Terms; i < u.h.Width(); i++ {
		row := dense.Times(slopes.Row(i), u.Of)
		length := dense.Normalize(row)
		if !u.h.IsEquality(i) && p.Y[i] < -10*length {
			continue
		}
		for j, v := range row {
			effects[j] = math.Hypot(effects[j], v)
		}
	}
	return effects
}

// typedSizes guesses each variable's size at x from its value, or else its bounds. It is 0 where those say nothing.
func (u *Units) typedSizes(x []float64) []float64 {
	sizes := u.h.Steps(x)
	for j, step := range sizes {
		size, width := math.Abs(x[j]), u.h.Range(j)
		switch {
		case u.h.Scales[j] > 0:
			size = u.h.Scales[j]
		case u.h.Logarithmic[j]:
			size = tuned.LogScaleSize
		case size == 0 && width < tuned.Runaway:
			size = width
		}
		sizes[j] = max(min(size, width), step)
	}
	return sizes
}

// Level gives all variables one unit, since the sizes of many differ by chance. It keeps those
// that differ too much for that, and reports whether it did.
func (u *Units) Level() (uneven bool) {
	sizes := u.typedSizes(u.guess)
	logs := logMagnitudes(sizes)
	typical := 1.0
	if len(logs) > 0 {
		typical = math.Exp(stat.Mean(logs, nil))
	}
	u.Of, u.common = dense.Filled(u.h.Dim, typical), typical
	uneven = IsUneven(sizes)
	if uneven || !dense.IsZero(u.h.Scales) {
		u.set(sizes)
	}
	return uneven
}

// set leaves the units of the variables whose size is 0.
func (u *Units) set(sizes []float64) {
	for j, size := range sizes {
		if size > 1/tuned.Runaway && size < tuned.Runaway {
			u.Of[j], u.common = size, 0
		}
	}
}

// IsUneven reports whether magnitudes, zeros aside, differ far more than those of one distribution would.
func IsUneven(v []float64) bool {
	logs := logMagnitudes(v)
	return len(logs) > 1 && (stat.StdDev(logs, nil) > 3 || floats.Max(logs)-floats.Min(logs) > math.Log(1e4*float64(len(logs))))
}

func logMagnitudes(v []float64) (logs []float64) {
	for _, element := range v {
		if element != 0 {
			logs = append(logs, math.Log(math.Abs(element)))
		}
	}
	return logs
}

// Reach is a multiple of how far a wide search looks from x along each variable: a quarter of its range, or else half its size.
func (u *Units) Reach(x []float64, factor float64) []float64 {
	reach := u.h.Steps(x)
	for j, start := range u.guess {
		size, width := max(math.Abs(x[j]), math.Abs(start)), u.h.Range(j)
		switch {
		case u.h.Logarithmic[j]:
			size = tuned.LogScaleSize
		case start == 0 && u.firstSteps != nil:
			size = max(size, u.firstSteps[j])
		case start == 0:
			size = max(size, u.Of[j])
		}
		if width < 100*size || start == 0 && width < tuned.Runaway {
			size = width / 2
		}
		reach[j] = factor * max(size/2, reach[j])
	}
	return reach
}
