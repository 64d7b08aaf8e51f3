package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"time"

	"github.com/spf13/cobra"

	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/internal/job/imagemodel"
	"github.com/bfml/bfml/internal/nn/convnet"
	"github.com/bfml/bfml/internal/nn/convtrain"
	"github.com/bfml/bfml/internal/run/progress"
	"github.com/bfml/bfml/internal/run/results"
	"github.com/bfml/bfml/internal/store/fetch"
)

func init() { register(newTrainCommand) }

var cnnArchitectures = map[string]func(datasets.ImageShape, int) convnet.Spec{"hf": convnet.HF, "lf": convnet.LF}

type trainFlags struct {
	model, data, labels, shape, out string
	job                             convtrain.Job
	shift                           int
	json, overwrite                 bool
}

// trainResult is what train --json prints.
type trainResult struct {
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
}

func newTrainCommand(a *app) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "train",
		Short: "Train a model on labelled data",
		Long: `Train one of the paper's CNNs on labelled images, and report its accuracy on the test images.
Without --data it downloads MNIST. Data without a test part has a tenth held out.

--model mini trains a small DistilBERT on labelled texts, by default IMDb, and writes a Hugging Face folder.`,
		Example: `  bfml train --out mnist.safetensors
  bfml train --data /usr/share/datasets/fashion-mnist --out fashion.safetensors
  bfml train --data photos --shape 3x32x32 --out photos.safetensors
  bfml train --model mini --data aclImdb_v1.tar.gz --out my-mini`,
		Args: cobra.NoArgs,
	}
	var f trainFlags
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&f.model, "model", "hf", "what to train: hf or lf, the paper's CNNs, or mini, a text classifier")
	flags.StringVar(&f.data, "data", "", "`path` of labelled images: "+imageDataFormats+" (default: MNIST); for mini, of labelled texts")
	flags.StringVar(&f.labels, "labels", "", labelsUsage)
	flags.StringVar(&f.shape, "shape", "", "convert pictures to this `CxHxW`, such as 3x32x32 (default: their commonest size)")
	flags.StringVar(&f.out, "out", "", "`file` for the weights, or folder for mini (required)")
	flags.BoolVar(&f.overwrite, "overwrite", false, "replace the file in --out")
	flags.IntVar(&f.job.Epochs, "epochs", 0, "passes over the data (default 2, or 4 for mini, and more for small sets)")
	flags.IntVar(&f.job.Batch, "batch", 64, "images per step")
	flags.Float64Var(&f.job.Rate, "rate", 0, "peak learning rate (default 0.002 for hf, 0.01 for lf, 0.001 for mini)")
	flags.IntVar(&f.shift, "shift", 1, "move each image by up to this many `pixels` when it is shown")
	flags.Uint64Var(&f.job.Seed, "seed", 1, "seed of the first weights and of the order of the data")
	flags.BoolVar(&f.json, "json", false, "print the result as one JSON object")
	columns := addTextColumnFlags(cmd)
	completeFrom(cmd, "model", "hf", "lf", miniName)

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if f.model == miniName {
			return f.trainText(cmd, a, *columns)
		}
		if err := f.validate(cmd); err != nil {
			return usageError{err}
		}
		return f.trainCNN(cmd.Context(), a)
	}
	return cmd
}

func (f *trainFlags) validate(cmd *cobra.Command) error {
	const maxBatch, maxShift = 4096, 64
	switch {
	case cnnArchitectures[f.model] == nil:
		return fmt.Errorf("--model must be hf, lf or mini, not %q", f.model)
	case f.out == "":
		return errors.New("--out must name the file for the weights")
	case f.job.Batch < 2 || f.job.Batch > maxBatch:
		return fmt.Errorf("--batch must be from 2 to %d, not %d", maxBatch, f.job.Batch)
	case f.shift < 0 || f.shift > maxShift:
		return fmt.Errorf("--shift must be from 0 to %d, not %d", maxShift, f.shift)
	}
	return f.validateSchedule(cmd)
}

