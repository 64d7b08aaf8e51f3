package main

import (
	"fmt"
	"io"
	"path/filepath"
	"slices"

	"github.com/bfml/bfml/internal/run/chart"
	"github.com/bfml/bfml/internal/store/atomicfile"
)

// drawProfiles writes Moré and Wild's data profiles: the share of runs that
// reach a target against cost, on the problems that every solver ran on.
func (c *comparison) drawProfiles(dir string) error {
	for t, target := range targets {
		profile := chart.Chart{X: chart.Axis{Label: "cost / D"}, Y: chart.Axis{Label: "runs solved, %"}}
		for _, solver := range c.solvers {
			var reached []float64
			problems := 0
			for _, entry := range c.entries {
				if slices.ContainsFunc(c.solvers, func(s string) bool { return !runsAt(s, entry.Dim) }) {
					continue
				}
				problems++
				for _, run := range c.runs(solver, entry) {
					reached = append(reached, run.Reached[t])
				}
			}
			profile.Title = fmt.Sprintf("gap below %g of the first, %d problems", target, problems)
			profile.Series = append(profile.Series, dataProfile(solver, reached))
		}
		path := filepath.Join(dir, fmt.Sprintf("profile-%.0e.svg", target))
		if err := atomicfile.Write(path, func(w io.Writer) error { return profile.Write(w, chart.SVG) }); err != nil {
			return err
		}
	}
	return nil
}

func dataProfile(solver string, reached []float64) chart.Series {
	series := chart.Series{Name: solver, Mark: chart.Stairs}
	for cost := 0.0; cost <= costs[len(costs)-1]; cost += 0.5 {
		solved := 0
		for _, at := range reached {
			if at > 0 && at <= cost {
				solved++
			}
		}
		series.Points = append(series.Points, chart.At(cost, 100*float64(solved)/float64(len(reached))))
	}
	return series
}
