package results

import (
	"fmt"
	"io"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"

	"gonum.org/v1/gonum/stat"
)

// Table is rows of text under a header.
type Table struct {
	Header []string
	Rows   [][]string
}

// Print writes the table with aligned columns.
func (t Table) Print(w io.Writer) {
	out := tabwriter.NewWriter(w, 0, 0, 3, ' ', 0)
	for _, row := range append([][]string{t.Header}, t.Rows...) {
		fmt.Fprintln(out, strings.Join(row, "\t"))
	}
	_ = out.Flush()
}

// MethodRuns is the runs of one method.
type MethodRuns struct {
	Method string
	Runs   []*Run
}

// ByMethod groups the runs, with methods in the order of their first run.
func (d *Document) ByMethod() []MethodRuns {
	var groups []MethodRuns
	for i := range d.Runs {
		run := &d.Runs[i]
		at := slices.IndexFunc(groups, func(g MethodRuns) bool { return g.Method == run.Method })
		if at < 0 {
			at, groups = len(groups), append(groups, MethodRuns{Method: run.Method})
		}
		groups[at].Runs = append(groups[at].Runs, run)
	}
	return groups
}

// Values collects one figure from each run.
func (m MethodRuns) Values(figure func(*Run) float64) []float64 {
	values := make([]float64, len(m.Runs))
	for i, run := range m.Runs {
		values[i] = figure(run)
	}
	return values
}

// Comparison has a row for each method, with the mean ± deviation over its runs.
func (d *Document) Comparison() Table {
	costs := d.tabulatedCosts()
	table := Table{Header: []string{"method"}}
	for _, cost := range costs {
		table.Header = append(table.Header, "at "+CostKey(cost))
	}
	table.Header = append(table.Header, "final "+d.Problem.ScoreName(), "cost", "HF", "LF", "seconds", "stop")
	for _, group := range d.ByMethod() {
		mean := func(format string, figure func(*Run) float64) string {
			return fmt.Sprintf(format, stat.Mean(group.Values(figure), nil))
		}
		row := []string{group.Method}
		for _, cost := range costs {
			row = append(row, MeanAndDeviation(group.Values(func(r *Run) float64 { return r.scoreAt(cost) })))
		}
		stops := map[string]bool{}
		for _, run := range group.Runs {
			stops[string(run.Stop)] = true
		}
		count := func(evals func(*Run) int) string {
			// An unfinished run has told of its cost alone.
			if stops[string(StopUnfinished)] {
				return "–"
			}
			return mean("%.0f", func(r *Run) float64 { return float64(evals(r)) })
		}
		table.Rows = append(table.Rows, append(row,
			MeanAndDeviation(group.Values(func(r *Run) float64 { return d.Problem.Score(float64(r.Best)) })),
			mean("%.0f", func(r *Run) float64 { return r.Cost }),
			count(func(r *Run) int { return r.HFEvals }),
			count(func(r *Run) int { return r.LFEvals }),
			mean("%.2f", func(r *Run) float64 { return r.Seconds }),
			strings.Join(slices.Sorted(maps.Keys(stops)), ", ")))
	}
	return table
}

func (r *Run) scoreAt(cost float64) float64 {
	if score, ok := r.At[CostKey(cost)]; ok {
		return float64(score)
	}
	return math.NaN()
}

func (d *Document) tabulatedCosts() []float64 {
	costs := map[float64]bool{}
	for i := range d.Runs {
		for key := range d.Runs[i].At {
			if cost, err := strconv.ParseFloat(key, 64); err == nil {
				costs[cost] = true
			}
		}
	}
	return slices.Sorted(maps.Keys(costs))
}

// MeanAndDeviation formats values as "mean ± sample deviation", one value as itself, and missing ones as a dash.
func MeanAndDeviation(values []float64) string {
	mean, deviation := stat.MeanStdDev(values, nil)
	switch {
	case math.IsNaN(mean) || math.IsInf(mean, 0):
		return "–"
	case len(values) == 1:
		return fmt.Sprintf("%.6g", mean)
	case slices.Min(values) == slices.Max(values):
		deviation = 0
	}
	rounded, _ := strconv.ParseFloat(fmt.Sprintf("%.2g", deviation), 64)
	return fmt.Sprintf("%.4g ± %g", mean, rounded)
}

// Remarks are sentences that belong under the comparison: each verdict, how much the LF helped, and what failed.
func (d *Document) Remarks() []string {
	var remarks []string
	for _, group := range d.ByMethod() {
		remarks = append(remarks, group.verdicts()...)
		var guided, failed, infeasible int
		var sum Guidance
		for _, run := range group.Runs {
			failed += run.FailedEvals
			if run.Infeasible() {
				infeasible++
			}
			if run.Guidance != nil {
				guided++
				sum.CostShare += run.Guidance.CostShare
				sum.DecreaseShare += run.Guidance.DecreaseShare
			}
		}
		if guided > 0 {
			percent := 100 / float64(guided)
			remarks = append(remarks, fmt.Sprintf("%s: steps guided by the LF took %.0f%% of the cost and gave %.0f%% of the decrease.",
				group.Method, sum.CostShare*percent, sum.DecreaseShare*percent))
		}
		if infeasible > 0 && len(d.Runs) > 1 {
			remarks = append(remarks, fmt.Sprintf("%s: %d of %d runs found no feasible point.", group.Method, infeasible, len(group.Runs)))
		}
		if failed > 0 {
			remarks = append(remarks, fmt.Sprintf("%s: %d evaluations failed; they are counted in the cost.", group.Method, failed))
		}
	}
	if w := d.Workers; w != nil {
		remark := fmt.Sprintf("%d workers took %d rounds of HF and were %.0f%% busy", w.Count, w.Rounds, 100*w.Busy)
		if w.Repeats > 0 {
			remark += fmt.Sprintf("; %d overdue points also went to a second worker, outside the cost", w.Repeats)
		}
		remarks = append(remarks, remark+".")
	}
	return remarks
}

// verdicts are the first few different messages of a method's runs.
func (m MethodRuns) verdicts() []string {
	const most = 3
	var seen, verdicts []string
	for _, run := range m.Runs {
		if run.Message == "" || slices.Contains(seen, run.Message) || len(seen) == most {
			continue
		}
		who := m.Method
		if len(m.Runs) > 1 {
			who += fmt.Sprintf(", seed %d", run.Seed)
		}
		seen, verdicts = append(seen, run.Message), append(verdicts, who+": "+sentence(run.Message))
	}
	return verdicts
}

func sentence(text string) string { return strings.TrimSuffix(text, ".") + "." }
