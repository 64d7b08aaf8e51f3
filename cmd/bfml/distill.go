package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/bfml/bfml/distill"
	"github.com/bfml/bfml/internal/job/imagemodel"
	"github.com/bfml/bfml/internal/run/results"
	"github.com/bfml/bfml/internal/store/atomicfile"
)

func init() { register(newDistillCommand) }

type distillFlags struct {
	images          *imageFlags
	options         distill.Options
	check           int
	out             string
	json, overwrite bool
}

// distillResult is what distill --json prints.
type distillResult struct {
	Format    int    `json:"format"`
	Model     string `json:"model"`
	Teacher   string `json:"teacher"`
	Student   string `json:"student"`
	Data      string `json:"data"`
	Out       string `json:"out"`
	HFQueries int    `json:"hf_queries"`
	// Accuracy is the student's on TestImages labelled images.
	TestImages int      `json:"test_images"`
	Accuracy   *float64 `json:"accuracy,omitempty"`
	// Agreement is measured on CheckQueries test images or, if that is 0, on the images learnt from.
	CheckQueries int     `json:"check_queries"`
	Agreement    float64 `json:"agreement"`
	Seconds      float64 `json:"seconds"`
}

func newDistillCommand(a *app) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "distill",
		Short: "Make a cheap surrogate of an image classifier from a limited number of its answers",
		Long: `Show a classifier --queries images, and fit a small student to its answers. No true label is used.
The student goes to --out, for attack --lf-model. Without --out it goes to the cache, where attack finds it.

Afterwards the finished student is compared with the teacher on --check test images. Those
answers are counted apart, and by default a --program is not asked for any.`,
		Example: `  bfml distill --out lf.safetensors
  bfml distill --model net.onnx --input-scale 255 --data images.npz --queries 500
  bfml distill --program "python3 classify.py" --persistent --student wide --out student.safetensors`,
		Args: cobra.NoArgs,
	}
	f := distillFlags{images: addImageFlags(cmd)}
	flags := cmd.Flags()
	flags.IntVar(&f.options.Queries, "queries", distill.DefaultQueries, "images to ask the teacher about")
	flags.StringVar((*string)(&f.options.Architecture), "student", string(distill.LF), "the student: lf, the paper's, or wide, which attack --eps uses")
	flags.IntVar(&f.options.Epochs, "epochs", 0, "passes over the answers (default: by student)")
	flags.Uint64Var(&f.options.Seed, "seed", 1, "seed of the choice of images and of the training")
	flags.IntVar(&f.check, "check", 0, "test `images` on which to compare student and teacher (default: all for a model file, 0 for --program)")
	flags.StringVar(&f.out, "out", "", "`file` for the student (default: the cache)")
	flags.BoolVar(&f.overwrite, "overwrite", false, "replace the file in --out")
	flags.BoolVar(&f.json, "json", false, "print the result as one JSON object")
	students := []string{string(distill.LF), string(distill.Wide)}
	completeFrom(cmd, "student", students...)

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		switch {
		case !slices.Contains(students, string(f.options.Architecture)):
			return usageError{fmt.Errorf("--student must be lf or wide, not %q", f.options.Architecture)}
		case f.check < 0:
			return usageError{fmt.Errorf("--check must be 0 or more, not %d", f.check)}
		case f.overwrite && f.out == "":
			return usageError{errors.New("--overwrite needs --out")}
		}
		if err := checkEpochs(cmd, f.options.Epochs); err != nil {
			return usageError{err}
		}
		if err := checkQueries("--queries", f.options.Queries); err != nil {
			return err
		}
		if f.out != "" {
			if err := checkOutputFile(f.out, f.overwrite); err != nil {
				return err
			}
		}
		return f.run(cmd.Context(), a)
	}
	return cmd
}

func (f *distillFlags) run(ctx context.Context, a *app) error {
	in, err := f.images.openUnstarted(a)
	if err != nil {
		return err
	}
	defer in.close()
	pool, err := f.images.distillationImages(a, in)
	if err != nil {
		return err
	}
	if err := in.start(ctx, pool.Pixels(0)); err != nil {
		return err
	}
	save := func(student *distill.Student) (string, error) { return f.out, atomicfile.Write(f.out, student.Write) }
	if f.out == "" {
		entry, err := imagemodel.FindStudent(ctx, in.model, pool, f.options)
		if err != nil {
			return err
		}
		save = entry.Save
	}
	if pool.Len() < f.options.Queries {
		a.notice(fmt.Sprintf("There are %d images to ask about; variations of them make up the %d queries", pool.Len(), f.options.Queries))
	} else if pool == in.images {
		a.notice(in.dataName + " has no training part, so the test images include those that the student learns from")
	}

	start := time.Now()
	student, answers, err := distillWithProgress(ctx, a, in.model, pool, f.options)
	if err != nil {
		return err
	}
	result := distillResult{Format: results.Format, Model: in.model.Name, Teacher: student.Teacher(), Student: string(f.options.Architecture),
		Data: in.dataName, HFQueries: in.model.Queries(), TestImages: len(in.images.Labels), Seconds: time.Since(start).Seconds()}
	if result.Out, err = save(student); err != nil {
		return err
	}
	a.notice("Saved in " + result.Out)
	if err := f.score(ctx, in, student, answers, &result); err != nil {
		return err
	}
	if f.json {
		return json.NewEncoder(a.stdout).Encode(result)
	}
	result.print(a.stdout)
	return nil
}

// score fills in the accuracy and the agreement of a finished student.
func (f *distillFlags) score(ctx context.Context, in *imageInput, student *distill.Student, answers *distill.Answers, result *distillResult) error {
	predicted, err := imagemodel.Predict(ctx, student, in.images)
	if err != nil {
		return err
	}
	result.Accuracy = shareEqual(predicted, in.images.Labels)
	result.CheckQueries = min(f.check, in.images.Len())
	if !f.images.cmd.Flags().Changed("check") && f.images.model.Program.Command == "" {
		result.CheckQueries = in.images.Len()
	}
	var teacherSays []int
	if result.CheckQueries > 0 {
		teacherSays, err = imagemodel.Predict(ctx, in.model, in.images.Select(in.indices[:result.CheckQueries]))
	} else {
		teacherSays = imagemodel.TopClasses(answers.Logits, answers.Classes)
		predicted, err = imagemodel.Predict(ctx, student, answers.Images)
	}
	if err != nil {
		return err
	}
	result.Agreement = *shareEqual(predicted, teacherSays)
	return nil
}

func (r *distillResult) print(w io.Writer) {
	fmt.Fprintf(w, "Distilled %s from %d queries of %s, in %.1f s.\n", r.Student, r.HFQueries, r.Model, r.Seconds)
	if r.Accuracy != nil {
		fmt.Fprintf(w, "Accuracy on %d test images: %.2f%%\n", r.TestImages, 100**r.Accuracy)
	}
	if r.CheckQueries > 0 {
		fmt.Fprintf(w, "Agreement with the teacher, checked afterwards on %d test images: %.2f%%\n", r.CheckQueries, 100*r.Agreement)
	} else {
		fmt.Fprintf(w, "Agreement with the teacher on the images learnt from: %.2f%% (--check N asks about N others)\n", 100*r.Agreement)
	}
}
