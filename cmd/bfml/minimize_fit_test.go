//go:build unix

package main

import (
	"math"
	"path/filepath"
	"testing"
)

// The line through these is 0.9 + 0.9t, with Σr² = 0.7 and a variance of σ²/5 in the slope.
const lineData = "t,y,sigma\n0,1,0.5\n1,2,0.5\n2,2,0.5\n3,4,0.5\n"

func TestAFinishedFitResumesForIntervalsAndOtherErrors(t *testing.T) {
	t.Parallel()
	out := t.TempDir()
	args := []string{"minimize", "--hf", line, "--dim", "2", "--observed", inputFile(t, "data.csv", lineData), "--out", out, "--resume"}
	expectWords(t, mustRun(t, append(args, "--within", "0.2")...), "with 2 degrees of freedom", "explains the data", "x1 and x2 -0.80", "--resume --intervals 0.95")

	run := mustOptimize(t, append(args, "--intervals", "0.95")...).Runs[0]
	interval := run.Fit.Uncertainty.Intervals[1]
	if half := float64(interval[1]-interval[0]) / 2; !run.Solved || math.Abs(half/(1.96*math.Sqrt(0.05))-1) > 0.01 || math.Abs(float64(*run.Fit.PValue)-math.Exp(-1.4)) > 1e-4 {
		t.Errorf("%+v with %+v", run.Fit, run.Fit.Uncertainty)
	}
	if logged := loggedColumns(t, out)["cost"]; len(logged) != run.HFEvals || logged[len(logged)-1] != run.Cost || run.Stages[len(run.Stages)-1].Name != "intervals" {
		t.Errorf("%d rows for %d evaluations in the stages %v", len(logged), run.HFEvals, run.Stages)
	}
	expectWords(t, fileText(t, filepath.Join(out, "report.html")), "95% interval", "inner band", "why it ended")

	fit := mustOptimize(t, append(args, "--absolute-sigma=false")...).Runs[0].Fit
	if fit.PValue != nil || math.Abs(float64(fit.StandardErrors[1])-math.Sqrt(0.35/5)) > 1e-3 {
		t.Errorf("%+v", fit)
	}
	mustRefuse(t, exitFailure, "--loss", append(args, "--loss", "huber")...)
}

func TestMinimizeTakesALossAndPriors(t *testing.T) {
	t.Parallel()
	args := []string{"minimize", "--hf", line, "--observed", inputFile(t, "data.csv", "t,y,sigma\n0,1,0.1\n1,2,0.1\n2,30,0.1\n3,4,0.1\n")}
	expectWords(t, mustRun(t, append(args, "--dim", "2")...), "does not explain the data")
	robust := mustOptimize(t, append(args, "--x0", "0.9,0.9", "--loss", "cauchy", "--f-scale", "2")...).Runs[0]
	held := mustOptimize(t, append(args, "--variables", inputFile(t, "v.csv", "name,prior,prior_sd\na,,\nb,3,1e-4\n"))...).Runs[0]
	if math.Abs(robust.X[1]-1) > 0.01 || math.Abs(held.X[0]-4.75) > 0.01 {
		t.Errorf("%v under the loss, and %v under the prior", robust.X, held.X)
	}
}

func TestMinimizeRefusesAFitsOptionsWhereTheyMeanNothing(t *testing.T) {
	t.Parallel()
	for cause, flags := range map[string][]string{
		"Any run takes --ftol":   {"--within", "0.2"},
		"a loss needs":           {"--loss", "huber"},
		`not "hinge"`:            {"--combine", "squares", "--loss", "hinge"},
		"--f-scale needs":        {"--combine", "squares", "--f-scale", "2"},
		"such as 0.95, not 95":   {"--combine", "squares", "--intervals", "95"},
		"other than bounds":      {"--combine", "squares", "--intervals", "0.9", "--constraints", "1"},
		"between 0 and 1, not 2": {"--ftol", "2"},
		"cannot be negative":     {"--restarts", "-1"},
	} {
		mustRefuse(t, exitUsage, cause, append([]string{"minimize", "--hf", "exit 1", "--dim", "2"}, flags...)...)
	}
}
