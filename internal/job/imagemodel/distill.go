package imagemodel

import (
	"context"
	"fmt"
	"io"
	"time"

	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/distill"
	"github.com/bfml/bfml/internal/job"
	"github.com/bfml/bfml/internal/run/progress"
	"github.com/bfml/bfml/internal/run/results"
	"github.com/bfml/bfml/internal/store/atomicfile"
)

// DistillConfig says how to distill a student of a Source's model.
type DistillConfig struct {
	distill.Options
	// Check is the number of test images on which student and teacher are compared. Nil means all for a file, and else none.
	Check *int
	// Out is the student's file. Without one it goes to the cache.
	Out       string
	Overwrite bool
}

// Distillation is what distill --json prints.
type Distillation struct {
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

// CheckQueries refuses a number of queries that cannot be distilled from.
func CheckQueries(flag string, queries int) error {
	const maxQueries = 1_000_000
	if queries < 1 || queries > maxQueries {
		return job.Usagef("%s must be from 1 to %d, not %d", flag, maxQueries, queries)
	}
	return nil
}

func (c *DistillConfig) check() error {
	switch {
	case c.Architecture != distill.LF && c.Architecture != distill.Wide:
		return job.Usagef("--student must be lf or wide, not %q", c.Architecture)
	case c.Check != nil && *c.Check < 0:
		return job.Usagef("--check must be 0 or more, not %d", *c.Check)
	case c.Overwrite && c.Out == "":
		return job.Usagef("--overwrite needs --out")
	}
	if err := CheckQueries("--queries", c.Queries); err != nil || c.Out == "" {
		return err
	}
	return checkOutputFile(c.Out, c.Overwrite)
}

// Distill makes, saves and scores a student.
func Distill(ctx context.Context, source Source, config DistillConfig) (*Distillation, error) {
	if err := config.check(); err != nil {
		return nil, err
	}
	in, err := source.Open(ctx)
	if err != nil {
		return nil, err
	}
	defer in.Close()
	pool, err := in.distillationImages()
	if err != nil {
		return nil, err
	}
	if err := in.Start(ctx, pool.Pixels(0)); err != nil {
		return nil, err
	}
	save := func(student *distill.Student) (string, error) {
		return config.Out, atomicfile.Write(config.Out, student.Write)
	}
	if config.Out == "" {
		entry, err := findStudent(ctx, in.Model, pool, config.Options)
		if err != nil {
			return nil, err
		}
		save = entry.save
	}
	if pool.Len() < config.Queries {
		source.notify("There are %d images to ask about; variations of them make up the %d queries", pool.Len(), config.Queries)
	} else if pool == in.Images {
		source.notify("%s has no training part, so the test images include those that the student learns from", in.DataName)
	}

	start := time.Now()
	student, answers, err := in.distill(ctx, pool, config.Options)
	if err != nil {
		return nil, err
	}
	result := &Distillation{Format: results.Format, Model: in.Model.Name, Teacher: student.Teacher(), Student: string(config.Architecture),
		Data: in.DataName, HFQueries: in.Model.Queries(), TestImages: len(in.Images.Labels), Seconds: time.Since(start).Seconds()}
	if result.Out, err = save(student); err != nil {
		return nil, err
	}
	source.notify("Saved in %s", result.Out)
	if config.Check != nil {
		result.CheckQueries = min(*config.Check, in.Images.Len())
	} else if !in.Model.IsOutside() {
		result.CheckQueries = in.Images.Len()
	}
	return result, result.score(ctx, in, student, answers)
}

// distillationImages returns the images to show a teacher: the training part of the data where it has one.
func (in *Input) distillationImages() (*datasets.Images, error) {
	s := in.source
	switch {
	case s.Own != nil:
		return in.Images, nil
	case s.isMNIST() && in.Model.Shape() != mnistShape:
		s.notify("Without --data the surrogate learns from variations of %s alone", in.DataName)
		return in.Images, nil
	case s.isMNIST():
		if s.ImageFile() != "" {
			s.notify("Without --data the surrogate learns from MNIST's digits")
		}
		return datasets.MNISTDistillation(), nil
	}
	source, err := datasets.OpenImages(s.Data, in.imageOptions())
	if err != nil {
		return nil, err
	}
	if !source.HasSplit() && s.ImageFile() == "" {
		return in.Images, nil
	}
	return source.Train()
}

func (in *Input) distill(ctx context.Context, pool *datasets.Images, options distill.Options) (*distill.Student, *distill.Answers, error) {
	meter := progress.New(in.source.progress(), "distilling", 1)
	defer meter.Close()
	options.Teacher, options.Progress = in.Model.Identity(), meter.Set
	answers, err := distill.Ask(ctx, in.Model, pool, options)
	if err != nil {
		return nil, nil, err
	}
	student, err := distill.Fit(ctx, answers, options)
	return student, answers, err
}

// score fills in the accuracy and the agreement of a finished student.
func (r *Distillation) score(ctx context.Context, in *Input, student *distill.Student, answers *distill.Answers) error {
	predicted, err := Predict(ctx, student, in.Images)
	if err != nil {
		return err
	}
	r.Accuracy = ShareEqual(predicted, in.Images.Labels)
	var teacherSays []int
	if r.CheckQueries > 0 {
		teacherSays, err = Predict(ctx, in.Model, in.Images.Select(in.Indices[:r.CheckQueries]))
	} else {
		teacherSays = topClasses(answers.Logits, answers.Classes)
		predicted, err = Predict(ctx, student, answers.Images)
	}
	if err != nil {
		return err
	}
	r.Agreement = *ShareEqual(predicted, teacherSays)
	return nil
}

// Print writes the result for people.
func (r *Distillation) Print(w io.Writer) {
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
