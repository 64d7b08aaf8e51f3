package link

import (
	"context"
	"errors"
	"math"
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
		Name    string   `json:"name"`
		Log     bool     `json:"log"`
		Step    float64  `json:"step"`
		Scale   float64  `json:"scale"`
		Choices []string `json:"choices"`
		// Prior is the mean and the deviation.
		Prior [2]float64 `json:"prior"`
	} `json:"variables"`
	LF          bool                 `json:"lf"`
	Observed    numbers              `json:"observed"`
	Sigma       numbers              `json:"sigma"`
	Abscissa    numbers              `json:"abscissa"`
	Experiments []results.Experiment `json:"experiments"`
	// Jac and LFJac are present where the caller has those slopes, and are their prices. Zero is the default.
	Jac      *float64 `json:"jac"`
	LFJac    *float64 `json:"lf_jac"`
	Sparsity [][]int  `json:"sparsity"`
	Known    []struct {
		X       numbers `json:"x"`
		Outputs numbers `json:"outputs"`
		LF      bool    `json:"lf"`
	} `json:"known"`
	// Overlap is set if the caller answers [kindFirst].
	Overlap bool `json:"overlap"`
	// Linear has a row for each constraint: its lower and upper limit, then its coefficients.
	Linear []numbers         `json:"linear"`
	Marks  map[string]string `json:"marks"`

	// The first release of the package sent these options here, and not among the settings.
	LFCost       float64       `json:"lf_cost"`
	Maximize     bool          `json:"maximize"`
	Combine      optim.Combine `json:"combine"`
	Inequalities int           `json:"inequalities"`
	Equalities   int           `json:"equalities"`
	Tolerance    float64       `json:"tolerance"`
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
	return newMinimizeResult(result.Document), err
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
	if p.Marks = r.Marks; r.LF {
		p.LF, p.Identity = o.objective(kindLF), "HF and LF in Python"
	}
	if r.Abscissa != nil && len(r.Abscissa) == len(r.Observed) {
		p.Abscissa = &results.Abscissa{Name: "x", Values: r.Abscissa}
	}
	if r.Overlap {
		p.HFFirst = o.first
	}
	p.Experiments, p.Sparsity = r.Experiments, r.Sparsity
	r.addSlopes(&p.Problem, o)
	for i, v := range r.Variables {
		p.Variables = append(p.Variables, optim.Variable{Name: v.Name, Log: v.Log, Step: v.Step, Scale: v.Scale, Choices: len(v.Choices), Prior: v.Prior[0], PriorSD: v.Prior[1]})
		if len(v.Choices) > 0 {
			if p.Choices == nil {
				p.Choices = make([][]string, len(r.Variables))
			}
			p.Choices[i] = v.Choices
		}
	}
	for _, known := range r.Known {
		p.Known = append(p.Known, optim.Known{X: known.X, Outputs: known.Outputs, LF: known.LF})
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

func (r *minimizeRequest) addSlopes(p *optim.Problem, o *objectives) {
	if r.Jac != nil {
		p.HFJacobian, p.HFJacobianCost = o.jacobian(kindHFSlopes, "jac"), *r.Jac
	}
	if r.LFJac == nil {
		return
	}
	p.LFGradientCost = *r.LFJac
	if out := p.Outputs; out.Combine == "" && out.Observed == nil && out.Sigma == nil && out.Constraints+out.Equalities == 0 {
		p.LFGradient = o.jacobian(kindLFSlopes, "lf_jac")
	} else {
		p.LFJacobian = o.jacobian(kindLFSlopes, "lf_jac")
	}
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
			if err := o.caller.ask(ctx, o.question(fidelity, part), len(part), func(i int, outputs []float64) error { return done(first+i, outputs) }); err != nil {
				return err
			}
			first += len(part)
		}
		return nil
	}
}

func (o *objectives) question(k kind, points [][]float64) []frame {
	o.points = appendNumbers(o.points[:0], o.cost)
	for _, point := range points {
		o.points = appendNumbers(o.points, point...)
	}
	return append(o.takeBest(), frame{kind: k, index: len(points), payload: o.points})
}

var errAnswered = errors.New("one answer is enough")

func (o *objectives) first(ctx context.Context, points [][]float64) (index int, outputs []float64, err error) {
	err = o.caller.ask(ctx, o.question(kindFirst, points), len(points), func(i int, answer []float64) error {
		index, outputs = i, answer
		return errAnswered
	})
	if errors.Is(err, errAnswered) {
		err = nil
	}
	return index, outputs, err
}

func (o *objectives) jacobian(question kind, name string) optim.Jacobian {
	return func(ctx context.Context, x, slopes []float64) error {
		return o.objective(question)(ctx, [][]float64{x}, func(_ int, answer []float64) error {
			if len(answer) == 1 && math.IsNaN(answer[0]) {
				answer = slices.Repeat(answer, len(slopes))
			}
			if len(answer) != len(slopes) {
				return job.Usagef("%s returned %d slopes where %d are needed: a row for each output, with a column for each variable", name, len(answer), len(slopes))
			}
			copy(slopes, answer)
			return nil
		})
	}
}
