package imagemodel

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"os"
	"slices"
	"time"

	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/distill"
	"github.com/bfml/bfml/internal/job"
	"github.com/bfml/bfml/internal/nn/probe"
	"github.com/bfml/bfml/internal/run/progress"
	"github.com/bfml/bfml/internal/run/results"
	"github.com/bfml/bfml/internal/store/atomicfile"
	"github.com/bfml/bfml/models"
)

// SuggestedBase is the network that advice names for a student.
const SuggestedBase = "timm/resnet18.a1_in1k"

// DistillConfig says how to distill a student of a Source's model.
type DistillConfig struct {
	// An Architecture other than the CNNs' names a pretrained network, which sees pixels with the Normalization.
	distill.Options
	Normalization Normalization
	// LabelsOnly hides all of an answer but its top class. Classes, if not 0, is how many a teacher of labels has.
	LabelsOnly bool
	Classes    int
	// Check is the number of test images on which student and teacher are compared. Nil means none for a model outside.
	Check *int
	// Out is the student's file. Without one it goes to the cache.
	Out       string
	Overwrite bool
	// Attack is the start of the command line that attacks the same model.
	Attack []string
}

// CheckQueries refuses a number of queries that cannot be distilled from.
func CheckQueries(flag string, queries int) error {
	const maxQueries = 1_000_000
	if queries < 1 || queries > maxQueries {
		return job.Usagef("%s must be from 1 to %d, not %d", flag, maxQueries, queries)
	}
	return nil
}

func (c *DistillConfig) isCNN() bool {
	return c.Architecture == distill.LF || c.Architecture == distill.Wide
}

func (c *DistillConfig) check() error {
	name := string(c.Architecture)
	_, missing := os.Stat(name)
	switch {
	case !c.isCNN() && missing != nil && !isHubName(name):
		return job.Usagef("--student must be lf, wide, a Hub name such as %s, a folder or an ONNX file, not %q", SuggestedBase, name)
	case !c.isCNN() && c.Epochs != 0:
		return job.Usagef("--epochs is for the students lf and wide; a head on %s is fitted in one step", name)
	case !c.isCNN() && c.Queries > probe.MaxQueries:
		return job.Usagef("--queries may be at most %d for a head on a pretrained network", probe.MaxQueries)
	case c.isCNN() && c.Normalization.IsSet():
		return job.Usagef("--student-input-scale, --student-mean and --student-std are for a pretrained network")
	case c.Classes != 0 && (!c.LabelsOnly || c.Classes < 2 || c.Classes >= plentyOfClasses):
		return job.Usagef("--classes goes with --answers labels, and must be from 2 to %d", plentyOfClasses-1)
	case c.Check != nil && *c.Check < 0:
		return job.Usagef("--check must be 0 or more, not %d", *c.Check)
	case c.Overwrite && c.Out == "":
		return job.Usagef("--overwrite needs --out")
	}
	if err := cmp.Or(CheckQueries("--queries", c.Queries), c.Normalization.check("--student-")); err != nil || c.Out == "" {
		return err
	}
	return checkOutputFile(c.Out, c.Overwrite)
}

// newStudent is a CNN or a Headed.
type newStudent interface {
	models.ImageClassifier
	Write(io.Writer) error
}

