package results

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/bfml/bfml/internal/remote/program"
	"github.com/bfml/bfml/internal/run/uncertainty"
	"github.com/bfml/bfml/optim"
)

const (
	// The covariance of more variables than this is left out of the JSON.
	mostCovariedVariables = 200
	strongCorrelation     = 0.7
	// A χ² that chance gives less often than this speaks against the model or its errors.
	unlikely = 1e-3
)

// Experiment is one stretch of the observed values.
type Experiment struct {
	Name  string `json:"name"`
	Count int    `json:"count"`
}

// Fit is [optim.Fit] with JSON names. Without slopes it has only the residuals.
type Fit struct {
	Residuals      []Number   `json:"residuals"`
	StandardErrors []Number   `json:"standard_errors,omitempty"`
	Covariance     [][]Number `json:"covariance,omitempty"`
	Undetermined   []int      `json:"undetermined"`
	Slopes         string     `json:"slopes,omitempty"`
	SlopeError     float64    `json:"slope_error,omitempty"`
	// Chi2 counts the loss and the priors. It is present with the slopes.
	Chi2    *Number `json:"chi2,omitempty"`
	Freedom int     `json:"freedom,omitempty"`
	// ReducedChi2 needs some freedom. PValue, the chance of a larger χ², needs absolute errors too.
	ReducedChi2 *Number      `json:"reduced_chi2,omitempty"`
	PValue      *Number      `json:"p_value,omitempty"`
	Uncertainty *Uncertainty `json:"uncertainty,omitempty"`
}

// Uncertainty is [uncertainty.Result] with JSON names. An open end is null.
type Uncertainty struct {
	Level      float64     `json:"level"`
	Intervals  [][2]Number `json:"intervals,omitempty"`
	Confidence [][2]Number `json:"confidence_band,omitempty"`
	Prediction [][2]Number `json:"prediction_band,omitempty"`
	Reliable   bool        `json:"reliable"`
	Checks     int         `json:"checks"`
	Error      Number      `json:"check_error"`
	HFEvals    int         `json:"hf_evals"`
	Cost       float64     `json:"cost"`
	Message    string      `json:"message"`
}

// NewUncertainty copies a result at a confidence level.
func NewUncertainty(r uncertainty.Result, level float64) *Uncertainty {
	pairs := func(ranges []uncertainty.Range) (pairs [][2]Number) {
		for _, r := range ranges {
			pairs = append(pairs, [2]Number{Number(r[0]), Number(r[1])})
		}
		return pairs
	}
	return &Uncertainty{
		Level: level, Intervals: pairs(r.Intervals), Confidence: pairs(r.Confidence), Prediction: pairs(r.Prediction),
		Reliable: r.Reliable, Checks: r.Checks, Error: Number(r.Error), HFEvals: r.HFEvals, Cost: r.Cost, Message: r.Message,
	}
}

func newFit(result optim.Result, p *MinimizeProblem) *Fit {
	fit := result.Fit
	if fit == nil {
		return residualsAlone(result.Outputs, p)
	}
	own := &Fit{
		Residuals: Numbers(fit.Residuals), StandardErrors: Numbers(fit.StandardErrors), Undetermined: append([]int{}, fit.Undetermined...),
		Slopes: fit.Slopes, SlopeError: fit.SlopeError, Chi2: new(Number(result.Value)), Freedom: fit.Freedom,
	}
	for i := 0; i < len(fit.Covariance) && len(result.X) <= mostCovariedVariables; i++ {
		own.Covariance = append(own.Covariance, Numbers(fit.Covariance[i]))
	}
	if freedom := float64(fit.Freedom); freedom > 0 {
		if own.ReducedChi2 = new(Number(result.Value / freedom)); fit.Absolute {
			own.PValue = new(Number(distuv.ChiSquared{K: freedom}.Survival(result.Value)))
		}
	}
	return own
}

func residualsAlone(outputs []float64, p *MinimizeProblem) *Fit {
	terms := len(outputs) - p.Constraints - p.Equalities
	if terms < 1 || p.Observed == nil && p.Combine != optim.Squares && p.Combine != optim.Abs {
		return nil
	}
	residuals := Numbers(outputs[:terms])
	for i, observed := range p.Observed {
		residuals[i] -= Number(observed)
	}
	for i, sigma := range p.Sigma {
		residuals[i] /= sigma
	}
	return &Fit{Residuals: residuals}
}

