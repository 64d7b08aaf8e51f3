package results

// MinimizeProblem holds the fields that minimize adds to the problem.
type MinimizeProblem struct{}

// MinimizeRun holds the fields that minimize adds to a run.
type MinimizeRun struct{}
