package main

import (
	"fmt"
	"io"
	"math"
	"slices"
	"strings"

	"gonum.org/v1/gonum/stat"

	"github.com/bfml/bfml/internal/testkit/suite"
)

// runs returns a solver's scores on one problem, a seed each.
func (c *comparison) runs(solver string, entry suite.Entry) []score {
	var runs []score
	for seed := *firstSeed; seed < *firstSeed+*seeds; seed++ {
		if run, ok := c.scores[runKey(solver, entry, seed)]; ok {
			runs = append(runs, run)
		}
	}
	return runs
}

// meanGap is the mean over seeds at the i-th cost, or NaN where the solver did not run.
func (c *comparison) meanGap(solver string, entry suite.Entry, i int) float64 {
	var gaps []float64
	for _, run := range c.runs(solver, entry) {
		gaps = append(gaps, run.Gaps[i])
	}
	return stat.Mean(gaps, nil)
}

func printRow(w io.Writer, cells ...string) { fmt.Fprintf(w, "| %s |\n", strings.Join(cells, " | ")) }

func printHeader(w io.Writer, cells ...string) {
	printRow(w, cells...)
	fmt.Fprintln(w, strings.Repeat("|---", len(cells))+"|")
}

func (c *comparison) printTables(w io.Writer) {
	fmt.Fprintf(w, "Relative gap at costs %v × D, mean of %d seeds.\n\n", costs, *seeds)
	printHeader(w, append([]string{"problem", "D"}, c.solvers...)...)
	for _, entry := range c.entries {
		row := []string{entry.Name, fmt.Sprint(entry.Dim)}
		for _, solver := range c.solvers {
			var gaps []string
			for i := range costs {
				if runsAt(solver, entry.Dim) {
					gaps = append(gaps, fmt.Sprintf("%.1e", c.meanGap(solver, entry, i)))
				}
			}
			row = append(row, strings.ReplaceAll(strings.Join(gaps, ", "), "e-0", "e-"))
		}
		printRow(w, row...)
	}
	if slices.Contains(c.solvers, reference) {
		c.printRatios(w)
	}
}

func (c *comparison) printRatios(w io.Writer) {
	fmt.Fprintf(w, "\nGap over that of %s: geometric mean over problems (worst problem).\n\n", reference)
	header := []string{"solver", "problems"}
	for _, cost := range costs {
		header = append(header, fmt.Sprintf("%g D", cost))
	}
	printHeader(w, header...)
	for _, solver := range c.solvers {
		entries := slices.DeleteFunc(slices.Clone(c.entries), func(e suite.Entry) bool { return !runsAt(solver, e.Dim) })
		if solver == reference || len(entries) == 0 {
			continue
		}
		row := []string{solver, fmt.Sprint(len(entries))}
		for i := range costs {
			logSum, worst, worstName := 0.0, 0.0, ""
			for _, entry := range entries {
				ratio := c.meanGap(solver, entry, i) / c.meanGap(reference, entry, i)
				if logSum += math.Log(ratio); ratio > worst {
					worst, worstName = ratio, entry.Name
				}
			}
			row = append(row, fmt.Sprintf("%.2g (%.2g, %s)", math.Exp(logSum/float64(len(entries))), worst, worstName))
		}
		printRow(w, row...)
	}
}