// suits reports whether the lists are those of so many variables and terms.
func (f *Fit) suits(variables, terms int) bool {
	u := cmp.Or(f.Uncertainty, &Uncertainty{})
	return len(f.Residuals) == terms && emptyOr(len(f.StandardErrors), variables) && allBelow(f.Undetermined, variables) &&
		emptyOr(len(f.Covariance), variables) && !slices.ContainsFunc(f.Covariance, func(row []Number) bool { return len(row) != variables }) &&
		emptyOr(len(u.Intervals), variables) && emptyOr(len(u.Confidence), terms) && len(u.Prediction) == len(u.Confidence)
}

// Fitted reports whether the i-th observed value counts. One with an infinite sigma does not.
func (p *MinimizeProblem) Fitted(i int) bool { return p.Sigma == nil || isFinite(float64(p.Sigma[i])) }

// Misfit is the sentence that says that the model does not explain the data, or else empty.
func (f *Fit) Misfit() string {
	if f.PValue == nil || f.ReducedChi2 == nil || *f.PValue >= unlikely {
		return ""
	}
	return fmt.Sprintf("The model does not explain the data: the reduced χ² is %.4g where about 1 is expected. "+
		"Either the model or the given errors are wrong, or this is not the best fit; the standard errors are then too small.", float64(*f.ReducedChi2))
}

func (f *Fit) verdict() string {
	if f.Chi2 == nil || f.ReducedChi2 == nil {
		return ""
	}
	figures := fmt.Sprintf("χ² is %.6g with %d degrees of freedom, so the reduced χ² is %.4g. ", float64(*f.Chi2), f.Freedom, float64(*f.ReducedChi2))
	switch {
	case f.PValue == nil:
		return figures + "The errors are estimated from it."
	case f.Misfit() != "":
		return figures + f.Misfit()
	case *f.PValue > 1-unlikely:
		return figures + "That is less than chance gives, so the given errors may be too large."
	}
	return figures + fmt.Sprintf("The model explains the data (p = %.2g).", float64(*f.PValue))
}

func (f *Fit) correlation(j, k int) float64 {
	return float64(f.Covariance[j][k]) / math.Sqrt(float64(f.Covariance[j][j])) / math.Sqrt(float64(f.Covariance[k][k]))
}

func (p *MinimizeProblem) strongCorrelations(fit *Fit) (words []string) {
	var pairs [][2]int
	for j := range fit.Covariance {
		for k := range j {
			if math.Abs(fit.correlation(j, k)) >= strongCorrelation {
				pairs = append(pairs, [2]int{k, j})
			}
		}
	}
	strength := func(pair [2]int) float64 { return math.Abs(fit.correlation(pair[0], pair[1])) }
	slices.SortStableFunc(pairs, func(a, b [2]int) int { return cmp.Compare(strength(b), strength(a)) })
	for _, pair := range pairs {
		words = append(words, fmt.Sprintf("%s and %s %+.3f", p.variableName(pair[0]), p.variableName(pair[1]), fit.correlation(pair[0], pair[1])))
	}
	return words
}

// Correlations is the matrix of the best fit's. It has no rows unless there are from 2 to most variables.
func (d *Document) Correlations(most int) Table {
	p, best, table := d.minimizeProblem(), d.BestRun(), Table{Header: []string{"correlation"}}
	if best == nil || best.Fit == nil || len(best.X) < 2 || len(best.X) > most {
		return table
	}
	for j := range best.Fit.Covariance {
		row := []string{p.variableName(j)}
		for k := range best.Fit.Covariance {
			row = append(row, strings.Replace(fmt.Sprintf("%.3f", best.Fit.correlation(j, k)), "NaN", "–", 1))
		}
		table.Header, table.Rows = append(table.Header, row[0]), append(table.Rows, row)
	}
	return table
}

