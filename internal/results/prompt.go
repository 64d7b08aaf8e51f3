package results

// PromptProblem holds the fields that prompt adds to the problem.
type PromptProblem struct{}

// PromptRun holds the fields that prompt adds to a run.
type PromptRun struct{}
