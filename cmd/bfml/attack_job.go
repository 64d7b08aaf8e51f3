package main

import (
	"context"
	"fmt"
	"math"
	"sync"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/bfml/bfml/attacks"
	"github.com/bfml/bfml/internal/run/experiment"
	"github.com/bfml/bfml/internal/run/journal"
	"github.com/bfml/bfml/internal/run/results"
	"github.com/bfml/bfml/optim"
)

// attackJob joins the loaded models and images to the experiment runner.
type attackJob struct {
	app       *app
	flags     *attackFlags
	input     *imageInput
	surrogate surrogate // empty where no method uses one
	plan      *experiment.Plan

	mu sync.Mutex
	// spent adds up the counts and times of the runs that used the surrogate.
	spent attacks.Result
}

func (j *attackJob) task() experiment.Task {
	model, settings := j.input.model, j.flags.settings
	shape := model.Shape()
	problem := results.Problem{
		Name: "attack", Dim: shape.Size(), Data: results.Name(j.input.dataName), Model: results.Name(model.Name),
		AttackProblem: &results.AttackProblem{
			DistillQueries: new(0), LFModel: results.Name(j.surrogate.name),
			Norm: string(settings.Norm), Eps: settings.Eps, TargetClass: settings.Target,
			Shape: [3]int{shape.Channels, shape.Height, shape.Width}, ClassNames: j.input.images.ClassNames,
		},
	}
	if student := j.surrogate.Student; student != nil {
		problem.LFCost, problem.DistillQueries = j.flags.lfCost, new(student.Queries())
		if student.Queries() == 0 {
			problem.DistillQueries = nil
		}
	}
	return experiment.Task{
		Problem: problem, Fingerprint: j.fingerprint(), Images: j.input.indices,
		Workers: j.flags.images.model.Program.Workers, Run: j.run,
	}
}

// fingerprint is only needed, and the models only hashed, where a run can be resumed.
func (j *attackJob) fingerprint() string {
	if j.flags.run.out == "" {
		return ""
	}
	digest := xxhash.New()
	for _, index := range j.input.indices {
		fmt.Fprintln(digest, journal.Key(j.input.images.Pixels(index)), j.label(index))
	}
	if j.surrogate.Student != nil {
		_ = j.surrogate.Write(digest) // writing to a hash cannot fail
	}
	return fmt.Sprintf("%.16s-%x", j.input.model.Identity(), digest.Sum64())
}

func (j *attackJob) label(index int) int {
	switch {
	case j.flags.label.class != nil:
		return *j.flags.label.class
	case j.input.images.Labels != nil:
		return j.input.images.Labels[index]
	}
	return attacks.Unlabelled
}

func (j *attackJob) run(ctx context.Context, job experiment.Job) (results.Run, error) {
	problem := attacks.Problem{Classifier: j.input.model, Image: j.input.images.Pixels(*job.Image), Label: j.label(*job.Image)}
	if j.surrogate.Student != nil {
		problem.Surrogate, problem.SurrogateCost = j.surrogate.Student, j.flags.lfCost
	}
	settings := j.flags.settings
	settings.Search = job.Settings
	start := time.Now()
	result, err := attacks.Run(ctx, problem, settings)
	run := storedAttack(result, problem.Image)
	run.Seconds = time.Since(start).Seconds()
	if result.SurrogateEvals > 0 {
		j.mu.Lock()
		defer j.mu.Unlock()
		j.spent.Queries += result.Queries
		j.spent.QueryTime += result.QueryTime
		j.spent.SurrogateEvals += result.SurrogateEvals
		j.spent.SurrogateTime += result.SurrogateTime
	}
	return run, err
}

func storedAttack(result attacks.Result, original []float32) results.Run {
	run := results.Run{
		Best: results.Number(math.Inf(1)), Cost: result.Cost, Stop: result.Stop, HFEvals: result.Queries, LFEvals: result.SurrogateEvals,
		AttackRun: &results.AttackRun{
			Label: result.Label, PredictedBefore: result.Clean, Predicted: result.Predicted, Success: result.Success, Objective: string(result.Loss),
			L2: result.L2, Linf: result.Linf, Original: original, Adversarial: result.Adversarial,
		},
	}
	if result.Success {
		run.QueriesToSuccess = &result.QueriesToSuccess
	}
	smallest := math.Inf(1)
	for _, step := range result.Trace {
		if step.Best < float64(run.Best) {
			run.Best, run.Trace = results.Number(step.Best), append(run.Trace, optim.Sample{Cost: step.Cost, Best: step.Best})
		}
		if step.Distance < smallest {
			smallest, run.Distances = step.Distance, append(run.Distances, results.AttackDistance{Queries: step.Queries, Distance: step.Distance})
		}
	}
	return run
}

func (j *attackJob) summarize(document *results.Document) {
	document.AttackDocument = &results.AttackDocument{}
	for _, group := range document.ByMethod() {
		summary := summarizeAttacks(group)
		if j.flags.usesSurrogate(optim.Method(group.Method)) {
			summary.DistillQueries = document.Problem.DistillQueries
		}
		document.Summary = append(document.Summary, summary)
	}
	if j.flags.run.out != "" {
		nameAdversarialFiles(document, len(j.plan.Methods)*j.plan.Trials*len(j.input.indices))
	}
}

func summarizeAttacks(group results.MethodRuns) results.AttackSummary {
	outcomes := make([]attacks.Result, len(group.Runs))
	for i, run := range group.Runs {
		outcomes[i] = attacks.Result{Stop: run.Stop, Success: run.Success, L2: run.L2, Linf: run.Linf}
		if run.Success {
			outcomes[i].QueriesToSuccess = *run.QueriesToSuccess
		}
	}
	s := attacks.Summarize(outcomes)
	type number = results.Number
	summary := results.AttackSummary{
		Method: group.Method, Runs: s.Runs, Misclassified: s.Misclassified, IsTarget: s.IsTarget, Attacked: s.Attacked, Successes: s.Successes,
		CleanAccuracy: number(s.CleanAccuracy), RobustAccuracy: number(s.RobustAccuracy), SuccessRate: number(s.SuccessRate),
		MedianQueries: number(s.MedianQueries), MeanQueries: number(s.MeanQueries), MedianQueriesAll: number(s.MedianQueriesAll),
		MedianL2: number(s.MedianL2), MedianLinf: number(s.MedianLinf), DistillQueries: new(0), Curve: []results.SuccessPoint{},
	}
	for _, point := range s.Curve {
		summary.Curve = append(summary.Curve, results.SuccessPoint(point))
	}
	return summary
}
