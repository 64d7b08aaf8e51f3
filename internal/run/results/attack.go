package results

import (
	"encoding/json"
	"fmt"
	"io"
	"math"
	"regexp"
	"strconv"
)

// AttackProblem holds the fields that attack adds to the problem.
type AttackProblem struct {
	// DistillQueries were paid once for the surrogate, on top of every run's own. It is null where that is unknown.
	DistillQueries *int    `json:"distill_queries"`
	LFModel        *string `json:"lf_model"`
	// Agreement is the share of the images to which the surrogate gives the model's class.
	Agreement *float64 `json:"surrogate_agreement,omitempty"`
	// Learned says that the surrogate was refitted to each run's answers before the next.
	Learned bool `json:"learned,omitempty"`
	// Answers is scores or labels.
	Answers string `json:"answers,omitempty"`
	// Repeats is how many more queries confirmed each success.
	Repeats int    `json:"repeats,omitempty"`
	Norm    string `json:"norm"`
	// Eps is the radius of the ball; without one, a run looks for the smallest perturbation.
	Eps float64 `json:"eps,omitempty"`
	// ColumnEps has the radius of each column of a table. Eps and all distances are then in those units.
	ColumnEps []float64 `json:"column_eps,omitempty"`
	// Levels is how many whole levels of 255 an ℓ∞ ball allows.
	Levels      int  `json:"eps_levels,omitempty"`
	TargetClass *int `json:"target_class,omitempty"`
	// Shape is channels, height and width, which is also the order of every list of pixels.
	Shape      [3]int   `json:"shape"`
	ClassNames []string `json:"class_names,omitempty"`
	// Traffic is that of this process alone.
	Traffic *Traffic `json:"traffic,omitempty"`
}

// AttackRun holds the fields that attack adds to a run.
type AttackRun struct {
	Label           int  `json:"label"`
	PredictedBefore int  `json:"predicted_before"`
	Predicted       int  `json:"predicted"`
	Success         bool `json:"success"`
	// Objective names the loss in Best: ce or margin.
	Objective string `json:"objective"`
	// QueriesToSuccess is null without a success.
	QueriesToSuccess *int    `json:"queries_to_success"`
	L2               float64 `json:"l2"`
	Linf             float64 `json:"linf"`
	// Distances has a point for each success that was the smallest so far.
	Distances []AttackDistance `json:"distances,omitempty"`
	// Original and Adversarial may both be left out.
	Original    []float32 `json:"original,omitempty"`
	Adversarial []float32 `json:"adversarial,omitempty"`
	// Row stands in for both in a table: the success, or else the row itself.
	Row []Number `json:"adversarial_row,omitempty"`
	// File is the saved adversarial image, relative to result.json.
	File string `json:"adversarial_file,omitempty"`
}

var adversarialFile = regexp.MustCompile(`^adversarial((/[^/\\]+)?\.png)$`)

// ComparisonFile is the picture that is saved beside File, or empty.
func (r *AttackRun) ComparisonFile() string {
	if parts := adversarialFile.FindStringSubmatch(r.File); parts != nil {
		return "comparison" + parts[1]
	}
	return ""
}

// AttackDistance is the norm of the smallest success within a number of queries.
type AttackDistance struct {
	Queries  int     `json:"queries"`
	Distance float64 `json:"distance"`
}

// AttackDocument holds the fields that attack adds at the top level.
type AttackDocument struct {
	Summary []AttackSummary `json:"summary"`
	// Curve has a point for each method and radius. The radii rise.
	Curve []RadiusPoint `json:"curve,omitempty"`
}

// RadiusPoint is the robust accuracy at one radius, with a 95% interval for the choice of images.
type RadiusPoint struct {
	Eps            float64 `json:"eps"`
	Method         string  `json:"method"`
	RobustAccuracy Number  `json:"robust_accuracy"`
	Low            Number  `json:"low"`
	High           Number  `json:"high"`
}

// Traffic counts what was sent to a model behind HTTP, whatever became of it.
type Traffic struct {
	Requests int `json:"requests"`
	// Failed requests are among Requests, and their images among Images.
	Failed int `json:"failed"`
	Images int `json:"images"`
}

// Print writes a sentence, or nothing if t is nil.
func (t *Traffic) Print(w io.Writer) {
	if t != nil {
		fmt.Fprintf(w, "The server was sent %d requests with %d images, and %d of the requests failed.\n", t.Requests, t.Images, t.Failed)
	}
}

// ShareInterval is Wilson's 95% interval for a share of so many cases.
func ShareInterval(share float64, cases int) (low, high float64) {
	const z = 1.959964
	n := float64(cases)
	centre, half := share+z*z/(2*n), z*math.Sqrt(share*(1-share)/n+z*z/(4*n*n))
	return max(0, (centre-half)/(1+z*z/n)), min(1, (centre+half)/(1+z*z/n))
}

