package main

import (
	"cmp"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/bfml/bfml/distill"
	"github.com/bfml/bfml/internal/job/imagemodel"
)

func init() { register(newDistillCommand) }

func newDistillCommand(a *app) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "distill",
		Short: "Make a cheap surrogate of an image classifier from a limited number of its answers",
		Long: `Show a classifier --queries images, and fit a student to its answers. No true label is used.
For colour images, name a pretrained network as --student: its frozen features get a new head.
The student goes to --out, for attack --lf-model. Without --out it goes to the cache, where attack finds it.

Afterwards the finished student is compared with the teacher on --check test images. Those
answers are counted apart, and by default a --program or a URL is not asked for any.`,
		Example: `  bfml distill --out lf.safetensors
  bfml distill --model net.onnx --data photos --student timm/resnet18.a1_in1k --out student.safetensors
  bfml distill --program "python3 classify.py" --persistent --student wide --out student.safetensors`,
		Args: cobra.NoArgs,
	}
	var source imagemodel.Source
	var c imagemodel.DistillConfig
	addImageFlags(cmd, &source)
	flags, shared := cmd.Flags(), map[string]bool{"answers": true}
	flags.VisitAll(func(flag *pflag.Flag) { shared[flag.Name] = true })
	flags.IntVar(&c.Queries, "queries", distill.DefaultQueries, "images to ask the teacher about")
	flags.StringVar((*string)(&c.Architecture), "student", string(distill.LF), "a pretrained network (Hub `name`, folder or .onnx file), or a small CNN: lf, the paper's, or wide, which attack --eps uses")
	addNormalizationFlags(cmd, "student-", "a pretrained student", &c.Normalization)
	addAnswersFlag(cmd, &c.LabelsOnly)
	flags.IntVar(&c.Classes, "classes", 0, "how many classes a teacher of labels has (default: as many as the data)")
	flags.IntVar(&c.Epochs, "epochs", 0, "passes over the answers (default: by student)")
	flags.Uint64Var(&c.Seed, "seed", 1, "seed of the choice of images and of the training")
	check := flags.Int("check", 0, "test `images` on which to compare student and teacher (default: 0 for --program or a URL, else all, or 500 for a pretrained student)")
	flags.StringVar(&c.Out, "out", "", "`file` for the student (default: the cache)")
	flags.BoolVar(&c.Overwrite, "overwrite", false, "replace the file in --out")
	asJSON := flags.Bool("json", false, "print the result as one JSON object")
	completeFrom(cmd, "student", string(distill.LF), string(distill.Wide))

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if err := cmp.Or(checkImageFlags(cmd), checkPositive(cmd, "student-input-scale"), checkEpochs(cmd, c.Epochs)); err != nil {
			return err
		}
		if flags.Changed("check") {
			c.Check = check
		}
		c.Attack = append([]string{"bfml", "attack"}, typedFlags(cmd, func(flag *pflag.Flag) bool { return shared[flag.Name] })...)
		result, err := imagemodel.Distill(cmd.Context(), a.reporting(source), c)
		return showImageResult(a, *asJSON, result, err)
	}
	return cmd
}
