package report

import (
	"slices"
	"strings"
	"testing"

	"github.com/bfml/bfml/internal/run/chart"
	"github.com/bfml/bfml/internal/run/results"
	"github.com/bfml/bfml/optim"
)

// tracedRun has one value for each cost from 1 on.
func tracedRun(method string, values ...float64) results.Run {
	run := results.Run{Method: method, Cost: float64(len(values))}
	for i, value := range values {
		run.Trace = append(run.Trace, optim.Sample{Cost: float64(i + 1), Best: value})
	}
	return run
}

func TestDataProfilesFollowTheirDefinition(t *testing.T) {
	problems := []*results.Document{
		{Problem: results.Problem{Dim: 1}, Runs: []results.Run{tracedRun("a", 10, 0.5, 0), tracedRun("a", 10, 2), tracedRun("b", 10, 9, 8, 0.05), tracedRun("c", 10)}},
		{
			Problem: results.Problem{Dim: 3, MinimizeProblem: &results.MinimizeProblem{Maximize: true}},
			Runs:    []results.Run{tracedRun("a", 0, 95), tracedRun("b", 0, 50, 100)},
		},
	}
	if got, want := profile(problems, "a", 0.1), []chart.Point{chart.At(0.25, 0), chart.At(0.5, 50), chart.At(1, 75)}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
	sec, _ := profileSection(problems)
	if want := [][]string{{"a", "75%", "25%", "25%"}, {"b", "100%", "100%", "50%"}}; !slices.EqualFunc(sec.Tables[0].Rows, want, slices.Equal) {
		t.Errorf("got %v, want %v", sec.Tables[0].Rows, want)
	}
	if _, ok := profileSection(problems[:1]); ok || !strings.HasSuffix(sec.Remarks[1], "left out: c.") {
		t.Errorf("one problem has profiles, or the remarks are %q", sec.Remarks)
	}
}

func TestTablesKeepNumbersNumbersAndTextText(t *testing.T) {
	table := results.Table{Header: []string{"method", "gap"}, Rows: [][]string{{`=a_b\input{x}%`, "-1.5e-07 ± 2"}, {"[b]\n", missing}}}
	want := [][]string{{"method", "gap", "gap deviation"}, {`'=a_b\input{x}%`, "-1.5e-07", "2"}, {"[b]\n", "", ""}}
	if got := spreadsheetCells(table); !slices.EqualFunc(got, want, slices.Equal) {
		t.Errorf("got %q, want %q", got, want)
	}
	rows := `=a\_b\textbackslash{}input\{x\}\% & $-1.5\times 10^{-7} \pm 2$ \\` + "\n" + `{[}b] & -- \\`
	if got := tabular(table); !strings.Contains(got, rows) || !strings.Contains(got, `\begin{tabular}{lr}`) {
		t.Errorf("got %s", got)
	}
}