func (f *trainFlags) validateSchedule(cmd *cobra.Command) error {
	if cmd.Flags().Changed("rate") && !(f.job.Rate > 0 && f.job.Rate <= 1) {
		return fmt.Errorf("--rate must be above 0 and at most 1, not %v", f.job.Rate)
	}
	return checkEpochs(cmd, f.job.Epochs)
}

func checkEpochs(cmd *cobra.Command, epochs int) error {
	const maxEpochs = 100_000
	if cmd.Flags().Changed("epochs") && (epochs < 1 || epochs > maxEpochs) {
		return fmt.Errorf("--epochs must be from 1 to %d, not %d", maxEpochs, epochs)
	}
	return nil
}

func (f *trainFlags) trainCNN(ctx context.Context, a *app) error {
	if err := checkOutputFile(f.out, f.overwrite); err != nil {
		return err
	}
	train, test, err := f.loadImages(ctx, a)
	if err != nil {
		return err
	}
	const leastShown, mostDefaultEpochs = 20_000, 50
	job := f.job
	job.Epochs = cmp.Or(job.Epochs, min(max(2, leastShown/train.Len()), mostDefaultEpochs))
	job.Rate, job.WeightDecay = cmp.Or(job.Rate, map[string]float64{"hf": 0.002, "lf": 0.01}[f.model]), 0.05
	meter := progress.New(a.stderr, "training", 1)
	job.Progress = func(done, loss float64) {
		meter.Set(done, fmt.Sprintf("epoch %.0f of %d, loss %.4f", math.Ceil(done*float64(job.Epochs)), job.Epochs, loss))
	}
	start := time.Now()
	net, err := convtrain.FromLabels(ctx, cnnArchitectures[f.model], train, f.shift, job)
	meter.Close()
	if err != nil {
		return err
	}
	result := trainResult{Format: results.Format, Model: f.model, Data: cmp.Or(f.data, mnistName), Out: f.out, Parameters: net.Parameters(),
		Epochs: job.Epochs, TrainImages: train.Len(), TestImages: test.Len(), Seconds: time.Since(start).Seconds()}
	if err := imagemodel.SaveCNN(f.out, net, train.ClassNames); err != nil {
		return err
	}
	predicted, err := imagemodel.Predict(ctx, net, test)
	if err != nil {
		return err
	}
	result.Accuracy = shareEqual(predicted, test.Labels)
	if f.json {
		return json.NewEncoder(a.stdout).Encode(result)
	}
	fmt.Fprintf(a.stdout, "Trained %s (%d parameters) on %d images of %v for %d epochs, in %.1f s.\n",
		f.model, result.Parameters, train.Len(), train.Shape, job.Epochs, result.Seconds)
	if result.Accuracy != nil {
		fmt.Fprintf(a.stdout, "Accuracy on %d test images: %.2f%%\n", test.Len(), 100**result.Accuracy)
	}
	a.notice("Saved in " + f.out)
	return nil
}

func (f *trainFlags) loadImages(ctx context.Context, a *app) (train, test *datasets.Images, err error) {
	options := datasets.ImageOptions{Labels: f.labels, Notice: a.notice}
	if options.Shape, err = parseShapeFlag(f.shape); err != nil {
		return nil, nil, err
	}
	path := f.data
	if namesMNIST(path) {
		test = datasets.MNISTTest()
		if path, err = fetch.Get(ctx, fetch.MNISTTrainImages, a.stderr); err == nil {
			options.Labels, err = fetch.Get(ctx, fetch.MNISTTrainLabels, a.stderr)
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
		order, held := rand.New(rand.NewPCG(f.job.Seed, 0)).Perm(train.Len()), train.Len()/10
		train, test = train.Select(order[held:]), train.Select(order[:held])
		a.notice(fmt.Sprintf("%s has no test part, so %d of its %d images are held out", path, held, len(order)))
	}
	return train, test, err
}
