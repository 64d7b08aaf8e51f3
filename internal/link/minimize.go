package link

import (
	"context"
	"slices"

	"github.com/bfml/bfml/internal/job"
	"github.com/bfml/bfml/internal/job/minimize"
	"github.com/bfml/bfml/internal/run/results"
	"github.com/bfml/bfml/optim"
)

// A batch with more numbers than this goes to the caller in parts.
const maxBatchNumbers = 1 << 25

type minimizeRequest struct {
	X0        numbers `json:"x0"`
	Lower     numbers `json:"lower"`
	Upper     numbers `json:"upper"`
	Variables []struct {
		Name string  `json:"name"`
		Log  bool    `json:"log"`
		Step float64 `json:"step"`
	} `json:"variables"`
	LF       bool    `json:"lf"`
	Observed numbers `json:"observed"`
	Sigma    numbers `json:"sigma"`
	Abscissa numbers `json:"abscissa"`
	// Linear has a row for each constraint: its lower and upper limit, then its coefficients.
	Linear []numbers `json:"linear"`

	// The first release of the package sent these options here, and not among the settings.
	LFCost       float64       `json:"lf_cost"`
	Maximize     bool          `json:"maximize"`
	Combine      optim.Combine `json:"combine"`
	Inequalities int           `json:"inequalities"`
	Equalities   int           `json:"equalities"`
	Tolerance    float64       `json:"tolerance"`
}

type minimizeResult struct {
	X           numbers    `json:"x"`
	Value       numbers    `json:"value"`
	Outputs     numbers    `json:"outputs"`
	Stop        optim.Stop `json:"stop"`
	Message     string     `json:"message"`
	Feasible    bool       `json:"feasible"`
	Violation   numbers    `json:"violation"`
	Binding     []int      `json:"binding"`
	Cost        float64    `json:"cost"`
	HFEvals     int        `json:"hf_evals"`
	LFEvals     int        `json:"lf_evals"`
	FailedEvals int        `json:"failed_evals"`
	// NoiseError is the standard error of a noisy Value.
	NoiseError numbers    `json:"noise_error,omitempty"`
	Fit        *fitResult `json:"fit,omitempty"`
}

type fitResult struct {
	Covariance   numbers `json:"covariance"`
	Jacobian     numbers `json:"jacobian"`
	Errors       numbers `json:"standard_errors"`
	Undetermined []int   `json:"undetermined"`
	Slopes       string  `json:"slopes"`
}

func (r *minimizeRequest) run(ctx context.Context, c *caller, options job.Options, chosen settings) (*minimizeResult, error) {
	o := &objectives{caller: c}
	problem, search, err := r.problem(o, chosen)
	if err != nil {
		return nil, err
	}
	search.Observe = o.observe
	search.Progress = func(sample optim.Sample) { o.cost = sample.Cost }
	options.Methods = []optim.Settings{search}
	result, err := minimize.Run(ctx, options, problem)
	c.send(o.takeBest()...)
	if result == nil || len(result.Document.Runs) == 0 || result.Document.Runs[0].Result == nil {
		return nil, err
	}
	return newMinimizeResult(result.Document.Runs[0].Result), err
}

func (r *minimizeRequest) problem(o *objectives, chosen settings) (minimize.Problem, optim.Settings, error) {
	in := minimize.Inputs{Problem: minimize.Problem{Identity: "HF in Python", Problem: optim.Problem{
		HF: o.objective(kindHF), X0: r.X0, Lower: r.Lower, Upper: r.Upper, Maximize: r.Maximize, LFCost: r.LFCost,
		Outputs: optim.Outputs{
			Combine: r.Combine, Observed: r.Observed, Sigma: r.Sigma, Constraints: r.Inequalities, Equalities: r.Equalities, Tolerance: r.Tolerance,
		},
	}}}
	search := optim.Settings{Method: optim.Auto}
	if err := chosen.apply(minimizeOptions(&in, &search)); err != nil {
		return in.Problem, search, err
	}
	p := in.Problem
	if r.LF {
		p.LF, p.Identity = o.objective(kindLF), "HF and LF in Python"
	}
	if r.Abscissa != nil && len(r.Abscissa) == len(r.Observed) {
		p.Abscissa = &results.Abscissa{Name: "x", Values: r.Abscissa}
	}
	for _, v := range r.Variables {
		p.Variables = append(p.Variables, optim.Variable{Name: v.Name, Log: v.Log, Step: v.Step})
	}
	for _, row := range r.Linear {
		if len(row) < 2 {
			return p, search, job.Usagef("a linear constraint lacks its limits")
		}
		p.Linear = append(p.Linear, optim.LinearConstraint{Lower: row[0], Upper: row[1], Coefficients: row[2:]})
	}
	err := in.AddKnownTo(&p, o.caller.notify)
	return p, search, err
}

func newMinimizeResult(r *optim.Result) *minimizeResult {
	result := &minimizeResult{
		X: r.X, Value: numbers{r.Value}, Outputs: r.Outputs, Stop: r.Stop, Message: r.Message,
		Feasible: r.Feasible, Violation: numbers{r.Violation}, Binding: r.Binding,
		Cost: r.Cost, HFEvals: r.HFEvals, LFEvals: r.LFEvals, FailedEvals: r.FailedEvals,
	}
	if r.Noise != nil {
		result.NoiseError = numbers{r.Noise.Error}
	}
	if fit := r.Fit; fit != nil {
		result.Fit = &fitResult{
			Covariance: slices.Concat(fit.Covariance...), Jacobian: slices.Concat(fit.Jacobian...),
			Errors: fit.StandardErrors, Undetermined: fit.Undetermined, Slopes: fit.Slopes,
		}
	}
	return result
}

// objectives asks the caller for values. Before each batch it reports the best point, if that has changed.
type objectives struct {
	caller *caller
	cost   float64
	best   []byte
	points []byte
}

func (o *objectives) observe(e optim.Evaluation) error {
	if e.Best {
		o.best = appendNumbers(appendNumbers(o.best[:0], e.Value, e.Violation), e.X...)
		o.best = appendNumbers(o.best, e.Outputs...)
	}
	return nil
}

func (o *objectives) takeBest() []frame {
	if len(o.best) == 0 {
		return nil
	}
	best := frame{kind: kindBest, payload: o.best}
	o.best = nil
	return []frame{best}
}

func (o *objectives) objective(fidelity kind) optim.VectorStreamFunc {
	return func(ctx context.Context, points [][]float64, done func(int, []float64) error) error {
		for first := 0; first < len(points); {
			part := points[first:min(first+max(maxBatchNumbers/len(points[0]), 1), len(points))]
			o.points = appendNumbers(o.points[:0], o.cost)
			for _, point := range part {
				o.points = appendNumbers(o.points, point...)
			}
			frames := append(o.takeBest(), frame{kind: fidelity, index: len(part), payload: o.points})
			if err := o.caller.ask(ctx, frames, len(part), func(i int, outputs []float64) error { return done(first+i, outputs) }); err != nil {
				return err
			}
			first += len(part)
		}
		return nil
	}
}
