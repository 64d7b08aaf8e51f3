package text

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"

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
		outputs = append(outputs, dir+transformer.AdapterConfigFile, dir+transformer.AdapterWeightsFile, dir+transformer.ClozeFile)
	}
	return outputs
}()

// save makes dir the adapter of the run with the lowest training loss, and puts the prompt to use in keptDir.
// Held-out scores play no part, so they stay unbiased.
func (t *tuner) save(dir string, document *results.Document) error {
	var errs []error
	saveRun := func(dir string, tuned, kept *results.Run) {
		errs = append(errs, t.task.SaveAdapter(dir, t.model.reference, tuned.Point))
		if kept != nil && kept.HasChosen() {
			errs = append(errs, t.task.SaveAdapter(filepath.Join(dir, keptDir), t.model.reference, kept.KeptPoint))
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
			errs = append(errs, saveTexts(filepath.Join(dir, name), texts))
		}
	}
	if t.model.name == Mini {
		errs = append(errs, saveMini(filepath.Join(dir, Mini)))
		t.console.Notice(fmt.Sprintf("PEFT cannot load a model by the name %s: load it from the folder %s", Mini, filepath.Join(dir, Mini)))
	}
	if t.Task.Template == "" && setup.Head != prompting.CheckpointHead && len(setup.Labels) != cmp.Or(len(t.model.Labels()), 2) {
		t.console.Notice(fmt.Sprintf("For PEFT, load the base model with num_labels=%d and ignore_mismatched_sizes=True", len(setup.Labels)))
	}
	return errors.Join(errs...)
}

func saveTexts(path string, texts []datasets.Text) error {
	return atomicfile.Write(path, func(w io.Writer) error {
		lines := json.NewEncoder(w)
		for _, text := range texts {
			if err := lines.Encode(map[string]string{"text": text.Body, "label": text.Label}); err != nil {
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

func printTuning(w io.Writer, document *results.Document, out string) {
	document.Print(w)
	p := &document.Problem
	fmt.Fprintln(w)
	document.PromptScores().Print(w)
	fmt.Fprintf(w, "\nModel %s, data %s. Texts: %d in HF, %d of them in LF, %d held out.\n", *p.Model, *p.Data, p.Samples, p.LFSamples, p.HeldoutTexts)
	if p.TruncatedTexts > 0 {
		fmt.Fprintf(w, "%d of the %d texts were cut to %d tokens; see --max-tokens.\n", p.TruncatedTexts, p.Samples+p.HeldoutTexts, p.MaxTokens)
	}
	switch prompting.Head(p.Head) {
	case prompting.FittedHead:
		fmt.Fprintf(w, "The classifier head was fitted to the frozen features of %d other texts, once without a prompt and once with the untuned one.\n", p.HeadTexts)
	case prompting.RandomHead:
		fmt.Fprintln(w, "The classifier head is random and untrained.")
	case prompting.CheckpointHead:
	default:
		fmt.Fprintf(w, "Template %q with %s, calibrated on the samples.\n", p.Template, describeWords(p.Labels, p.Words))
	}
	fmt.Fprintf(w, "%d labelled texts were used in all, %d of them for validation. Held-out texts chose nothing.\n", p.LabelledTexts, p.ValidationTexts)
	if run := document.RunToUse(); run != nil {
		fmt.Fprintln(w, advice(p, run, out))
	}
}

func describeWords(labels, words []string) string {
	pairs := make([]string, len(words))
	for i, word := range words {
		pairs[i] = labels[i] + "=" + word
	}
	return fmt.Sprintf("the words %q", strings.Join(pairs, ","))
}

// advice is the last line: which prompt to use.
func advice(p *results.Problem, run *results.Run, out string) string {
	where := " Add --out to save it."
	if out != "" {
		where = fmt.Sprintf(" It is in %s, for bfml classify --prompt.", filepath.Join(out, keptDir))
	}
	if !run.Tuned {
		alone := "the model without a prompt."
		if p.Template != "" {
			alone = "the calibrated template alone." + where
		} else if p.Head != string(prompting.CheckpointHead) {
			alone = "the new head without a prompt." + where
		}
		if p.ValidationTexts == 0 {
			return "No validation texts could show that tuning helped (see --validation): use " + alone
		}
		return fmt.Sprintf("Tuning did not help, as far as %d validation texts can tell: use %s", p.ValidationTexts, alone)
	}
	line := fmt.Sprintf("Use the kept prompt, from %s at cost %.0f", run.Method, float64(run.KeptCost))
	if p.ValidationTexts == 0 {
		line += ", which no validation texts have checked"
	}
	if gain := run.HeldoutAccuracyKept - p.HeldoutAccuracyNoPrompt; !math.IsNaN(float64(run.HeldoutGainError)) {
		line += fmt.Sprintf(": %+.1f points of held-out accuracy over no prompt, with a standard error of %.1f", 100*gain, 100*run.HeldoutGainError)
	}
	return line + "." + where
}
