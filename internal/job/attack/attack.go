package attack

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/bfml/bfml/internal/job"
	"github.com/bfml/bfml/internal/job/imagemodel"
)

const (
	// defaultRepeats lets an image that flips seven times in ten pass about once in twenty.
	defaultRepeats = 8
	// maxPixels bounds the pixels in a result, whose JSON takes about 10 bytes for each.
	maxPixels = 1 << 26
)

// Run attacks each chosen image with each method.
func Run(ctx context.Context, options job.Options, config Config) (*job.Result, error) {
	config.Notice, config.Progress = options.Notice, options.Progress
	if err := config.resolve(options); err != nil {
		return nil, err
	}
	runner, err := job.Open(options, outputs...)
	if err != nil {
		return nil, err
	}
	defer runner.Close()
	in, err := config.Open(ctx)
	if err != nil {
		return nil, err
	}
	defer in.Close()

	stored := runner.Folder.Fingerprint()
	a := &attack{config: config, options: options, input: in, plan: &runner.Plan, resumed: stored != "", chose: choicesIn(stored)}
	if err := a.openNamedSurrogate(ctx); err != nil {
		return nil, err
	}
	if config.Settings.LabelsOnly {
		in.AcceptLabels(a.surrogate.classes())
	}
	if err := in.Start(ctx, in.First()); err != nil {
		return nil, err
	}
	if err := config.checkClasses(in.Model.Classes()); err != nil {
		return nil, err
	}
	if err := a.heedHabits(ctx); err != nil {
		return nil, err
	}
	if err := a.settleSurrogate(ctx); err != nil {
		return nil, err
	}
	if pixels := 2 * float64(a.runs()) * float64(in.Model.Shape().Size()); pixels > maxPixels && !config.NoPixels && config.Own == nil {
		a.config.NoPixels = true
		options.Notify(fmt.Sprintf("The result leaves out its %.0f million pixel values, as with --no-pixels; --out saves each success as a PNG", pixels/1e6))
	}
	return runner.Run(ctx, a.task(), job.Output{Summarize: a.summarize, Print: a.print, Save: saveTables})
}

// heedHabits warns of scores that will mislead a search, and has successes on such a model confirmed.
func (a *attack) heedHabits(ctx context.Context) (err error) {
	model, settings := a.input.Model, &a.config.Settings
	var habits imagemodel.Habits
	if !a.resumed && a.plan.Methods[0].Budget >= 2 {
		if habits, err = model.Habits(ctx, a.input.First()); err != nil {
			return err
		}
		a.chose = choices{checked: model.IsOutside(), oneHot: habits.OneHot && !settings.LabelsOnly, varying: habits.Varying}
	}
	if a.chose.oneHot || a.chose.varying {
		settings.Repeats = cmp.Or(settings.Repeats, defaultRepeats)
		problem := "gives one-hot scores, which show a search no slope: use --answers labels"
		if a.chose.varying {
			problem = "gave different answers to two calls on one image, which will mislead the search"
		}
		a.options.Notify(fmt.Sprintf("%s %s. A flip counts only if %d repeats flip too", model.Name, problem, settings.Repeats))
	}
	return nil
}

// choices are what a job settles for itself at its start. They end its fingerprint, from which a resume takes them.
type choices struct {
	// checked says that a query was paid to see whether answers vary.
	checked, oneHot, varying bool
	// undistilled says that a student was not expected to pay.
	undistilled bool
}

func (c *choices) byMark() map[string]*bool {
	return map[string]*bool{"-checked": &c.checked, "-onehot": &c.oneHot, "-varying": &c.varying, "-undistilled": &c.undistilled}
}

func (c *choices) marks() string {
	var marks []string
	for mark, chosen := range c.byMark() {
		if *chosen {
			marks = append(marks, mark)
		}
	}
	slices.Sort(marks)
	return strings.Join(marks, "")
}

func choicesIn(fingerprint string) (c choices) {
	for mark, chosen := range c.byMark() {
		*chosen = strings.Contains(fingerprint, mark)
	}
	return c
}