// addErrors gives the table of variables a fit's columns.
func (f *Fit) addErrors(table *Table) {
	table.Header = append(table.Header, "standard error")
	for i, value := range f.StandardErrors {
		text := fmt.Sprintf("%.3g", float64(value))
		if slices.Contains(f.Undetermined, i) {
			text = "not determined"
		} else if !isFinite(float64(value)) {
			text = "–"
		}
		table.Rows[i] = append(table.Rows[i], text)
	}
	if f.Uncertainty == nil || f.Uncertainty.Intervals == nil {
		return
	}
	table.Header = append(table.Header, fmt.Sprintf("%.4g%% interval", 100*f.Uncertainty.Level))
	for i, interval := range f.Uncertainty.Intervals {
		// Three digits of the width must show.
		digits, ends := 4, [2]string{"−∞", "∞"}
		if needed := 3 + math.Log10(math.Abs(float64(interval[1]/(interval[1]-interval[0])))); needed > 4 && needed < 17 {
			digits = int(needed) + 1
		}
		for side, end := range interval {
			if isFinite(float64(end)) {
				ends[side] = strconv.FormatFloat(float64(end), 'g', digits, 64)
			}
		}
		table.Rows[i] = append(table.Rows[i], ends[0]+" to "+ends[1])
	}
}

// scatter counts the residuals from first on that are fitted, and gives the sum of their squares and the largest one's index.
func (p *MinimizeProblem) scatter(fit *Fit, first, count int) (fitted int, squares float64, largest int) {
	largest = first
	for i := first; i < first+count; i++ {
		if residual := float64(fit.Residuals[i]); p.Fitted(i) {
			if fitted, squares = fitted+1, squares+residual*residual; math.Abs(residual) > math.Abs(float64(fit.Residuals[largest])) {
				largest = i
			}
		}
	}
	return fitted, squares, largest
}

func (p *MinimizeProblem) experimentTable(best *Run) Table {
	table, first := Table{Header: []string{"experiment", "points", "χ²", "root mean square"}}, 0
	for i := 0; i < len(p.Experiments) && best.Fit != nil; i++ {
		e := p.Experiments[i]
		fitted, squares, _ := p.scatter(best.Fit, first, e.Count)
		table.Rows = append(table.Rows, []string{program.Printable(e.Name), strconv.Itoa(fitted), fmt.Sprintf("%.4g", squares), fmt.Sprintf("%.4g", math.Sqrt(squares/float64(max(fitted, 1))))})
		first += e.Count
	}
	return table
}

func (p *MinimizeProblem) fitFindings(fit *Fit) []string {
	if len(fit.Residuals) == 0 {
		return nil
	}
	fitted, squares, largest := p.scatter(fit, 0, len(fit.Residuals))
	unit := ""
	if p.Sigma != nil {
		unit = ", in units of sigma"
	}
	findings := []string{fmt.Sprintf("Residuals%s: the root mean square of %d is %.4g, and the largest is %.4g (number %d).",
		unit, fitted, math.Sqrt(squares/float64(fitted)), float64(fit.Residuals[largest]), largest+1)}
	if verdict := fit.verdict(); verdict != "" && p.Loss != "" {
		findings = append(findings, fmt.Sprintf("Under the loss %s, %s", p.Loss, verdict))
	} else if verdict != "" {
		findings = append(findings, verdict)
	}
	if strong := p.strongCorrelations(fit); strong != nil {
		findings = append(findings, "Strong correlations: "+program.Abridge(strong)+".")
	}
	if fit.SlopeError > 0 {
		findings = append(findings, fmt.Sprintf("Slopes behind the standard errors: %s, which makes those good to about %.2g%%.", fit.Slopes, max(100*fit.SlopeError, 0.1)))
	} else if fit.Slopes != "" {
		findings = append(findings, "Slopes behind the standard errors: "+sentence(fit.Slopes))
	}
	var undetermined []string
	for _, i := range fit.Undetermined {
		undetermined = append(undetermined, p.variableName(i))
	}
	if undetermined != nil {
		findings = append(findings, "The data do not determine "+program.Abridge(undetermined)+".")
	}
	if fit.Uncertainty != nil {
		findings = append(findings, fit.Uncertainty.Message)
	}
	return findings
}
