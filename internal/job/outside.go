package job

import (
	"context"
	"regexp"
	"slices"
	"strings"

	"github.com/bfml/bfml/internal/run/experiment"
	"github.com/bfml/bfml/internal/run/results"
	"github.com/bfml/bfml/optim"
)

// An OutsideMethod is a solver in another process, which makes a job's runs one at a time.
type OutsideMethod interface {
	optim.Solver
	// BeginRun is told of each run before anything is paid for it. An error leaves out that run and the rest.
	BeginRun(image *int) error
}

// Such a name is safe in a file's name, a table and a legend.
var outsideName = regexp.MustCompile(`^[\pL\pN][\pL\pN _.+()=-]{0,39}$`)

// HandTo replaces the methods by one from outside. Taken are the job's own names, beside those of optim.
func (o *Options) HandTo(method OutsideMethod, taken []optim.Method) error {
	name := method.Info().Name
	switch {
	case !outsideName.MatchString(string(name)):
		return Usagef("--method %.50q must be up to 40 letters, digits, spaces and marks among _.+()=-, with a letter or digit first", name)
	case slices.Contains(slices.Concat(optim.Methods(), taken), optim.Method(strings.ToLower(string(name)))):
		return Usagef("--method %q is one of bfml's own: give yours another name", name)
	case o.Resume:
		return Usagef("the run of an outside method cannot be resumed")
	}
	o.Methods = o.Methods[:1]
	o.Methods[0].Method, o.Methods[0].Solver = name, method
	// No command line makes or continues these runs.
	o.Command, o.Repeat["--method"] = nil, string(name)
	return nil
}

// takingTurns is a task whose runs wait for an outside method, if the plan has one.
func (r *Runner) takingTurns(task experiment.Task) experiment.Task {
	method, isOutside := r.Methods[0].Solver.(OutsideMethod)
	if run := task.Run; isOutside {
		task.Serial, task.Run = true, func(ctx context.Context, job experiment.Job) (results.Run, error) {
			if err := method.BeginRun(job.Image); err != nil {
				return results.Run{}, err
			}
			return run(ctx, job)
		}
	}
	return task
}
