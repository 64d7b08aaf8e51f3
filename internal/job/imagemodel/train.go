package imagemodel

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"os"
	"time"

	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/internal/job"
	"github.com/bfml/bfml/internal/nn/convnet"
	"github.com/bfml/bfml/internal/nn/convtrain"
	"github.com/bfml/bfml/internal/run/progress"
	"github.com/bfml/bfml/internal/run/results"
	"github.com/bfml/bfml/internal/store/atomicfile"
	"github.com/bfml/bfml/internal/store/fetch"
)

var cnnArchitectures = map[string]func(datasets.ImageShape, int) convnet.Spec{"hf": convnet.HF, "lf": convnet.LF}

// TrainConfig says which of the paper's CNNs to train, hf or lf, and how. Epochs and Rate may be zero.
type TrainConfig struct {
	Model     string
	Job       convtrain.Job
	Shift     int
	Out       string
	Overwrite bool
}

// Training is what train --json prints.
type Training struct {
	Format      int      `json:"format"`
	Model       string   `json:"model"`
	Data        string   `json:"data"`
	Out         string   `json:"out"`
	Parameters  int      `json:"parameters"`
	Epochs      int      `json:"epochs"`
	TrainImages int      `json:"train_images"`
	TestImages  int      `json:"test_images"`
	Accuracy    *float64 `json:"accuracy,omitempty"`
	Seconds     float64  `json:"seconds"`

	shape datasets.ImageShape
}

func (c *TrainConfig) check() error {
	const maxBatch, maxShift = 4096, 64
	switch {
	case cnnArchitectures[c.Model] == nil:
		return job.Usagef("--model must be hf, lf or mini, not %q", c.Model)
	case c.Out == "":
		return job.Usagef("--out must name the file for the weights")
	case c.Job.Batch < 2 || c.Job.Batch > maxBatch:
		return job.Usagef("--batch must be from 2 to %d, not %d", maxBatch, c.Job.Batch)
	case c.Shift < 0 || c.Shift > maxShift:
		return job.Usagef("--shift must be from 0 to %d, not %d", maxShift, c.Shift)
	}
	return checkOutputFile(c.Out, c.Overwrite)
}

// checkOutputFile fails before long work whose result could not be saved, or would replace a file unasked.
func checkOutputFile(path string, overwrite bool) error {
	info, err := os.Stat(path)
	switch {
	case err == nil && info.IsDir():
		return fmt.Errorf("--out must name a file, and %s is a folder", path)
	case err == nil && !overwrite:
		return fmt.Errorf("%s exists: add --overwrite to replace it", path)
	}
	return atomicfile.CheckWritable(path)
}

// Train trains a network on a Source's data, saves it and scores it.
func Train(ctx context.Context, source Source, config TrainConfig) (*Training, error) {
	if err := config.check(); err != nil {
		return nil, err
	}
	train, test, err := source.labelledImages(ctx, config.Job.Seed)
	if err != nil {
		return nil, err
	}
	const leastShown, mostDefaultEpochs = 20_000, 50
	plan := config.Job
	plan.Epochs = cmp.Or(plan.Epochs, min(max(2, leastShown/train.Len()), mostDefaultEpochs))
	plan.Rate, plan.WeightDecay = cmp.Or(plan.Rate, map[string]float64{"hf": 0.002, "lf": 0.01}[config.Model]), 0.05
	meter := progress.New(source.progress(), "training", 1)
	plan.Progress = func(done, loss float64) {
		meter.Set(done, fmt.Sprintf("epoch %.0f of %d, loss %.4f", math.Ceil(done*float64(plan.Epochs)), plan.Epochs, loss))
	}
	start := time.Now()
	examples := convtrain.Labelled{Shape: train.Shape, Labels: train.Labels, Classes: len(train.ClassNames), AppendPixels: train.AppendPixels}
	net, err := convtrain.FromLabels(ctx, cnnArchitectures[config.Model], examples, config.Shift, plan)
	meter.Close()
	if err != nil {
		return nil, err
	}
	result := &Training{Format: results.Format, Model: config.Model, Data: cmp.Or(source.Data, mnistName), Out: config.Out, Parameters: net.Parameters(),
		Epochs: plan.Epochs, TrainImages: train.Len(), TestImages: test.Len(), Seconds: time.Since(start).Seconds(), shape: train.Shape}
	if err := saveCNN(config.Out, net, train.ClassNames); err != nil {
		return nil, err
	}
	source.notify("Saved in %s", config.Out)
	predicted, err := Predict(ctx, net, test)
	if err != nil {
		return nil, err
	}
	result.Accuracy = ShareEqual(predicted, test.Labels)
	return result, nil
}

// Print writes the result for people.
func (r *Training) Print(w io.Writer) {
	fmt.Fprintf(w, "Trained %s (%d parameters) on %d images of %v for %d epochs, in %.1f s.\n", r.Model, r.Parameters, r.TrainImages, r.shape, r.Epochs, r.Seconds)
	if r.Accuracy != nil {
		fmt.Fprintf(w, "Accuracy on %d test images: %.2f%%\n", r.TestImages, 100**r.Accuracy)
	}
}

func (s *Source) labelledImages(ctx context.Context, seed uint64) (train, test *datasets.Images, err error) {
	options := datasets.ImageOptions{Labels: s.Labels, Notice: s.Notice}
	if options.Shape, err = parseShape(s.Shape); err != nil {
		return nil, nil, err
	}
	path := s.Data
	if namesMNIST(path) {
		test = datasets.MNISTTest()
		if path, err = fetch.Get(ctx, fetch.MNISTTrainImages, s.progress()); err == nil {
			options.Labels, err = fetch.Get(ctx, fetch.MNISTTrainLabels, s.progress())
		}
		if err != nil {
			return nil, nil, fmt.Errorf("%w; or name a folder of MNIST's files with --data", err)
		}
	}
	source, err := datasets.OpenImages(path, options)
	if err != nil {
		return nil, nil, err
	}
	if train, err = source.Train(); err != nil {
		return nil, nil, err
	}
	if train.Labels == nil {
		return nil, nil, fmt.Errorf("found no labels for %s: name them with --labels, or keep each class in a folder", path)
	}
	if source.HasSplit() {
		test, err = source.Test()
	} else if test == nil {
		order, held := rand.New(rand.NewPCG(seed, 0)).Perm(train.Len()), train.Len()/10
		train, test = train.Select(order[held:]), train.Select(order[:held])
		s.notify("%s has no test part, so %d of its %d images are held out", path, held, len(order))
	}
	return train, test, err
}
