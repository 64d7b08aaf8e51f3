package results

// KRRProblem holds the fields that krr adds to the problem.
type KRRProblem struct{}

// KRRRun holds the fields that krr adds to a run.
type KRRRun struct{}
