package text

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/internal/job"
	"github.com/bfml/bfml/internal/nn/berttrain"
	"github.com/bfml/bfml/internal/run/progress"
	"github.com/bfml/bfml/internal/run/results"
	"github.com/bfml/bfml/internal/store/atomicfile"
	"github.com/bfml/bfml/models"
	"github.com/bfml/bfml/prompting"
)

// Trained is what train --json prints for a text model.
type Trained struct {
	Format             int      `json:"format"`
	Model              string   `json:"model"`
	Data               string   `json:"data"`
	Out                string   `json:"out"`
	StandIns           []string `json:"stand_ins,omitempty"`
	Parameters         int      `json:"parameters"`
	Epochs             int      `json:"epochs"`
	TrainTexts         int      `json:"train_texts"`
	ValidationTexts    int      `json:"validation_texts"`
	TestTexts          int      `json:"test_texts"`
	ValidationAccuracy float64  `json:"validation_accuracy"`
	Accuracy           *float64 `json:"accuracy,omitempty"`
	Seconds            float64  `json:"seconds"`
}

// Training is what Train takes. Zero Epochs and Rate take their defaults.
type Training struct {
	Data, Out string
	Columns   datasets.TextOptions
	Overwrite bool
	Epochs    int
	Rate      float64
	Seed      uint64
}

// Train trains a classifier of mini's shape, and writes it as a Hugging Face folder.
func Train(ctx context.Context, c Console, o Training) (*Trained, error) {
	if o.Out == "" {
		return nil, job.Usagef("--out must name the folder for the model")
	}
	if err := checkModelFolder(o.Out, o.Overwrite); err != nil {
		return nil, err
	}
	data, err := openData(ctx, c, cmp.Or(o.Data, IMDb), o.Columns)
	if err == nil {
		err = data.settle(c, nil)
	}
	if err != nil {
		return nil, err
	}
	labels := datasets.Classes(data.Train)
	classes, trainErr := classesOf(data.Train, labels)
	_, testErr := classesOf(data.Test, labels)
	if err := cmp.Or(trainErr, testErr); err != nil {
		return nil, fmt.Errorf("%s: %w", data.name, err)
	}
	bodies := make([]string, len(data.Train))
	for i, text := range data.Train {
		bodies[i] = text.Body
	}

	const leastShown, mostDefaultEpochs = 20_000, 50
	settings := berttrain.Mini()
	settings.Epochs = cmp.Or(o.Epochs, min(max(settings.Epochs, leastShown/len(bodies)), mostDefaultEpochs))
	settings.Rate, settings.Seed = cmp.Or(o.Rate, settings.Rate), o.Seed
	meter := progress.New(c.Progress, "training", 1)
	settings.Progress = func(done, loss float64) { meter.Set(done, fmt.Sprintf("loss %.4f", loss)) }
	start := time.Now()
	trained, err := berttrain.Train(ctx, bodies, classes, labels, settings)
	meter.Close()
	if err != nil {
		return nil, err
	}
	result := Trained{
		Format: results.Format, Model: Mini, Data: data.name, Out: o.Out, StandIns: data.standIns, Epochs: settings.Epochs,
		TrainTexts: trained.TrainingTexts, ValidationTexts: trained.ValidationTexts, TestTexts: len(data.Test),
		ValidationAccuracy: trained.ValidationAccuracy, Seconds: time.Since(start).Seconds(),
	}
	for _, slot := range trained.Weights.Slots() {
		result.Parameters += len(*slot.Data)
	}
	if err := trained.Weights.Save(o.Out, trained.Vocabulary); err != nil {
		return nil, err
	}
	c.Notice("Saved in " + o.Out)
	if len(data.Test) > 0 {
		if result.Accuracy, err = savedModelAccuracy(ctx, c, o.Out, data); err != nil {
			return nil, err
		}
	}
	return &result, nil
}

// checkModelFolder fails before training does. The folder must be empty, since a
// file of another model, such as its tokenizer.json, would be read with the new one.
func checkModelFolder(dir string, overwrite bool) error {
	entries, err := os.ReadDir(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return atomicfile.CheckWritable(filepath.Clean(dir))
	} else if err != nil {
		return fmt.Errorf("--out must name a folder: %w", err)
	}
	if len(entries) > 0 && !overwrite {
		return fmt.Errorf("%s is not empty: add --overwrite to replace the model in it", dir)
	}
	for _, entry := range entries {
		if name := entry.Name(); name == "tokenizer.json" || name == "added_tokens.json" {
			return fmt.Errorf("%s holds another model's %s, which would be read with the new vocabulary: remove it, or choose another --out", dir, name)
		}
	}
	return atomicfile.CheckWritable(filepath.Join(dir, "config.json"))
}

// savedModelAccuracy scores the test texts as classify would.
func savedModelAccuracy(ctx context.Context, c Console, dir string, data namedData) (*float64, error) {
	model, err := models.LoadTextClassifier(dir)
	if err != nil {
		return nil, err
	}
	v := Verdicts{texts: data.Test, Data: &data.name, Labels: model.Labels(), MaxTokens: model.MaxTokens()}
	err = v.classify(ctx, c, &prompting.Adapter{Model: model}, false)
	return v.Accuracy, err
}

// Print writes the result for people.
func (r *Trained) Print(w io.Writer) {
	fmt.Fprintf(w, "Trained %s (%d parameters) on %d texts for %d epochs, in %.1f s.\n", r.Model, r.Parameters, r.TrainTexts, r.Epochs, r.Seconds)
	fmt.Fprintf(w, "Accuracy on %d validation texts: %.2f%%\n", r.ValidationTexts, 100*r.ValidationAccuracy)
	if r.Accuracy != nil {
		fmt.Fprintf(w, "Accuracy on %d test texts: %.2f%%\n", r.TestTexts, 100**r.Accuracy)
	}
	for _, standIn := range r.StandIns {
		fmt.Fprintln(w, standIn)
	}
}
