package main

import (
	"cmp"
	"os"
	"runtime/debug"
	"strings"

	"github.com/spf13/cobra"

	"github.com/bfml/bfml/attacks"
	"github.com/bfml/bfml/distill"
	"github.com/bfml/bfml/internal/job"
	"github.com/bfml/bfml/internal/job/attack"
	"github.com/bfml/bfml/internal/job/imagemodel"
)

func init() { register(newAttackCommand) }

func newAttackCommand(a *app) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "attack",
		Short: "Find a small perturbation that flips an image classifier",
		Long: `Find a small perturbation that flips an image classifier, seeing only its scores or its labels.

Without --eps, the method finds a first flip and the rest of the budget makes it smaller.
With --eps, every query stays within that distance and a run stops at its first success;
the default method is then auto, square is the baseline, and the default budget is 1000.
With several radii a run goes on from each success in the next smaller ball, on one budget.
auto is also the default with a pretrained --lf-model, and with --answers labels.
A success is always an 8-bit image, so it holds when saved.`,
		Example: `  bfml attack --image 8
  bfml attack --image 8 --target 3 --out eight
  bfml attack --images 0-99 --eps 0.2 --method auto,square
  bfml attack --model google/vit-base-patch16-224 --lf-model timm/resnet18.a1_in1k --image cat.jpg --eps 8/255
  bfml attack --model net.onnx --input-scale 255 --data photos --images all --eps 8/255`,
		Args: cobra.NoArgs,
	}
	var c attack.Config
	addImageFlags(cmd, &c.Source)
	addImageSelection(cmd, &c.Source)
	s, flags, lfCost := &c.Settings, cmd.Flags(), attack.PaperLFCost
	flags.Var((*fractions)(&c.Radii), "eps", "radius of the ball for pixels in [0, 1], such as 0.3 or 8/255, or a comma list of radii (default: none)")
	flags.StringVar((*string)(&s.Norm), "norm", "", "linf or l2 (default: linf with --eps or labels, else l2)")
	flags.Var(classFlag{&s.Target}, "target", "the `class` to reach (default: any but the label)")
	flags.Var(classFlag{&c.Label}, "label", "the true `class` of an image file (default: what the model says)")
	addAnswersFlag(cmd, &s.LabelsOnly)
	flags.IntVar(&s.Repeats, "repeats", 0, "more queries that must confirm a flip (default: 8 where scores vary or are one-hot, else none)")
	flags.StringVar((*string)(&s.Loss), "loss", "", "ce or margin (default: margin with --eps; without, ce unless the model is too sure for it)")
	flags.Var((*fraction)(&s.SquareShare), "square-p", "share of the pixels in square's first squares (default 0.3)")
	flags.StringVar(&c.LFModel, "lf-model", "", "the surrogate: Hub `names` or .onnx files with commas between, a file from bfml distill, "+
		imagemodel.BuiltInLF+", "+imagemodel.BuiltInWide+" or "+attack.NoSurrogate+" (default: the model's own student, where one pays)")
	addNormalizationFlags(cmd, "lf-", "an ONNX surrogate", &c.LFNormalization)
	queries := flags.Int("distill-queries", distill.DefaultQueries, "distill a surrogate from this many queries")
	flags.BoolVar(&c.Learn, "learn", false, "refit a student on a pretrained network after each image; runs then go in turn, and are not independent")
	flags.Var((*fraction)(&lfCost), "lf-cost", "price of one surrogate evaluation, in queries: none for a pretrained network, and for a student")
	flags.BoolVar(&c.NoPixels, "no-pixels", false, "leave the images' pixels out of the JSON")
	search, known := c.Defaults()
	run := addRunFlags(cmd, search)
	flags.Lookup("method").Usage = "a method, a comma list or all: " + job.JoinMethods(known) + "; " + string(attacks.Square) + " with --eps; auto or " + string(attacks.RayS) + " with labels"
	markIncidental(flags, "no-pixels")
	cmd.MarkFlagsMutuallyExclusive("lf-model", "distill-queries")
	completeFrom(cmd, "norm", string(attacks.Linf), string(attacks.L2))
	completeFrom(cmd, "loss", string(attacks.CrossEntropy), string(attacks.Margin))

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		switch methods := strings.ToLower(run.method); {
		case !flags.Changed("image") && !flags.Changed("images"):
			return job.Usagef("choose what to attack, such as --image 8, --image digit.png or --images 0-99")
		case strings.Contains(methods, string(attacks.Square)) && (c.Radii == nil || s.LabelsOnly):
			return job.Usagef("--method square searches a ball by its scores, so it needs --eps, and not --answers labels")
		case strings.Contains(methods, string(attacks.RayS)) && !s.LabelsOnly:
			return job.Usagef("--method rays needs --answers labels")
		}
		if err := cmp.Or(checkImageFlags(cmd), checkPositive(cmd, "distill-queries", "lf-input-scale")); err != nil {
			return err
		}
		if search, run.methods = c.Defaults(); !flags.Changed("method") {
			run.method = string(search.Method)
		}
		if !flags.Changed("budget") {
			run.settings.Budget = search.Budget
		}
		if flags.Changed("lf-cost") {
			c.LFCost = &lfCost
		}
		if flags.Changed("distill-queries") {
			c.DistillQueries = *queries
		}
		if flags.Changed("images") && os.Getenv("GOGC") == "" {
			// Weights make most of the heap and cost nothing to scan, so garbage need not grow to their size.
			defer debug.SetGCPercent(debug.SetGCPercent(40))
		}
		return run.run(a, func(options job.Options) (*job.Result, error) { return attack.Run(cmd.Context(), options, c) })
	}
	return cmd
}
