package krr

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/bfml/bfml/optim"
)

const (
	// A search validates on at most so many rows, since each try takes time as their cube.
	mostValidatedRows = 1500
	// A fit of more rows than mostExactRows has finalLandmarks centers.
	mostExactRows, finalLandmarks = 6000, 3000
	// More features than mostWidths share sharedWidths, since a short search cannot tell so many apart.
	mostWidths, sharedWidths = 15, 6
	fewestTunedRows          = 5
)

// Tuning is the choice of a regression's widths and λ. It is safe for concurrent use.
type Tuning struct {
	features [][]float64
	targets  []float64 // standardized
	scales   []Scale
	target   Scale
	// groups lists the features of each width. A constant feature is in none.
	groups [][]int
}

// NewTuning prepares the search. It draws its subsets of rows in a fixed way.
func NewTuning(features [][]float64, targets []float64) (*Tuning, error) {
	if err := validate(features, targets, Options{}); err != nil {
		return nil, err
	}
	if len(targets) < fewestTunedRows {
		return nil, fmt.Errorf("tuning needs at least %d rows, and there are %d", fewestTunedRows, len(targets))
	}
	var scaled Regression
	if err := scaled.scale(features, targets, true); err != nil {
		return nil, err
	}
	t := &Tuning{scales: scaled.featureScales, target: scaled.targetScale}
	for _, row := range drawLandmarks(len(targets), len(targets), 0) {
		t.features, t.targets = append(t.features, features[row]), append(t.targets, scaled.targets[row])
	}
	if t.groups = t.groupFeatures(); len(t.groups) == 0 {
		return nil, errors.New("every feature has the same value in all training rows")
	}
	return t, nil
}

// groupFeatures gives each feature a width, or else puts together those that correlate about as well with the target.
func (t *Tuning) groupFeatures() (groups [][]int) {
	var varying []int
	column, strengths := make([]float64, len(t.targets)), make([]float64, len(t.scales))
	for j, scale := range t.scales {
		for i, row := range t.features {
			column[i] = scale.apply(row[j])
		}
		if floats.Min(column) < floats.Max(column) {
			varying, strengths[j] = append(varying, j), math.Abs(stat.Covariance(column, t.targets, nil))
		}
	}
	if len(varying) <= mostWidths {
		return slices.Collect(slices.Chunk(varying, 1))
	}
	slices.SortStableFunc(varying, func(a, b int) int { return cmp.Compare(strengths[b], strengths[a]) })
	// The groups grow geometrically, so that the few strongest features stand apart from the many weak.
	from := 0
	for g := 1; g <= sharedWidths; g++ {
		to := max(from+1, int(math.Round(math.Pow(float64(len(varying)), float64(g)/sharedWidths))))
		groups, from = append(groups, varying[from:to]), to
	}
	return groups
}

// Landmarks is the usual number for [Tuning.Problem].
func (t *Tuning) Landmarks() int { return max(t.validatedRows()/16, 1) }

func (t *Tuning) validatedRows() int { return min(len(t.targets), mostValidatedRows) }

// Problem returns the search. Its variables are the widths, in deviations of their features, and then λ. Names, if not nil, are the
// features'. HF is the exact solution's leave-one-out RMSE, and LF that of a Nyström approximation with so many landmarks.
func (t *Tuning) Problem(landmarks int, names []string) (optim.Problem, error) {
	rows := t.validatedRows()
	if landmarks < 1 || landmarks > rows {
		return optim.Problem{}, fmt.Errorf("the number of landmarks must be from 1 to the %d rows that are validated, not %d", rows, landmarks)
	}
	p := optim.Problem{HF: t.validation(rows)}
	// A few landmarks say little, and below a few hundred rows HF takes less time than choosing a point.
	if fewest := 20; landmarks >= fewest {
		p.LF, p.LFCost = t.validation(landmarks), t.work(landmarks)/t.work(rows)
	}
	add := func(name string, start, lower, upper float64) {
		p.Variables = append(p.Variables, optim.Variable{Name: name, Log: true})
		p.X0, p.Lower, p.Upper = append(p.X0, start), append(p.Lower, lower), append(p.Upper, upper)
	}
	// At this width two rows are usually about one width apart. In few dimensions the rows are dense enough for far less.
	usual := math.Sqrt(2 * float64(len(slices.Concat(t.groups...))))
	narrowest := min(usual/16, 4*math.Pow(float64(rows), -1/float64(len(t.groups))))
	for _, group := range t.groups {
		name := fmt.Sprintf("feature %d", group[0]+1)
		if len(names) == len(t.scales) {
			name = names[group[0]]
		}
		if len(group) > 1 {
			name += fmt.Sprintf(" and %d more", len(group)-1)
		}
		add("width of "+name, usual, narrowest, 12*usual)
	}
	add("lambda", 0.03, 1e-7, 10)
	return p, nil
}

// work counts the operations of one validation. A price from the clock would make the search differ from run to run.
func (t *Tuning) work(centers int) float64 {
	rows, size, entry := float64(t.validatedRows()), float64(centers), 400+30*float64(len(t.scales))
	if size == rows {
		return rows * rows * (entry/2 + rows*2/3)
	}
	return rows * size * (2*entry + 3*size)
}

func (t *Tuning) validation(centers int) optim.BatchFunc {
	return func(ctx context.Context, points [][]float64, values []float64) error {
		for i, x := range points {
			values[i] = math.NaN() // where λ is too small to factor
			if r, err := t.solve(ctx, x, t.validatedRows(), centers); err == nil {
				values[i] = t.target.Deviation * r.leaveOneOut()
			}
		}
		return ctx.Err()
	}
}

// widths are in the features' own units. That of a constant feature is so large that the feature does not count.
func (t *Tuning) widths(x []float64) []float64 {
	widths := slices.Repeat([]float64{1e300}, len(t.scales))
	for g, group := range t.groups {
		for _, j := range group {
			widths[j] = x[g] * t.scales[j].Deviation
		}
	}
	return widths
}

func (t *Tuning) solve(ctx context.Context, x []float64, rows, centers int) (*ridge, error) {
	units := Regression{featureScales: Model{Widths: t.widths(x), Centers: t.features}.scales()}
	return solveRidge(ctx, units.scaled(t.features[:rows]), t.targets[:rows], centers, x[len(t.groups)])
}

// Fit solves the regression on all rows, at a point of [Tuning.Problem]. Above 6,000 rows it takes 3,000 as landmarks.
func (t *Tuning) Fit(ctx context.Context, x []float64) (Model, error) {
	if len(x) != len(t.groups)+1 {
		return Model{}, fmt.Errorf("there are %d numbers for %d widths and lambda", len(x), len(t.groups))
	}
	centers := len(t.targets)
	if centers > mostExactRows {
		centers = finalLandmarks
	}
	r, err := t.solve(ctx, x, len(t.targets), centers)
	if err != nil {
		return Model{}, err
	}
	m := Model{Widths: t.widths(x), Centers: t.features[:centers:centers], Coefficients: make([]float64, centers), Mean: t.target.Mean}
	for place, row := range r.kernel.order {
		m.Coefficients[row] = t.target.Deviation * r.coefficients[place]
	}
	return m, nil
}
