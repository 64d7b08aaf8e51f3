package results

import (
	"fmt"
	"io"
)

// Print writes a line about the problem, the table of methods and the remarks on it.
func (d *Document) Print(w io.Writer) {
	p := &d.Problem
	fmt.Fprintf(w, "%s: %d dimensions", p.Name, p.Dim)
	if p.MinimizeProblem != nil && p.Maximize {
		fmt.Fprint(w, ", maximized")
	}
	if p.LFCost > 0 {
		fmt.Fprintf(w, ", LF cost %.4g", p.LFCost)
	}
	if p.Optimum != nil {
		fmt.Fprintf(w, ", optimum %.8g", *p.Optimum)
	}
	if runs := len(d.ByMethod()[0].Runs); runs > 1 {
		fmt.Fprintf(w, "; mean ± deviation of %d runs", runs)
	}
	fmt.Fprint(w, "\n\n")
	d.Comparison().Print(w)
	for i, remark := range append(d.Remarks(), p.StandIns...) {
		if i == 0 {
			fmt.Fprintln(w)
		}
		fmt.Fprintln(w, remark)
	}
}
