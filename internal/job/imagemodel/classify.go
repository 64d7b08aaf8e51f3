package imagemodel

import (
	"context"
	"fmt"
	"io"
	"strconv"

	"github.com/bfml/bfml/internal/nn/softmax"
	"github.com/bfml/bfml/internal/remote/program"
	"github.com/bfml/bfml/internal/run/progress"
	"github.com/bfml/bfml/internal/run/results"
)

// Classification is what classify --json prints for images.
type Classification struct {
	Format     int               `json:"format"`
	Model      string            `json:"model"`
	Data       string            `json:"data"`
	ClassNames []string          `json:"class_names,omitempty"`
	Results    []classifiedImage `json:"results"`
	Accuracy   *float64          `json:"accuracy,omitempty"`
	Traffic    *results.Traffic  `json:"traffic,omitempty"`

	picked bool // by number
}

type classifiedImage struct {
	Image     int       `json:"image"`
	Label     int       `json:"label"` // the predicted class
	TrueLabel *int      `json:"true_label,omitempty"`
	Logits    []float32 `json:"logits"`
}

// Classify runs the model on the chosen images.
func Classify(ctx context.Context, source Source) (*Classification, error) {
	in, err := source.Open(ctx)
	if err != nil {
		return nil, err
	}
	defer in.Close()
	if err := in.Start(ctx, in.First()); err != nil {
		return nil, err
	}
	chosen, classes := in.Images.Select(in.Indices), in.Model.Classes()
	meter := progress.New(source.progress(), "classifying", float64(chosen.Len()))
	logits, err := allLogits(ctx, in.Model, chosen, func(done int) { meter.Set(float64(done), "") })
	meter.Close()
	if err != nil {
		return nil, err
	}
	predicted := topClasses(logits, classes)
	result := &Classification{Format: results.Format, Model: in.Model.Name, Data: in.DataName, ClassNames: chosen.ClassNames,
		Traffic: in.Model.Traffic(), Accuracy: ShareEqual(predicted, chosen.Labels), picked: source.Images != "" && source.Images != "all"}
	for i, index := range in.Indices {
		image := classifiedImage{Image: index, Label: predicted[i], Logits: logits[i*classes:][:classes]}
		if chosen.Labels != nil {
			image.TrueLabel = &chosen.Labels[i]
		}
		result.Results = append(result.Results, image)
	}
	const enoughToJudge = 20
	if result.Accuracy != nil && chosen.Len() >= enoughToJudge && *result.Accuracy < 0.2+0.8/float64(classes) {
		source.notify("The accuracy is near chance: check that --data, --input-scale, --mean and --std are what the model was trained on")
	}
	return result, nil
}

// Print lists a few images, or as many as the user picked by number, and then the accuracy.
func (r *Classification) Print(w io.Writer) {
	const fewImages = 50
	if r.picked || r.Accuracy == nil || len(r.Results) <= fewImages {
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
	r.Traffic.Print(w)
	fmt.Fprintln(w, "These are the answers on unchanged images. To see how small a change flips them, run bfml attack with the same flags and --eps 8/255.")
}

func (r *Classification) className(class int) string {
	if class < len(r.ClassNames) {
		return program.Printable(r.ClassNames[class])
	}
	return strconv.Itoa(class)
}
