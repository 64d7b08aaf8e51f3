package attacks

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"

	"github.com/bfml/bfml/internal/ledger"
	"github.com/bfml/bfml/internal/ledger/journal"
	"github.com/bfml/bfml/optim"
	"gonum.org/v1/gonum/floats"
)

// rowRevision must rise whenever the search of a row changes what it asks for.
const rowRevision = 1

// Column says how far the values in one column of a table may move.
type Column struct {
	// Radius is in the column's own units. Zero fixes the column.
	Radius float64
	// Lower and Upper bound every changed value. They may be infinite.
	Lower, Upper float64
	// Whole keeps changed values to whole numbers.
	Whole bool
}

// RowProblem is one row of a table and the classifier to fool on it.
type RowProblem struct {
	// Classify returns a score for each class, or else the number of one class.
	Classify func(ctx context.Context, row []float64) ([]float64, error)
	// Row has a value for each column. One that is not finite is missing, and stays so.
	Row     []float64
	Columns []Column
	// Label is the row's class, or Unlabelled.
	Label int
}

// RowResult is the outcome of an attack on one row. Its distances are in units of each column's radius.
type RowResult struct {
	Result
	// Row is the success, or else the row itself. It stands in for Adversarial.
	Row []float64
}

// RunRow looks for a misclassified row within the columns' radii, and stops at the first, or after a tenth
// of the budget or more without progress. Of the settings it heeds Target, LabelsOnly, Repeats, and Search's budget, seed, journal and progress. Errors are as in [Run].
func RunRow(ctx context.Context, problem RowProblem, settings Settings) (result RowResult, err error) {
	o := &rowOracle{ctx: ctx, RowProblem: problem, settings: settings, goal: goal{label: problem.Label, target: untargeted}}
	o.result = RowResult{Result{Label: problem.Label, Loss: Margin, Stop: optim.StopError}, problem.Row}
	if err := cmp.Or(settings.Validate(), problem.validate()); err != nil {
		return o.result, err
	}
	if settings.Target != nil {
		o.goal.target = *settings.Target
	}
	search := settings.Search
	terms := ledger.Terms{
		Budget: search.Budget, Journal: search.Journal, Resume: search.Resume, Notice: search.Notice, Method: string(optim.Auto), Revision: rowRevision,
		Settings: map[string]string{
			"row": strconv.FormatUint(journal.Key(problem.Row), 16), "columns": fmt.Sprint(problem.Columns),
			"goal": fmt.Sprint(o.goal.label, o.goal.target, settings.LabelsOnly, settings.Repeats), "seed": strconv.FormatUint(search.Seed, 10),
		},
	}
	if o.ledger, err = ledger.Open(terms, func(*ledger.Ledger[float64]) {}); err != nil {
		return o.result, err
	}
	defer func() { err = result.settle(ctx, errors.Join(err, o.ledger.Close())) }()
	if err = o.ledger.Inherit(func(journal.Record) {}); err == nil {
		o.result.Stop, err = o.attack()
	}
	o.result.Queries, o.result.Cost = o.ledger.Count(journal.HF), o.ledger.Cost()
	return o.result, err
}

func (p RowProblem) validate() error {
	if p.Classify == nil || len(p.Row) != len(p.Columns) || p.Label < Unlabelled {
		return errors.New("the problem needs a classifier, a value for each column, and a label from 0")
	}
	for i, c := range p.Columns {
		switch {
		case !(c.Radius >= 0) || math.IsInf(c.Radius, 1):
			return fmt.Errorf("the radius of column %d must be finite and 0 or more, not %v", i, c.Radius)
		case !(c.Lower <= c.Upper):
			return fmt.Errorf("the bounds of column %d, %v and %v, hold no value", i, c.Lower, c.Upper)
		}
	}
	return nil
}

// span is the range of what value may change to, within scale radii. It is value alone if there is nothing.
func (c Column) span(value, scale float64) (low, high float64) {
	low, high = max(value-scale*c.Radius, c.Lower), min(value+scale*c.Radius, c.Upper)
	if c.Whole {
		low, high = math.Ceil(low), math.Floor(high)
	}
	if !(low <= high) || math.IsInf(value, 0) {
		return value, value
	}
	return low, high
}

// rowOracle stands between the search of a row and the classifier.
type rowOracle struct {
	RowProblem
	ctx      context.Context
	settings Settings
	goal     goal
	ledger   *ledger.Ledger[float64]
	result   RowResult

	// free are the columns that can move, and width is the length of every answer: 1 for a label.
	free    []int
	width   int
	margins map[uint64]float64 // of the rows asked about
	// repeated counts the proposals in a row that had been asked about.
	repeated int
}

var errExhausted = errors.New("the search proposes no new row")

