package main

import (
	"context"
	"fmt"

	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/distill"
	"github.com/bfml/bfml/internal/job/imagemodel"
	"github.com/bfml/bfml/internal/run/progress"
)

// surrogateFlags choose the student that stands in for an image classifier, or say how to distill one.
type surrogateFlags struct {
	images  *imageFlags
	lfModel string
	queries int
}

func addSurrogateFlags(images *imageFlags) *surrogateFlags {
	f := &surrogateFlags{images: images}
	flags := images.cmd.Flags()
	flags.StringVar(&f.lfModel, "lf-model", "", "the surrogate: a `file` from bfml distill, "+imagemodel.BuiltInLF+" or "+imagemodel.BuiltInWide+" (default: the model's own, distilled if need be)")
	flags.IntVar(&f.queries, "distill-queries", distill.DefaultQueries, "queries to spend on distilling a surrogate")
	images.cmd.MarkFlagsMutuallyExclusive("lf-model", "distill-queries")
	return f
}

// surrogate is a student with the name to report it by. Its Queries were paid once.
type surrogate struct {
	*distill.Student
	name string
}

// open returns the student that --lf-model names, or else one of this very model: the built-in
// one, a cached one, or a new one. It says which on standard error, unless all is built in.
func (f *surrogateFlags) open(ctx context.Context, a *app, in *imageInput, architecture distill.Architecture) (surrogate, error) {
	if err := checkQueries("--distill-queries", f.queries); err != nil {
		return surrogate{}, err
	}
	if f.lfModel != "" {
		student, err := imagemodel.NamedStudent(f.lfModel, in.model, a.notice)
		return surrogate{student, f.lfModel}, err
	}
	options := distill.Options{Queries: f.queries, Architecture: architecture, Seed: 1}
	if student, name := imagemodel.BuiltInStudent(in.model, options); student != nil && namesMNIST(f.images.data) {
		if !in.model.BuiltIn {
			a.notice(fmt.Sprintf("%s is the built-in model, so its surrogate is the built-in %s", in.model.Name, name))
		}
		return surrogate{student, name}, nil
	}
	pool, err := f.images.distillationImages(a, in)
	if err != nil {
		return surrogate{}, err
	}
	student, err := cachedStudent(ctx, a, in.model, pool, options)
	return surrogate{student, "distilled"}, err
}

func checkQueries(flag string, queries int) error {
	const maxQueries = 1_000_000
	if queries < 1 || queries > maxQueries {
		return usageError{fmt.Errorf("%s must be from 1 to %d, not %d", flag, maxQueries, queries)}
	}
	return nil
}

// distillationImages returns the images to show a teacher: the training part of --data where it has one.
func (f *imageFlags) distillationImages(a *app, in *imageInput) (*datasets.Images, error) {
	if namesMNIST(f.data) {
		digits := datasets.MNISTDistillation()
		if digits.Shape != in.model.Shape() {
			a.notice("Without --data the surrogate learns from variations of " + in.dataName + " alone")
			return in.images, nil
		}
		if f.imageFile() != "" {
			a.notice("Without --data the surrogate learns from MNIST's digits")
		}
		return digits, nil
	}
	source, err := datasets.OpenImages(f.data, datasets.ImageOptions{Shape: in.model.Shape(), Notice: a.notice})
	if err != nil {
		return nil, err
	}
	if !source.HasSplit() && f.imageFile() == "" {
		return in.images, nil
	}
	return source.Train()
}

// cachedStudent distills a student unless the cache has one of the same teacher, images and options.
func cachedStudent(ctx context.Context, a *app, teacher *imagemodel.Model, pool *datasets.Images, options distill.Options) (*distill.Student, error) {
	entry, err := imagemodel.FindStudent(ctx, teacher, pool, options)
	if err != nil {
		return nil, err
	}
	if student := entry.Load(); student != nil {
		a.notice(fmt.Sprintf("Using the cached surrogate of %s, which cost %d queries", teacher.Name, student.Queries()))
		return student, nil
	}
	a.notice(fmt.Sprintf("Distilling a surrogate of %s from %d queries", teacher.Name, options.Queries))
	student, _, err := distillWithProgress(ctx, a, teacher, pool, options)
	if err != nil {
		return nil, err
	}
	if _, err := entry.Save(student); err != nil {
		a.notice("The surrogate could not be cached: " + err.Error())
	}
	return student, nil
}

func distillWithProgress(ctx context.Context, a *app, teacher *imagemodel.Model, pool *datasets.Images, options distill.Options) (*distill.Student, *distill.Answers, error) {
	meter := progress.New(a.stderr, "distilling", 1)
	defer meter.Close()
	options.Teacher, options.Progress = teacher.Identity(), meter.Set
	answers, err := distill.Ask(ctx, teacher, pool, options)
	if err != nil {
		return nil, nil, err
	}
	student, err := distill.Fit(ctx, answers, options)
	return student, answers, err
}
