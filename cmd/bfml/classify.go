package main

import (
	"slices"

	"github.com/spf13/cobra"

	"github.com/bfml/bfml/internal/job"
	"github.com/bfml/bfml/internal/job/imagemodel"
)

func init() { register(newClassifyCommand) }

func newClassifyCommand(a *app) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "classify",
		Short: "Run a classifier",
		Long: `Run a classifier on images or texts, and report its accuracy where labels are known.
With neither --image nor --images it takes all the test images.

For texts, give --text or --data (CSV, TSV, JSON Lines, an aclImdb folder or archive, imdb or reviews).
--model is then a Hugging Face folder, a Hub name or mini.`,
		Example: `  bfml classify --image 8
  bfml classify --image digit.png --json
  bfml classify --model timm/resnet18.a1_in1k --image cat.jpg
  bfml classify --model net.onnx --input-scale 255 --data images.npz
  bfml classify --model mini --text "A warm and funny film."
  bfml classify --prompt run --data reviews.csv`,
		Args: cobra.NoArgs,
	}
	var source imagemodel.Source
	addImageFlags(cmd, &source)
	addImageSelection(cmd, &source)
	texts := addTextClassifyFlags(cmd)
	asJSON := cmd.Flags().Bool("json", false, "print the result as one JSON object")

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		model, forImages := source.Model.File, cmd.Flags().Changed("image") || cmd.Flags().Changed("images")
		hasTextFlag := slices.ContainsFunc(textOnlyFlags, cmd.Flags().Changed)
		isImageModel := imagemodel.IsImageModel(cmd.Context(), model)
		if isImageModel && hasTextFlag {
			return job.Usagef("%s classifies images, not texts", model)
		}
		if hasTextFlag || !isImageModel && !forImages && texts.wanted(model, source.Data) {
			return texts.run(cmd.Context(), a, model, source.Data, *asJSON)
		}
		if err := checkImageFlags(cmd); err != nil {
			return err
		}
		result, err := imagemodel.Classify(cmd.Context(), a.reporting(source))
		return showImageResult(a, *asJSON, result, err)
	}
	return cmd
}