// distiller is one run of the job.
type distiller struct {
	DistillConfig
	in   *Input
	pool *datasets.Images
	// base is nil for a CNN.
	base        probe.Base
	description HeadDescription
	// answers are a CNN's.
	answers  *distill.Answers
	estimate probe.Estimate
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
	d := &distiller{DistillConfig: config, in: in}
	if err := d.prepare(ctx); err != nil {
		return nil, err
	}
	// What else decides the queries or the student is part of the name of its place in the cache.
	named := d.Options
	if d.LabelsOnly || d.Normalization.IsSet() {
		named.Architecture += distill.Architecture(fmt.Sprint(d.LabelsOnly, d.Normalization))
	}
	entry, err := findStudent(ctx, in.Model, d.pool, named)
	if err != nil {
		return nil, err
	}
	asked, err := in.openTeacher(entry, d.LabelsOnly)
	if err != nil {
		return nil, err
	}
	start := time.Now()
	student, err := d.fit(ctx, asked)
	result := &Distillation{Format: results.Format, Model: in.Model.Name, Teacher: in.Model.Identity(), Student: string(d.Architecture),
		Data: in.DataName, Out: d.Out, HFQueries: asked.Queries(), Seconds: time.Since(start).Seconds()}
	if err == nil && d.Out == "" {
		result.Out, err = entry.save(student.Write)
	} else if err == nil {
		err = atomicfile.Write(d.Out, student.Write)
	}
	if err := asked.close(err); err != nil {
		return nil, err
	}
	source.notify("Saved in %s", result.Out)
	return result, d.score(ctx, result, student)
}

// prepare opens the base before the teacher is asked anything, so that a mistake in its name costs no query.
func (d *distiller) prepare(ctx context.Context) (err error) {
	in, source := d.in, d.in.source
	if d.pool, err = in.distillationImages(); err != nil {
		return err
	}
	if !d.isCNN() {
		if d.base, d.description, err = planBase(ctx, string(d.Architecture), d.Normalization, in.Model.Shape(), source.progress()); err != nil {
			return err
		}
	} else if in.Model.Shape().Channels > 1 {
		source.notify("A CNN trained from nothing learns little about colour images. A head on a pretrained network does far better: --student %s", SuggestedBase)
	}
	if labels := slices.Concat(d.pool.Labels, in.Images.Labels); d.LabelsOnly && d.Classes == 0 && in.Images.ClassNames == nil && len(labels) > 0 {
		d.Classes = slices.Max(labels) + 1
	}
	if d.LabelsOnly {
		in.AcceptLabels(d.Classes)
	}
	if err := in.Start(ctx, d.pool.Pixels(0)); err != nil {
		return err
	}
	switch count := d.pool.Len(); {
	case in.Model.Classes() < 2:
		return fmt.Errorf("%s has fewer than 2 classes", in.Model.Name)
	case d.LabelsOnly && in.Model.Classes() == plentyOfClasses:
		return job.Usagef("%s gives labels and the images have none: say with --classes how many there are", in.Model.Name)
	case count < d.Queries && d.isCNN():
		source.notify("There are %d images to ask about; variations of them make up the %d queries", count, d.Queries)
		return nil
	case count < d.Queries:
		source.notify("There are only %d images to ask about, so that is the number of queries", count)
		d.Queries = count
	}
	if d.pool == in.Images {
		source.notify("%s has no training part, so the test images include those that the student learns from", in.DataName)
	}
	return nil
}

func (d *distiller) fit(ctx context.Context, asked *teacher) (student newStudent, err error) {
	if d.isCNN() {
		student, d.answers, err = d.in.distillCNN(ctx, asked, d.pool, d.Options)
		return student, err
	}
	meter := progress.New(d.in.source.progress(), "distilling", 1)
	defer meter.Close()
	h := &Headed{HeadDescription: d.description}
	h.Teacher, h.Queries, h.ClassNames = asked.Identity(), d.Queries, d.in.Images.ClassNames
	h.Student, d.estimate, err = probe.Distill(ctx, d.base, asked, d.pool, probe.Options{Queries: d.Queries, Seed: d.Seed, Progress: meter.Set})
	return h, err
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

func (in *Input) distillCNN(ctx context.Context, asked *teacher, pool *datasets.Images, options distill.Options) (*distill.Student, *distill.Answers, error) {
	meter := progress.New(in.source.progress(), "distilling", 1)
	defer meter.Close()
	options.Teacher, options.Progress = in.Model.Identity(), meter.Set
	answers, err := distill.Ask(ctx, asked, pool, options)
	if err != nil {
		return nil, nil, err
	}
	student, err := distill.Fit(ctx, answers, options)
	return student, answers, err
}
