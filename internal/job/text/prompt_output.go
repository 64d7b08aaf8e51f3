package text

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/internal/nn/transformer"
	"github.com/bfml/bfml/internal/run/results"
	"github.com/bfml/bfml/internal/store/atomicfile"
	"github.com/bfml/bfml/prompting"
	"github.com/bfml/bfml/weights"
)

const (
	samplesFile, validationFile, heldoutFile = "samples.jsonl", "validation-texts.jsonl", "heldout-texts.jsonl"
	keptDir                                  = "kept"
	// adaptersDir has a folder for each run, where there are several.
	adaptersDir = "adapters"
)

var promptOutputs = func() []string {
	outputs := []string{samplesFile, validationFile, heldoutFile}
	for _, dir := range []string{"", keptDir + "/", adaptersDir + "/*/", adaptersDir + "/*/" + keptDir + "/"} {
		outputs = append(outputs, dir+transformer.AdapterConfigFile, dir+transformer.AdapterWeightsFile, dir+transformer.ClozeFile, dir+transformer.HeadFile)
	}
	return outputs
}()

// save makes dir the adapter of the run with the lowest training loss, and puts the classifier to use in keptDir.
// Held-out scores play no part, so they stay unbiased.
func (t *tuner) save(dir string, document *results.Document) error {
	var errs []error
	saveRun := func(dir string, tuned, kept *results.Run) {
		errs = append(errs, t.task.SaveAdapter(dir, t.model.reference, tuned.Point))
		if kept != nil && kept.HasChosen() {
			errs = append(errs, kept.SaveKept(filepath.Join(dir, keptDir)))
		}
	}
	best := slices.MinFunc(document.Runs, func(a, b results.Run) int { return cmp.Compare(a.Best, b.Best) })
	saveRun(dir, &best, document.RunToUse())
	for i := 0; i < len(document.Runs) && len(document.Runs) > 1; i++ {
		run := &document.Runs[i]
		saveRun(filepath.Join(dir, adaptersDir, fmt.Sprintf("%s-seed%d", run.Method, run.Seed)), run, run)
	}
	setup := &t.task.Setup
	for name, texts := range map[string][]datasets.Text{samplesFile: setup.Samples, validationFile: setup.ValidationSet, heldoutFile: setup.HeldoutSet} {
		if len(texts) > 0 {
			errs = append(errs, saveTexts(filepath.Join(dir, name), texts, setup.Columns))
		}
	}
	if t.model.name == Mini && !t.Task.Best {
		errs = append(errs, saveMini(filepath.Join(dir, Mini)))
		t.console.Notice(fmt.Sprintf("PEFT cannot load a model by the name %s: load it from the folder %s", Mini, filepath.Join(dir, Mini)))
	}
	if !t.Task.Best && setup.Head != prompting.CheckpointHead && len(setup.Labels) != cmp.Or(len(t.model.Labels()), 2) {
		t.console.Notice(fmt.Sprintf("For PEFT, load the base model with num_labels=%d and ignore_mismatched_sizes=True", len(setup.Labels)))
	}
	return errors.Join(errs...)
}

func saveTexts(path string, texts []datasets.Text, columns []string) error {
	if columns == nil {
		columns = []string{"text"}
	}
	return atomicfile.Write(path, func(w io.Writer) error {
		lines := json.NewEncoder(w)
		for _, text := range texts {
			fields := map[string]string{"label": text.Label}
			for i, part := range text.Parts() {
				fields[columns[i]] = part
			}
			if err := lines.Encode(fields); err != nil {
				return err
			}
		}
		return nil
	})
}

// saveMini leaves alone what is there, which may be a model of the user's.
func saveMini(dir string) error {
	folder, err := weights.MiniFolder()
	if _, statErr := os.Stat(dir); err != nil || !errors.Is(statErr, fs.ErrNotExist) {
		return err
	}
	return os.CopyFS(dir, folder)
}
