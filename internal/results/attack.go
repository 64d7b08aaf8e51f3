package results

// AttackProblem holds the fields that attack adds to the problem.
type AttackProblem struct{}

// AttackRun holds the fields that attack adds to a run.
type AttackRun struct{}

// AttackDocument holds the fields that attack adds at the top level.
type AttackDocument struct{}
