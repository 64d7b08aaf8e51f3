package minimize

import (
	"fmt"
	"io"
	"path/filepath"

	"github.com/bfml/bfml/internal/remote/program"
	"github.com/bfml/bfml/internal/run/report"
	"github.com/bfml/bfml/internal/run/results"
	"github.com/bfml/bfml/optim"
)

// A longer point or table is printed only where it is not saved.
const mostPrintedValues, mostPrintedRows = 20, 50

// PrintBest writes the tables and the findings on the best point. With brief, it leaves out long tables.
func PrintBest(w io.Writer, document *results.Document, brief bool) {
	for _, table := range document.BestTables() {
		if len(table.Rows) <= mostPrintedRows || !brief {
			table.Print(w)
			fmt.Fprintln(w)
		}
	}
	for _, finding := range document.Findings() {
		fmt.Fprintln(w, finding)
	}
}

func printResult(w io.Writer, document *results.Document, savedIn string) {
	document.Print(w)
	best := document.BestRun()
	if best == nil {
		return
	}
	fmt.Fprintln(w)
	PrintBest(w, document, savedIn != "")
	what := "best"
	if best.Infeasible() {
		what = "least infeasible"
	}
	fmt.Fprintf(w, "%s value: %v", what, best.ValueAtX())
	if best.Noise != nil {
		fmt.Fprintf(w, " ± %.2g", float64(best.Noise.Error))
	}
	if len(document.Runs) > 1 {
		fmt.Fprintf(w, " (%s, seed %d)", best.Method, best.Seed)
	}
	if savedIn != "" && len(best.X) > mostPrintedValues {
		fmt.Fprintf(w, "\n%s point: in %s and %s\n", what, filepath.Join(savedIn, BestTextFile), filepath.Join(savedIn, BestArrayFile))
	} else {
		fmt.Fprintf(w, "\n%s point: %s", what, program.Form{Choices: document.Problem.Minimized().Choices}.Line(best.X))
	}
	fmt.Fprintf(w, "\n%s Next, %s.\n", meaning(best), nextStep(best, savedIn))
}

func meaning(best *results.Run) string {
	switch {
	case best.Stop == optim.StopTarget:
		return "This point meets --stop-at."
	case best.Solved:
		return "This point was checked as the best in its neighbourhood."
	}
	return "This point is the best so far, and was not confirmed as an optimum."
}

func nextStep(best *results.Run, savedIn string) string {
	switch unfinished := !best.Solved && (best.Stop == optim.StopBudget || best.Stop == optim.StopCancelled); {
	case unfinished && savedIn != "":
		return "repeat the command with --resume and a larger --budget"
	case unfinished:
		return "repeat the command with a larger --budget, and with --out DIR so that it can be resumed"
	case savedIn == "":
		return "repeat the command with --out DIR for a report"
	case best.Solved && best.Fit != nil && best.Fit.Chi2 != nil && best.Fit.Uncertainty == nil && best.ConstrainedRun == nil:
		return "repeat the command with --resume --intervals 0.95 for intervals and bands"
	}
	return "open " + filepath.Join(savedIn, report.PageFile)
}