func (o *rowOracle) attack() (optim.Stop, error) {
	clean, err := o.pay(o.Row)
	if err != nil {
		return "", err
	}
	r := &o.result
	r.Clean, r.Predicted = classOf(clean), classOf(clean)
	if r.Label == Unlabelled {
		r.Label, o.goal.label = r.Clean, r.Clean
	}
	if class := max(o.goal.label, o.goal.target); o.width > 1 && class >= o.width {
		return "", fmt.Errorf("the label or target is %d, but the classifier's classes are 0 to %d", class, o.width-1)
	}
	o.margins = map[uint64]float64{journal.Key(o.Row): o.margin(clean)}
	r.Trace = []Step{{Queries: 1, Cost: 1, Best: o.margin(clean), Distance: math.Inf(1)}}
	for i, c := range o.Columns {
		if low, high := c.span(o.Row[i], 1); low < o.Row[i] || high > o.Row[i] {
			o.free = append(o.free, i)
		}
	}
	switch {
	case r.Clean != r.Label:
		return StopMisclassified, nil
	case o.goal.target == r.Label:
		return StopIsTarget, nil
	case len(o.free) == 0:
		return optim.StopConverged, nil
	}
	search := newRowSearch(o, rand.New(rand.NewPCG(o.settings.Search.Seed, journal.Key(o.Row))))
	switch err := search.run(); {
	case errors.Is(err, errFooled):
		return StopSuccess, nil
	case errors.Is(err, errBudget):
		return optim.StopBudget, nil
	case errors.Is(err, errExhausted):
		return optim.StopConverged, nil
	case errors.Is(err, errHopeless):
		return optim.StopStalled, nil
	default:
		return "", err
	}
}

func classOf(answer []float64) int {
	if len(answer) == 1 {
		return int(answer[0])
	}
	return floats.MaxIdx(answer)
}

// margin is ±1 for a label.
func (o *rowOracle) margin(answer []float64) float64 {
	switch class := classOf(answer); {
	case len(answer) > 1 && slices.Min(answer) >= 0 && math.Abs(floats.Sum(answer)-1) < 1e-3:
		// Probabilities hardly move where a model is sure, and their logarithms do.
		falling, rising := o.goal.contest(answer)
		return math.Log(max(answer[falling], 1e-300) / max(answer[rising], 1e-300))
	case len(answer) > 1:
		return o.goal.margin(answer)
	case class == o.goal.target || o.goal.target == untargeted && class != o.goal.label:
		return -1
	}
	return 1
}

func (o *rowOracle) pay(row []float64) (answer []float64, err error) {
	err = o.ledger.Buy(journal.HF, [][]float64{row}, func(_ [][]float64, done func(int, []float64) error) error {
		if err := o.ctx.Err(); err != nil {
			return err
		}
		values, err := o.Classify(o.ctx, row)
		switch {
		case err != nil:
			return err
		case len(values) == 0 || slices.ContainsFunc(values, func(v float64) bool { return v-v != 0 }):
			return fmt.Errorf("the classifier gave %v: want a finite score for each class", values)
		case len(values) == 1 && (values[0] != math.Trunc(values[0]) || values[0] < 0 || values[0] > math.MaxInt32):
			return fmt.Errorf("the classifier gave %v: want a score for each class, or the number of one", values[0])
		case o.settings.LabelsOnly:
			values = []float64{float64(classOf(values))}
		}
		if o.width != 0 && len(values) != o.width {
			return fmt.Errorf("the classifier gave %d scores, after %d for an earlier row", len(values), o.width)
		}
		return done(0, values)
	}, func(_ int, a ledger.Answer) { answer, o.width = a.Values, len(a.Values) })
	return answer, err
}

// ask returns the margin at scale times a direction, which has an entry from −1 to 1 for each free column.
// A row is paid for once. A flip at a scale of 1 ends the search with errFooled.
func (o *rowOracle) ask(direction []float64, scale float64) (float64, error) {
	const maxRepeated = 10_000
	row := slices.Clone(o.Row)
	for n, i := range o.free {
		low, high := o.Columns[i].span(row[i], scale)
		if row[i] = min(max(low+(high-low)*(direction[n]+1)/2, low), high); o.Columns[i].Whole {
			row[i] = math.Round(row[i])
		}
	}
	key := journal.Key(row)
	if margin, known := o.margins[key]; known && (margin >= 0 || scale > 1) {
		if o.repeated++; o.repeated > maxRepeated {
			return 0, errExhausted
		}
		return margin, nil
	}
	answer, err := o.pay(row)
	for repeat := 0; repeat < o.settings.Repeats && err == nil && scale == 1 && o.margin(answer) < 0; repeat++ {
		answer, err = o.pay(row)
	}
	if err != nil {
		return 0, err
	}
	margin := o.margin(answer)
	o.margins[key], o.repeated = margin, 0
	if scale > 1 {
		return margin, nil
	}
	return margin, o.note(row, margin, classOf(answer))
}

// note takes an answer within the radii, and returns errFooled for a flip.
func (o *rowOracle) note(row []float64, margin float64, class int) (err error) {
	r := &o.result
	step := Step{Queries: o.ledger.Count(journal.HF), Cost: o.ledger.Cost(), Best: margin, Distance: math.Inf(1)}
	if margin < 0 {
		moves := make([]float64, len(o.free))
		for n, i := range o.free {
			// The sum that gave the value may have rounded past the radius.
			moves[n] = min(1, math.Abs(row[i]-o.Row[i])/o.Columns[i].Radius)
		}
		r.Success, r.Row, r.Predicted, r.QueriesToSuccess, r.L2, r.Linf = true, row, class, step.Queries, L2.of(moves), Linf.of(moves)
		step.Distance, err = r.Linf, errFooled
	}
	if margin < r.Trace[len(r.Trace)-1].Best {
		r.Trace = append(r.Trace, step)
	}
	if progress := o.settings.Search.Progress; progress != nil {
		progress(optim.Sample{Cost: step.Cost, Best: r.Trace[len(r.Trace)-1].Best})
	}
	return err
}
