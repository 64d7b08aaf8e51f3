package main

import (
	"github.com/spf13/cobra"

	"github.com/bfml/bfml/internal/job"
	"github.com/bfml/bfml/internal/job/imagemodel"
	"github.com/bfml/bfml/internal/nn/convtrain"
)

func init() { register(newTrainCommand) }

type trainFlags struct {
	model, data, labels, shape, out string
	job                             convtrain.Job
	shift                           int
	json, overwrite                 bool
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
		if err := f.validateSchedule(cmd); err != nil {
			return err
		}
		source := a.reporting(imagemodel.Source{Data: f.data, Labels: f.labels, Shape: f.shape})
		result, err := imagemodel.Train(cmd.Context(), source, imagemodel.TrainConfig{Model: f.model, Job: f.job, Shift: f.shift, Out: f.out, Overwrite: f.overwrite})
		return showImageResult(a, f.json, result, err)
	}
	return cmd
}

func (f *trainFlags) validateSchedule(cmd *cobra.Command) error {
	if cmd.Flags().Changed("rate") && !(f.job.Rate > 0 && f.job.Rate <= 1) {
		return job.Usagef("--rate must be above 0 and at most 1, not %v", f.job.Rate)
	}
	return checkEpochs(cmd, f.job.Epochs)
}

func checkEpochs(cmd *cobra.Command, epochs int) error {
	const maxEpochs = 100_000
	if cmd.Flags().Changed("epochs") && (epochs < 1 || epochs > maxEpochs) {
		return job.Usagef("--epochs must be from 1 to %d, not %d", maxEpochs, epochs)
	}
	return nil
}