// Radius formats a radius as users write it: in levels where it is a whole number of them, and has no short decimal form.
func Radius(eps float64) string {
	text := strconv.FormatFloat(eps, 'g', 4, 64)
	if short, _ := strconv.ParseFloat(text, 64); short != eps && math.Abs(eps*255-math.Round(eps*255)) < 1e-9 {
		return fmt.Sprintf("%.0f/255", eps*255)
	}
	return text
}

// HasRadii reports whether the curve has several radii.
func (d *AttackDocument) HasRadii() bool { return len(d.Curve) > len(d.Summary) }

// AgainstRadius has a row for each method and radius.
func (d *AttackDocument) AgainstRadius() Table {
	table := Table{Header: []string{"method", "radius", "robust accuracy", "95% interval"}}
	for _, p := range d.Curve {
		table.Rows = append(table.Rows, []string{p.Method, Radius(p.Eps), Percent(p.RobustAccuracy), Percent(p.Low) + " to " + Percent(p.High)})
	}
	return table
}

// AttackSummary describes one method over all its images and seeds. Shares run from 0 to 1.
type AttackSummary struct {
	Method         string `json:"method"`
	Runs           int    `json:"runs"`
	Misclassified  int    `json:"misclassified"`
	IsTarget       int    `json:"is_target"`
	Attacked       int    `json:"attacked"`
	Successes      int    `json:"successes"`
	CleanAccuracy  Number `json:"clean_accuracy"`
	RobustAccuracy Number `json:"robust_accuracy"`
	SuccessRate    Number `json:"success_rate"`
	// MedianQueries and MeanQueries are over the successes; MedianQueriesAll counts a failure as infinite.
	MedianQueries    Number `json:"median_queries"`
	MeanQueries      Number `json:"mean_queries"`
	MedianQueriesAll Number `json:"median_queries_all"`
	// MeanQueriesAll counts a failure as the budget. It and MeanLFEvals are over the attacked images.
	MeanQueriesAll Number `json:"mean_queries_all"`
	MeanLFEvals    Number `json:"mean_lf_evals"`
	// DistillQueries is the problem's for a method that uses the surrogate, and otherwise 0.
	DistillQueries *int           `json:"distill_queries"`
	MedianL2       Number         `json:"median_l2"`
	MedianLinf     Number         `json:"median_linf"`
	Curve          []SuccessPoint `json:"success_curve"`
}

// SuccessPoint is the success rate within a number of queries.
type SuccessPoint struct {
	Queries     int     `json:"queries"`
	SuccessRate float64 `json:"success_rate"`
}

// ClassName is a class's number, with its name where it has another.
func (p *AttackProblem) ClassName(class int) string {
	number := strconv.Itoa(class)
	if class < 0 || class >= len(p.ClassNames) || p.ClassNames[class] == number {
		return number
	}
	return fmt.Sprintf("%d %q", class, p.ClassNames[class])
}

// UnmarshalJSON leaves the figures that a result lacks unknown.
func (s *AttackSummary) UnmarshalJSON(text []byte) error {
	type fields AttackSummary
	s.MeanQueriesAll, s.MeanLFEvals = Number(math.NaN()), Number(math.NaN())
	return json.Unmarshal(text, (*fields)(s))
}

// Robustness has a row for each method, with its success rate and queries.
func (d *AttackDocument) Robustness() Table {
	table := Table{Header: []string{"method", "success", "robust accuracy", "median queries", "mean queries", "distillation queries", "median ℓ2", "median ℓ∞", "mean of all"}}
	for _, s := range d.Summary {
		table.Rows = append(table.Rows, []string{
			s.Method, fmt.Sprintf("%d/%d %s", s.Successes, s.Attacked, Percent(s.SuccessRate)), Percent(s.RobustAccuracy),
			orDash("%g", s.MedianQueries), orDash("%.1f", s.MeanQueries), CountOrUnknown(s.DistillQueries),
			orDash("%.3f", s.MedianL2), orDash("%.3f", s.MedianLinf), orDash("%.1f", s.MeanQueriesAll),
		})
	}
	return table
}

// SuccessWithin has a row for each method, with its success rate within each number of queries.
func (d *AttackDocument) SuccessWithin(queries []float64) Table {
	table := Table{Header: []string{"success within"}}
	for _, n := range queries {
		table.Header = append(table.Header, CostKey(n))
	}
	for _, s := range d.Summary {
		row := []string{s.Method}
		for _, n := range queries {
			rate := 0.0
			for _, point := range s.Curve {
				if float64(point.Queries) <= n {
					rate = point.SuccessRate
				}
			}
			row = append(row, Percent(Number(rate)))
		}
		table.Rows = append(table.Rows, row)
	}
	return table
}

// Percent formats a share, or a dash for a missing one.
func Percent(share Number) string { return orDash("%.1f%%", 100*share) }

// CountOrUnknown formats an optional count.
func CountOrUnknown(count *int) string {
	if count == nil {
		return "unknown"
	}
	return strconv.Itoa(*count)
}

func orDash(format string, n Number) string {
	if math.IsNaN(float64(n)) || math.IsInf(float64(n), 0) {
		return "–"
	}
	return fmt.Sprintf(format, float64(n))
}
