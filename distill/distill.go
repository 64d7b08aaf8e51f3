// Package distill makes a cheap, differentiable student of an image classifier from a limited
// number of its answers. The teacher is a black box, and no true label is used.
//
// Distill does it all; Ask and Fit are its two halves, for fitting several students to one
// set of answers. The same options and answers give the same student on any number of threads.
package distill

import (
	"cmp"
	"context"
	"fmt"

	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/models"
)

// DefaultQueries is the paper's number of teacher queries.
const DefaultQueries = 1000

// Architecture names a kind of student.
type Architecture string

// The kinds of student.
const (
	// LF is the paper's low-fidelity CNN: 2 filters and 16 hidden units.
	LF Architecture = "lf"
	// Wide has two convolutions of 16 filters and 64 hidden units. It learns from noisy images,
	// so that it follows its teacher where an attack goes.
	Wide Architecture = "wide"
)

// Options controls a distillation. The zero value gives the paper's student from 1,000 queries.
type Options struct {
	Queries      int // the teacher sees exactly this many images
	Architecture Architecture
	Epochs       int // passes over the answers; zero picks a number that suits the architecture
	Seed         uint64
	// Teacher identifies the teacher, usually by a hash. The student keeps it.
	Teacher string
	// Progress, if not nil, is told the share of the work done, from 0 to 1.
	Progress func(done float64, status string)
}

func (o Options) queries() int { return cmp.Or(o.Queries, DefaultQueries) }

func (o Options) report(done float64, format string, args ...any) {
	if o.Progress != nil {
		o.Progress(done, fmt.Sprintf(format, args...))
	}
}

// Distill asks teacher about images and fits a student to the answers.
func Distill(ctx context.Context, teacher models.ImageClassifier, images *datasets.Images, options Options) (*Student, error) {
	answers, err := Ask(ctx, teacher, images, options)
	if err != nil {
		return nil, err
	}
	return Fit(ctx, answers, options)
}
