package link

import (
	"fmt"
	"slices"
	"strings"

	"github.com/bfml/bfml/internal/job/minimize"
	"github.com/bfml/bfml/internal/run/results"
	"github.com/bfml/bfml/optim"
)

type minimizeResult struct {
	X           numbers         `json:"x"`
	Value       numbers         `json:"value"`
	Outputs     numbers         `json:"outputs"`
	Gradient    numbers         `json:"gradient"`
	Stop        optim.Stop      `json:"stop"`
	Success     bool            `json:"success"`
	Known       bool            `json:"known"`
	Message     string          `json:"message"`
	Feasible    bool            `json:"feasible"`
	Violation   numbers         `json:"violation"`
	Binding     []int           `json:"binding"`
	Cost        float64         `json:"cost"`
	HFEvals     int             `json:"hf_evals"`
	LFEvals     int             `json:"lf_evals"`
	HFJacobians int             `json:"hf_jacobians"`
	LFGradients int             `json:"lf_gradients"`
	FailedEvals int             `json:"failed_evals"`
	Stages      []results.Stage `json:"stages"`
	// NoiseError is the standard error of a noisy Value.
	NoiseError numbers    `json:"noise_error,omitempty"`
	Fit        *fitResult `json:"fit,omitempty"`
}

type fitResult struct {
	Covariance   numbers              `json:"covariance"`
	Jacobian     numbers              `json:"jacobian"`
	Errors       numbers              `json:"standard_errors"`
	Undetermined []int                `json:"undetermined"`
	Slopes       string               `json:"slopes"`
	SlopeError   float64              `json:"slope_error"`
	Freedom      int                  `json:"freedom"`
	ReducedChi2  *results.Number      `json:"reduced_chi2"`
	PValue       *results.Number      `json:"p_value"`
	Misfit       string               `json:"misfit"`
	Uncertainty  *results.Uncertainty `json:"uncertainty"`
	// Summary is the fit as the command line prints it.
	Summary string `json:"summary"`
}

func newMinimizeResult(document *results.Document) *minimizeResult {
	run := &document.Runs[0]
	r := run.Result
	result := &minimizeResult{
		X: r.X, Value: numbers{r.Value}, Outputs: r.Outputs, Gradient: r.Gradient, Stop: r.Stop, Success: r.Success, Known: r.Known, Message: r.Message,
		Feasible: r.Feasible, Violation: numbers{r.Violation}, Binding: r.Binding, Stages: run.Stages,
		Cost: r.Cost, HFEvals: r.HFEvals, LFEvals: r.LFEvals, HFJacobians: r.HFJacobians, LFGradients: r.LFGradients, FailedEvals: r.FailedEvals,
	}
	if r.Noise != nil {
		result.NoiseError = numbers{r.Noise.Error}
	}
	if fit := r.Fit; fit != nil && run.Fit != nil {
		result.Fit = &fitResult{
			Covariance: slices.Concat(fit.Covariance...), Jacobian: slices.Concat(fit.Jacobian...),
			Errors: fit.StandardErrors, Undetermined: fit.Undetermined, Slopes: fit.Slopes, SlopeError: fit.SlopeError,
			Freedom: fit.Freedom, ReducedChi2: run.Fit.ReducedChi2, PValue: run.Fit.PValue, Misfit: run.Fit.Misfit(),
			Uncertainty: run.Fit.Uncertainty, Summary: summarize(*document),
		}
	}
	return result
}

// summarize calls variables without a name what Python calls them.
func summarize(document results.Document) string {
	if problem := *document.Problem.MinimizeProblem; problem.Variables == nil {
		for i := range document.Problem.Dim {
			problem.Variables = append(problem.Variables, fmt.Sprintf("x[%d]", i))
		}
		document.Problem.MinimizeProblem = &problem
	}
	var text strings.Builder
	minimize.PrintBest(&text, &document, true)
	return text.String()
}
