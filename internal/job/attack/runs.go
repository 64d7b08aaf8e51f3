package attack

import (
	"context"
	"errors"
	"fmt"
	"math"
	"sync"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/bfml/bfml/attacks"
	"github.com/bfml/bfml/internal/job"
	"github.com/bfml/bfml/internal/job/imagemodel"
	"github.com/bfml/bfml/internal/ledger/journal"
	"github.com/bfml/bfml/internal/nn/kernels"
	"github.com/bfml/bfml/internal/nn/probe"
	"github.com/bfml/bfml/internal/run/experiment"
	"github.com/bfml/bfml/internal/run/results"
	"github.com/bfml/bfml/models"
	"github.com/bfml/bfml/optim"
)

// attack joins the loaded models and images to the experiment runner.
type attack struct {
	config    Config
	options   job.Options
	input     *imagemodel.Input
	surrogate surrogate
	plan      *experiment.Plan
	resumed   bool
	chose     choices
	// learner serves the runs of one method and seed, which go in turn.
	learner *probe.Learner

	mu sync.Mutex
	// spent adds up the counts and times of the runs that used the surrogate.
	spent attacks.Result
	// agrees says, by image, whether the surrogate's class for it is the model's.
	agrees map[int]bool
	// lone has the pixels of the only run, for drawing.
	lone results.AttackRun
}

func (a *attack) runs() int { return len(a.plan.Methods) * a.plan.Trials * len(a.input.Indices) }

func (a *attack) task() experiment.Task {
	model, settings := a.input.Model, a.config.Settings
	shape := model.Shape()
	problem := results.Problem{
		Name: "attack", Dim: shape.Size(), Data: results.Name(a.input.DataName), Model: results.Name(model.Name),
		AttackProblem: &results.AttackProblem{
			DistillQueries: a.surrogate.distillQueries(), Learned: a.config.Learn, LFModel: results.Name(a.surrogate.name), Repeats: settings.Repeats,
			Norm: string(settings.Norm), Eps: settings.Eps, Levels: int(a.config.levels(settings.Eps)), TargetClass: settings.Target, Answers: "scores",
			Shape: [3]int{shape.Channels, shape.Height, shape.Width}, ClassNames: a.input.Images.ClassNames,
		},
	}
	if settings.LabelsOnly {
		problem.Answers = "labels"
	}
	if a.surrogate.name != "" {
		problem.LFCost = a.surrogate.cost
	}
	a.agrees = map[int]bool{}
	return experiment.Task{
		Problem: problem, Fingerprint: a.fingerprint(), Images: a.input.Indices,
		Workers: a.config.Model.Program.Workers, Serial: a.config.Learn, Run: a.run,
	}
}

// fingerprint is only needed, and the models only hashed, where a run can be resumed.
func (a *attack) fingerprint() string {
	if a.plan.Folder == nil {
		return ""
	}
	digest := xxhash.New()
	for _, index := range a.input.Indices {
		fmt.Fprintln(digest, journal.Key(a.input.Images.Pixels(index)), a.label(index))
	}
	if a.surrogate.student != nil {
		_ = a.surrogate.student.Write(digest) // writing to a hash cannot fail
	}
	for _, network := range a.surrogate.networks {
		fmt.Fprintln(digest, network.Identity())
	}
	return fmt.Sprintf("%.16s-%x%s", a.input.Model.Identity(), digest.Sum64(), a.chose.marks())
}

func (a *attack) label(index int) int {
	switch {
	case a.config.Label != nil:
		return *a.config.Label
	case a.input.Images.Labels != nil:
		return a.input.Images.Labels[index]
	}
	return attacks.Unlabelled
}

