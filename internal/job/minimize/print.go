package minimize

import (
	"fmt"
	"io"
	"path/filepath"

	"github.com/bfml/bfml/internal/remote/program"
	"github.com/bfml/bfml/internal/run/results"
)

// A longer point or table is printed only where it is not saved.
const mostPrintedValues, mostPrintedRows = 20, 50

func printResult(w io.Writer, document *results.Document, savedIn string) {
	document.Print(w)
	best := document.BestRun()
	if best == nil {
		return
	}
	for _, table := range document.BestTables() {
		if len(table.Rows) <= mostPrintedRows || savedIn == "" {
			fmt.Fprintln(w)
			table.Print(w)
		}
	}
	fmt.Fprintln(w)
	for _, finding := range document.Findings() {
		fmt.Fprintln(w, finding)
	}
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
}
