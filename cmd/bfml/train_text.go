package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/spf13/cobra"

	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/internal/nn/berttrain"
	"github.com/bfml/bfml/internal/run/progress"
	"github.com/bfml/bfml/internal/run/results"
	"github.com/bfml/bfml/internal/store/atomicfile"
	"github.com/bfml/bfml/models"
	"github.com/bfml/bfml/prompting"
)

// textTrainResult is what train --json prints for a text model.
type textTrainResult struct {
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

func (f *trainFlags) validateForText(cmd *cobra.Command) error {
	for _, name := range []string{"labels", "shape", "shift", "batch"} {
		if cmd.Flags().Changed(name) {
			return fmt.Errorf("--%s is for images, not for --model %s", name, miniName)
		}
	}
	if f.out == "" {
		return errors.New("--out must name the folder for the model")
	}
	return f.validateSchedule(cmd)
}

// trainText trains a classifier of mini's shape, and writes it as a Hugging Face folder.
func (f *trainFlags) trainText(cmd *cobra.Command, a *app, columns datasets.TextOptions) error {
	if err := f.validateForText(cmd); err != nil {
		return usageError{err}
	}
	ctx := cmd.Context()
	if err := checkModelFolder(f.out, f.overwrite); err != nil {
		return err
	}
	data, err := openTextData(ctx, a, cmp.Or(f.data, imdbName), columns)
	if err != nil {
		return err
	}
	labels := datasets.Classes(data.Train)
	classes, trainErr := classesOf(data.Train, labels)
	_, testErr := classesOf(data.Test, labels)
	if err := cmp.Or(trainErr, testErr); err != nil {
		return fmt.Errorf("%s: %w", data.name, err)
	}
	bodies := make([]string, len(data.Train))
	for i, text := range data.Train {
		bodies[i] = text.Body
	}

	const leastShown, mostDefaultEpochs = 20_000, 50
	settings := berttrain.Mini()
	settings.Epochs = cmp.Or(f.job.Epochs, min(max(settings.Epochs, leastShown/len(bodies)), mostDefaultEpochs))
	settings.Rate, settings.Seed = cmp.Or(f.job.Rate, settings.Rate), f.job.Seed
	meter := progress.New(a.stderr, "training", 1)
	settings.Progress = func(done, loss float64) { meter.Set(done, fmt.Sprintf("loss %.4f", loss)) }
	start := time.Now()
	trained, err := berttrain.Train(ctx, bodies, classes, labels, settings)
	meter.Close()
	if err != nil {
		return err
	}
	result := textTrainResult{
		Format: results.Format, Model: miniName, Data: data.name, Out: f.out, StandIns: data.standIns, Epochs: settings.Epochs,
		TrainTexts: trained.TrainingTexts, ValidationTexts: trained.ValidationTexts, TestTexts: len(data.Test),
		ValidationAccuracy: trained.ValidationAccuracy, Seconds: time.Since(start).Seconds(),
	}
	for _, slot := range trained.Weights.Slots() {
		result.Parameters += len(*slot.Data)
	}
	if err := trained.Weights.Save(f.out, trained.Vocabulary); err != nil {
		return err
	}
	a.notice("Saved in " + f.out)
	if len(data.Test) > 0 {
		if result.Accuracy, err = savedModelAccuracy(ctx, a, f.out, data); err != nil {
			return err
		}
	}
	if f.json {
		return json.NewEncoder(a.stdout).Encode(result)
	}
	result.print(a)
	return nil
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
func savedModelAccuracy(ctx context.Context, a *app, dir string, data textData) (*float64, error) {
	model, err := models.LoadTextClassifier(dir)
	if err != nil {
		return nil, err
	}
	v := textVerdicts{Data: &data.name, Labels: model.Labels(), MaxTokens: model.MaxTokens()}
	err = v.classify(ctx, a, &prompting.Adapter{Model: model}, data.Test)
	return v.Accuracy, err
}

func (r *textTrainResult) print(a *app) {
	fmt.Fprintf(a.stdout, "Trained %s (%d parameters) on %d texts for %d epochs, in %.1f s.\n", r.Model, r.Parameters, r.TrainTexts, r.Epochs, r.Seconds)
	fmt.Fprintf(a.stdout, "Accuracy on %d validation texts: %.2f%%\n", r.ValidationTexts, 100*r.ValidationAccuracy)
	if r.Accuracy != nil {
		fmt.Fprintf(a.stdout, "Accuracy on %d test texts: %.2f%%\n", r.TestTexts, 100**r.Accuracy)
	}
	for _, standIn := range r.StandIns {
		fmt.Fprintln(a.stdout, standIn)
	}
}
