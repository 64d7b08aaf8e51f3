package results

// MinimizeProblem holds the fields that minimize adds to the problem.
type MinimizeProblem struct {
	// Measured is present where the LF cost was measured, not given.
	Measured *MeasuredCost `json:"lf_cost_measured,omitempty"`
}

// MeasuredCost is the timing behind a measured LF cost.
type MeasuredCost struct {
	HFSeconds float64 `json:"hf_seconds"`
	LFSeconds float64 `json:"lf_seconds"`
	// HFEvals and LFEvals were spent on it. They are part of the first run's counts.
	HFEvals int `json:"hf_evals"`
	LFEvals int `json:"lf_evals"`
}

// MinimizeRun holds the fields that minimize adds to a run.
type MinimizeRun struct {
	// X is the best point. It is null where no evaluation succeeded.
	X []float64 `json:"x"`
}
