package main

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/bfml/bfml/attacks"
	"github.com/bfml/bfml/distill"
	"github.com/bfml/bfml/optim"
)

func init() { register(newAttackCommand) }

const (
	// paperLFCost is the ratio of the parameter counts that the paper states for its two CNNs.
	paperLFCost = 1 / 118.8
	noSurrogate = "none"
	// The default budgets.
	smallestBudget = 2000
	ballBudget     = 1000
)

// attackFlags are the flags of attack.
type attackFlags struct {
	images    *imageFlags
	surrogate *surrogateFlags
	run       *runFlags

	settings      attacks.Settings
	target, label classFlag
	lfCost        float64
}

func newAttackCommand(a *app) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "attack",
		Short: "Find a small perturbation that flips an image classifier",
		Long: `Find a small perturbation that flips an image classifier, seeing only its scores.

Without --eps, the method finds a first flip and the rest of the budget makes it smaller.
With --eps, every query stays within that distance and a run stops at its first success;
the default method is then auto, square is the baseline, and the default budget is 1000.
A success is always an 8-bit image, so it holds when saved.`,
		Example: `  bfml attack --image 8
  bfml attack --image 8 --target 3 --out eight
  bfml attack --images 0-99 --eps 0.2 --method auto,square
  bfml attack --model net.onnx --input-scale 255 --data photos --images all --eps 8/255`,
		Args: cobra.NoArgs,
	}
	f := &attackFlags{images: addImageFlags(cmd), lfCost: paperLFCost}
	f.images.addSelection()
	s, flags := &f.settings, cmd.Flags()
	flags.Var((*fraction)(&s.Eps), "eps", "radius of the ball for pixels in [0, 1], such as 0.3 or 8/255 (default: none)")
	flags.StringVar((*string)(&s.Norm), "norm", "", "linf or l2 (default: linf with --eps, l2 without)")
	flags.Var(&f.target, "target", "the `class` to reach (default: any but the label)")
	flags.Var(&f.label, "label", "the true `class` of an image file (default: what the model says)")
	flags.StringVar((*string)(&s.Loss), "loss", "", "ce or margin (default: margin with --eps; without, ce unless the model is too sure for it)")
	flags.Var((*fraction)(&s.SquareShare), "square-p", "share of the pixels in square's first squares (default 0.3)")
	f.surrogate = addSurrogateFlags(f.images)
	flags.Lookup("lf-model").Usage += "; with " + noSurrogate + ", auto does without"
	flags.Var((*fraction)(&f.lfCost), "lf-cost", "price of one surrogate evaluation, in queries")
	f.run = addRunFlags(cmd, optim.Settings{Budget: smallestBudget, Subspace: 50, MaxStep: 2, StepScale: optim.Unit, DifferenceStep: 0.01})
	flags.Lookup("method").Usage += ", " + string(attacks.Square)
	completeFrom(cmd, "norm", string(attacks.Linf), string(attacks.L2))
	completeFrom(cmd, "loss", string(attacks.CrossEntropy), string(attacks.Margin))

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if err := f.resolve(cmd); err != nil {
			return usageError{err}
		}
		runner, err := f.run.open(a, attackOutputs...)
		if err != nil {
			return err
		}
		defer runner.close()
		if f.surrogate.lfModel == noSurrogate && slices.ContainsFunc(runner.Methods, func(search optim.Settings) bool { return search.Method == optim.BFSSD }) {
			return usageError{errors.New("bf-ssd needs a surrogate; with --lf-model none, choose another --method, such as auto or hf-ssd")}
		}
		in, err := f.images.open(cmd.Context(), a)
		if err != nil {
			return err
		}
		defer in.close()
		if err := f.checkClasses(in.model.Classes()); err != nil {
			return usageError{err}
		}

		job := &attackJob{app: a, flags: f, input: in, plan: &runner.Plan}
		if slices.ContainsFunc(runner.Methods, func(search optim.Settings) bool { return f.usesSurrogate(search.Method) }) {
			if job.surrogate, err = f.surrogate.open(cmd.Context(), a, in, f.architecture()); err != nil {
				return err
			}
		}
		return runner.run(cmd.Context(), job.task(), output{summarize: job.summarize, print: job.print, save: saveAttack})
	}
	return cmd
}

// resolve checks the attack's own flags, and sets the defaults that depend on --eps.
func (f *attackFlags) resolve(cmd *cobra.Command) error {
	changed, s := cmd.Flags().Changed, &f.settings
	if !changed("image") && !changed("images") {
		return errors.New("choose what to attack, such as --image 8, --image digit.png or --images 0-99")
	}
	if changed("label") && f.images.imageFile() == "" {
		return errors.New("--label is for an image file; a set of images has its own labels")
	}
	s.Target = f.target.class
	s.Norm, s.Loss = attacks.Norm(strings.ToLower(string(s.Norm))), attacks.Loss(strings.ToLower(string(s.Loss)))
	if s.Eps > 0 {
		f.run.methods = append(f.run.methods, attacks.Square)
		if !changed("method") {
			f.run.method = string(optim.Auto)
		}
		if !changed("budget") {
			f.run.settings.Budget = ballBudget
		}
	} else if strings.Contains(strings.ToLower(f.run.method), string(attacks.Square)) {
		return errors.New("--method square searches a ball, so it needs --eps")
	}
	if s.Norm == "" {
		s.Norm = map[bool]attacks.Norm{true: attacks.Linf, false: attacks.L2}[s.Eps > 0]
	}
	s.Search.Budget = 1
	return s.Validate()
}

func (f *attackFlags) checkClasses(classes int) error {
	for flag, class := range map[string]*int{"target": f.target.class, "label": f.label.class} {
		if class != nil && *class >= classes {
			return fmt.Errorf("--%s is %d, but the model's classes are 0 to %d", flag, *class, classes-1)
		}
	}
	return nil
}

func (f *attackFlags) usesSurrogate(method optim.Method) bool {
	return f.surrogate.lfModel != noSurrogate && attacks.Settings{Search: optim.Settings{Method: method}}.UsesSurrogate()
}

// architecture is the paper's student for the paper's problem, and the best prior within a ball.
func (f *attackFlags) architecture() distill.Architecture {
	if f.settings.Eps > 0 {
		return distill.Wide
	}
	return distill.LF
}
