package main

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"path/filepath"
	"slices"

	"github.com/bfml/bfml/internal/nn/bert"
	"github.com/bfml/bfml/internal/run/results"
	"github.com/bfml/bfml/internal/store/atomicfile"
	"github.com/bfml/bfml/prompting"
)

const (
	promptSamplesFile = "samples.jsonl"
	// adaptersDir has a folder for each run, where there are several.
	adaptersDir = "adapters"
)

var promptOutputs = []string{
	bert.AdapterConfigFile, bert.AdapterWeightsFile, promptSamplesFile,
	adaptersDir + "/*/" + bert.AdapterConfigFile, adaptersDir + "/*/" + bert.AdapterWeightsFile,
}

// save makes dir the adapter of the run with the lowest training loss. Held-out scores play no part, so they stay unbiased.
func (c *promptCommand) save(dir string, document *results.Document) error {
	best := slices.MinFunc(document.Runs, func(a, b results.Run) int { return cmp.Compare(a.Best, b.Best) })
	if err := c.task.SaveAdapter(dir, c.model.reference, best.Point); err != nil {
		return err
	}
	for i := 0; i < len(document.Runs) && len(document.Runs) > 1; i++ {
		run := &document.Runs[i]
		runDir := filepath.Join(dir, adaptersDir, fmt.Sprintf("%s-seed%d", run.Method, run.Seed))
		if err := c.task.SaveAdapter(runDir, c.model.reference, run.Point); err != nil {
			return err
		}
	}
	return atomicfile.Write(filepath.Join(dir, promptSamplesFile), func(w io.Writer) error {
		lines := json.NewEncoder(w)
		for _, text := range c.task.Setup.Samples {
			if err := lines.Encode(map[string]string{"text": text.Body, "label": text.Label}); err != nil {
				return err
			}
		}
		return nil
	})
}

func printPromptResult(w io.Writer, document *results.Document) {
	printComparison(w, document)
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
	}
}
