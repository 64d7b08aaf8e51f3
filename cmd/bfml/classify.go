package main

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/bfml/bfml/internal/job/imagemodel"
	"github.com/bfml/bfml/internal/nn/softmax"
	"github.com/bfml/bfml/internal/remote/program"
	"github.com/bfml/bfml/internal/run/progress"
	"github.com/bfml/bfml/internal/run/results"
)

func init() { register(newClassifyCommand) }

// imageClassification is what classify --json prints for images.
type imageClassification struct {
	Format     int               `json:"format"`
	Model      string            `json:"model"`
	Data       string            `json:"data"`
	ClassNames []string          `json:"class_names,omitempty"`
	Results    []classifiedImage `json:"results"`
	Accuracy   *float64          `json:"accuracy,omitempty"`
}

type classifiedImage struct {
	Image     int       `json:"image"`
	Label     int       `json:"label"` // the predicted class
	TrueLabel *int      `json:"true_label,omitempty"`
	Logits    []float32 `json:"logits"`
}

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
  bfml classify --model net.onnx --input-scale 255 --data images.npz
  bfml classify --model mini --text "A warm and funny film."
  bfml classify --prompt run --data reviews.csv`,
		Args: cobra.NoArgs,
	}
	images := addImageFlags(cmd)
	images.addSelection()
	texts := addTextClassifyFlags(cmd)
	asJSON := cmd.Flags().Bool("json", false, "print the result as one JSON object")

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		builtIn := imagemodel.IsBuiltIn(images.model.File)
		if builtIn && slices.ContainsFunc(textOnlyFlags, cmd.Flags().Changed) {
			return usageError{fmt.Errorf("%s classifies images, not texts", images.model.File)}
		}
		if !builtIn && texts.wanted(images.model.File, images.data) {
			return texts.run(cmd.Context(), a, images.model.File, images.data, *asJSON)
		}
		in, err := images.open(cmd.Context(), a)
		if err != nil {
			return err
		}
		defer in.close()
		result, err := classifyImages(cmd.Context(), a, in)
		if err != nil {
			return err
		}
		if *asJSON {
			return json.NewEncoder(a.stdout).Encode(result)
		}
		result.print(a.stdout, images.images != "" && images.images != "all")
		return nil
	}
	return cmd
}

func classifyImages(ctx context.Context, a *app, in *imageInput) (*imageClassification, error) {
	chosen, classes := in.images.Select(in.indices), in.model.Classes()
	meter := progress.New(a.stderr, "classifying", float64(chosen.Len()))
	logits, err := imagemodel.AllLogits(ctx, in.model, chosen, func(done int) { meter.Set(float64(done), "") })
	meter.Close()
	if err != nil {
		return nil, err
	}
	predicted := imagemodel.TopClasses(logits, classes)
	result := &imageClassification{Format: results.Format, Model: in.model.Name, Data: in.dataName, ClassNames: chosen.ClassNames,
		Accuracy: shareEqual(predicted, chosen.Labels)}
	for i, index := range in.indices {
		image := classifiedImage{Image: index, Label: predicted[i], Logits: logits[i*classes:][:classes]}
		if chosen.Labels != nil {
			image.TrueLabel = &chosen.Labels[i]
		}
		result.Results = append(result.Results, image)
	}
	const enoughToJudge = 20
	if result.Accuracy != nil && chosen.Len() >= enoughToJudge && *result.Accuracy < 0.2+0.8/float64(classes) {
		a.notice("The accuracy is near chance: check that --data, --input-scale, --mean and --std are what the model was trained on")
	}
	return result, nil
}

// print lists a few images, or as many as the user picked by number, and then the accuracy.
func (r *imageClassification) print(w io.Writer, picked bool) {
	const fewImages = 50
	if picked || r.Accuracy == nil || len(r.Results) <= fewImages {
		table := results.Table{Header: []string{"image", "label", "probability"}}
		if r.Accuracy != nil {
			table.Header = append(table.Header, "true label")
		}
		for _, image := range r.Results {
			row := []string{strconv.Itoa(image.Image), r.className(image.Label), fmt.Sprintf("%.4f", softmax.Probability(image.Logits, image.Label))}
			if image.TrueLabel != nil {
				row = append(row, r.className(*image.TrueLabel))
			}
			table.Rows = append(table.Rows, row)
		}
		table.Print(w)
	}
	if r.Accuracy != nil && len(r.Results) > 1 {
		fmt.Fprintf(w, "Accuracy of %s on %d images of %s: %.2f%%\n", r.Model, len(r.Results), r.Data, 100**r.Accuracy)
	}
}

func (r *imageClassification) className(class int) string {
	if class < len(r.ClassNames) {
		return program.Printable(r.ClassNames[class])
	}
	return strconv.Itoa(class)
}
