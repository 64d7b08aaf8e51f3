package imagemodel

import (
	"context"
	"errors"
	"fmt"
	"math"
	"sync"

	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/internal/job"
	"github.com/bfml/bfml/internal/remote/inference"
	"github.com/bfml/bfml/internal/remote/program"
	"github.com/bfml/bfml/internal/run/results"
)

// A service is a classifier in another process: a program or a server.
type service interface {
	// Ask gives each image's numbers to done, perhaps from several goroutines at once.
	Ask(ctx context.Context, pixels []float32, done func(image int, numbers []float64) error) error
	Close()
}

// remoteClassifier turns a service's numbers into scores.
type remoteClassifier struct {
	service service
	shape   datasets.ImageShape

	// labelClasses, if not 0, lets an answer be the number of one of that many classes.
	labelClasses int

	mu      sync.Mutex
	classes int // 0 until the first answer
	// binary says that the first answer was one probability, which is then that of class 1.
	binary bool
}

// openURL takes a scale of 255 out of the config for a server that is sent bytes anyway.
func openURL(ctx context.Context, config *Config, shape shapeSource) (*Model, error) {
	settings := config.Server
	settings.Workers, settings.Timeout, settings.Notify = config.Program.Workers, config.Program.Timeout, config.Program.Notify
	if err := settings.Check(); err != nil {
		return nil, job.UsageError{Err: err}
	}
	if settings.Workers < 0 || settings.Workers > program.MaxWorkers {
		return nil, job.Usagef("--workers must be from 1 to %d, not %d", program.MaxWorkers, settings.Workers)
	}
	server, err := inference.Open(ctx, config.File, settings, shape)
	if err != nil {
		return nil, err
	}
	if server.TakesLevels() && config.Scale == math.MaxUint8 {
		config.Scale = 1
	}
	if server.TakesLevels() && config.IsSet() {
		server.Close()
		return nil, job.Usagef("%s takes bytes from 0 to 255, so --input-scale, --mean and --std do not apply", config.File)
	}
	remote := &remoteClassifier{service: server, shape: server.Shape()}
	identity := hexDigest(fmt.Append(nil, config.File, server.Shape(), settings.Layout, settings.Output))
	return &Model{ImageClassifier: remote, Name: config.File, digest: func() string { return identity }, program: remote}, nil
}

// Traffic is what has been sent to a model behind HTTP, and nil for any other.
func (m *Model) Traffic() *results.Traffic {
	if m.program != nil {
		if server, ok := m.program.service.(*inference.Model); ok {
			return new(results.Traffic(server.Traffic()))
		}
	}
	return nil
}

func (r *remoteClassifier) Shape() datasets.ImageShape { return r.shape }

func (r *remoteClassifier) Classes() int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.classes
}

func (r *remoteClassifier) Scores(ctx context.Context, pixels, scores []float32) error {
	size, classes := r.shape.Size(), r.Classes()
	if classes == 0 || len(pixels)%size != 0 || len(scores) != len(pixels)/size*classes {
		return fmt.Errorf("%d pixels and %d scores are not a batch of %v images in %d classes", len(pixels), len(scores), r.shape, classes)
	}
	return r.service.Ask(ctx, pixels, func(image int, numbers []float64) error {
		answer, err := r.scoresOf(numbers)
		copy(scores[image*classes:], answer)
		return err
	})
}

// answer is Scores for one image, before the number of classes is known.
func (r *remoteClassifier) answer(ctx context.Context, pixels []float32) (scores []float32, err error) {
	err = r.service.Ask(ctx, pixels, func(_ int, numbers []float64) (err error) {
		scores, err = r.scoresOf(numbers)
		return err
	})
	return scores, err
}

func (r *remoteClassifier) scoresOf(numbers []float64) (scores []float32, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(numbers) == 1 {
		if numbers, err = r.expand(numbers[0]); err != nil {
			return nil, err
		}
	}
	for _, number := range numbers {
		if math.IsInf(number, -1) { // the logarithm of a probability of zero
			number = math.Log(math.SmallestNonzeroFloat32)
		}
		scores = append(scores, float32(number))
	}
	switch {
	case len(scores) == 0:
		return nil, errors.New("the classifier gave no number: want a score for each class")
	case r.classes == 0:
		r.classes = len(scores)
	case len(scores) != r.classes:
		return nil, fmt.Errorf("the classifier gave %d scores, after %d for an earlier image", len(scores), r.classes)
	}
	return scores, nil
}

// expand turns a label, or the probability of class 1, into a probability for each class.
func (r *remoteClassifier) expand(number float64) ([]float64, error) {
	r.binary = r.binary || r.classes == 0 && number > 0 && number < 1
	switch {
	case r.binary && number >= 0 && number <= 1:
		return []float64{1 - number, number}, nil
	case r.labelClasses == 0:
		return nil, fmt.Errorf("the classifier gave [%v]: want a score for each class on one line, not a label; --answers labels takes one", number)
	case !(number >= 0 && number < float64(r.labelClasses)) || number != math.Trunc(number):
		return nil, fmt.Errorf("the classifier gave %v: want the number of a class, from 0 to %d", number, r.labelClasses-1)
	}
	oneHot := make([]float64, r.labelClasses)
	oneHot[int(number)] = 1
	return oneHot, nil
}