func (a *attack) run(ctx context.Context, trial experiment.Job) (results.Run, error) {
	index := *trial.Image
	problem := attacks.Problem{Classifier: a.input.Model, Image: a.input.Images.Pixels(index), Label: a.label(index), SurrogateCost: a.surrogate.cost}
	if a.surrogate.student != nil {
		problem.Surrogate = a.surrogate.student
	} else {
		problem.Pretrained = a.surrogate.members()
	}
	settings := a.config.Settings
	settings.Search = trial.Settings
	// The first run pays for the second call on its image, so that the runs' counts add up to the model's.
	first := a.plan.Methods[0]
	paysCheck := a.chose.checked && index == a.input.Indices[0] && settings.Search.Method == first.Method && settings.Search.Seed == first.Seed
	if paysCheck {
		settings.Search.Budget--
	}
	attackImage := attacks.Run
	if a.config.Learn && settings.UsesSurrogate() {
		attackImage = a.runAndLearn(index)
	}
	start := time.Now()
	result, err := attackImage(ctx, problem, settings)
	if paysCheck {
		result.Queries, result.Cost = result.Queries+1, result.Cost+1
	}
	run := storedRun(result, problem.Image)
	run.Seconds = time.Since(start).Seconds()
	if err == nil && a.surrogate.name != "" && settings.UsesSurrogate() {
		err = a.noteSurrogate(ctx, index, &result)
	}
	if run.Success && a.plan.Folder != nil {
		run.File = a.pictureName(trial)
		err = errors.Join(err, savePictures(a.plan.Folder.Dir, a.input.Model.Shape(), run.AttackRun))
	}
	if a.runs() == 1 {
		a.lone = *run.AttackRun
	}
	if a.config.NoPixels {
		run.Original, run.Adversarial = nil, nil
	}
	return run, err
}

// noteSurrogate adds up what a run spent, and compares the surrogate with the run's first answer.
func (a *attack) noteSurrogate(ctx context.Context, index int, result *attacks.Result) error {
	scores, sum := make([]float32, a.input.Model.Classes()), make([]float32, a.input.Model.Classes())
	for _, member := range a.surrogate.members() {
		if err := member.Scores(context.WithoutCancel(ctx), a.input.Images.Pixels(index), scores); err != nil {
			return err
		}
		kernels.Axpy(1, scores, sum)
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	a.agrees[index] = models.TopClass(sum) == result.Clean
	a.spent.Queries += result.Queries
	a.spent.QueryTime += result.QueryTime
	a.spent.SurrogateEvals += result.SurrogateEvals
	a.spent.SurrogateTime += result.SurrogateTime
	return nil
}

func storedRun(result attacks.Result, original []float32) results.Run {
	run := results.Run{
		Best: results.Number(math.Inf(1)), Cost: result.Cost, Stop: result.Stop, HFEvals: result.Queries, LFEvals: result.SurrogateEvals,
		AttackRun: &results.AttackRun{
			Label: result.Label, PredictedBefore: result.Clean, Predicted: result.Predicted, Success: result.Success, Objective: string(result.Loss),
			L2: result.L2, Linf: result.Linf, Original: original, Adversarial: result.Adversarial,
		},
	}
	if result.Success {
		// A pointer into result would keep its pixels in memory.
		run.QueriesToSuccess = new(result.QueriesToSuccess)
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

func (a *attack) summarize(document *results.Document) {
	summarizeRuns(document, a.config.radii())
	document.Problem.Traffic = a.input.Model.Traffic()
	for i, summary := range document.Summary {
		outsiderUsedIt := a.plan.Methods[0].Solver != nil && a.spent.SurrogateEvals > 0
		if a.surrogate.name != "" && (outsiderUsedIt || usesSurrogate(optim.Settings{Method: optim.Method(summary.Method)})) {
			document.Summary[i].DistillQueries = document.Problem.DistillQueries
		}
	}
	agreeing := 0
	for _, agrees := range a.agrees {
		if agrees {
			agreeing++
		}
	}
	if len(a.agrees) > 0 {
		document.Problem.Agreement = new(float64(agreeing) / float64(len(a.agrees)))
	}
}
