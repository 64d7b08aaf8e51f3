package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/internal/format/table"
	"github.com/bfml/bfml/internal/nn/bert"
	"github.com/bfml/bfml/internal/nn/softmax"
	"github.com/bfml/bfml/internal/remote/program"
	"github.com/bfml/bfml/internal/run/progress"
	"github.com/bfml/bfml/internal/run/results"
	"github.com/bfml/bfml/internal/store/hub"
	"github.com/bfml/bfml/prompting"
)

// textClassifyFlags are the flags of classify that concern texts.
type textClassifyFlags struct {
	cmd       *cobra.Command
	texts     []string
	promptDir string
	maxTokens int
	columns   *datasets.TextOptions
}

func addTextClassifyFlags(cmd *cobra.Command) *textClassifyFlags {
	f := &textClassifyFlags{cmd: cmd}
	cmd.Flags().StringArrayVar(&f.texts, "text", nil, "a text to classify; may be repeated")
	cmd.Flags().StringVar(&f.promptDir, "prompt", "", "`folder` of a soft prompt to apply, from bfml prompt --out or PEFT")
	cmd.Flags().IntVar(&f.maxTokens, "max-tokens", 0, "cut texts to this length (default: as --prompt was tuned, or all that the model takes)")
	f.columns = addTextColumnFlags(cmd)
	return f
}

var textOnlyFlags = []string{"text", "prompt", "max-tokens", "text-column", "label-column"}

// wanted reports whether the command line is about texts. Text models are folders or Hub names, and image models are files.
func (f *textClassifyFlags) wanted(model, data string) bool {
	if slices.ContainsFunc(textOnlyFlags, f.cmd.Flags().Changed) || model == miniName || data == imdbName || data == reviewsName {
		return true
	}
	if info, err := os.Stat(model); err == nil {
		return info.IsDir()
	}
	if model == "" {
		return hasExtension(data, ".csv", ".tsv", ".txt", ".xlsx", ".json", ".jsonl") || strings.HasPrefix(filepath.Base(data), "aclImdb")
	}
	return hub.IsName(model) && !hasExtension(model, ".onnx", ".safetensors")
}

func hasExtension(path string, extensions ...string) bool {
	return slices.Contains(extensions, strings.ToLower(filepath.Ext(path)))
}

func (f *textClassifyFlags) validate(dataName string) (err error) {
	f.cmd.LocalFlags().VisitAll(func(flag *pflag.Flag) {
		if flag.Changed && !slices.Contains(textOnlyFlags, flag.Name) && !slices.Contains([]string{"model", "data", "json"}, flag.Name) {
			err = fmt.Errorf("--%s is for images, but the model, the data or another flag is for texts", flag.Name)
		}
	})
	switch {
	case err != nil:
		return err
	case (len(f.texts) == 0) == (dataName == ""):
		return errors.New("give the texts to classify by either --text or --data")
	case f.cmd.Flags().Changed("max-tokens") && f.maxTokens < 3:
		return fmt.Errorf("--max-tokens must be at least 3, not %d", f.maxTokens)
	}
	return nil
}

// textVerdicts is what classify prints for texts.
type textVerdicts struct {
	Format    int           `json:"format"`
	Model     string        `json:"model"`
	Data      *string       `json:"data"`
	StandIns  []string      `json:"stand_ins,omitempty"`
	Labels    []string      `json:"class_names"`
	MaxTokens int           `json:"max_tokens"`
	Truncated int           `json:"truncated_texts"`
	Accuracy  *float64      `json:"accuracy,omitempty"`
	Loss      *float64      `json:"loss,omitempty"`
	Results   []textVerdict `json:"results"`
}

type textVerdict struct {
	Label     int       `json:"label"`
	Name      string    `json:"name"`
	TrueLabel *int      `json:"true_label,omitempty"`
	Logits    []float32 `json:"logits"`
	IDs       []int32   `json:"ids"`
}

func (f *textClassifyFlags) run(ctx context.Context, a *app, modelName, dataName string, asJSON bool) error {
	if err := f.validate(dataName); err != nil {
		return usageError{err}
	}
	model, adapter, err := f.openModel(ctx, a, modelName)
	if err != nil {
		return err
	}
	v := &textVerdicts{Format: results.Format, Model: model.name, Data: results.Name(dataName), StandIns: model.standIns, Labels: adapter.Model.Labels()}
	texts, err := f.openTexts(ctx, a, dataName, v)
	if err != nil {
		return err
	}
	room := model.MaxTokens() - len(adapter.Prompt)/model.Width()
	v.MaxTokens = max(min(cmp.Or(f.maxTokens, adapter.MaxTokens, room), room), 2)
	if err := v.classify(ctx, a, adapter, texts); err != nil {
		return err
	}
	if v.Truncated > 0 {
		a.notice(fmt.Sprintf("%d of %d texts were cut to %d tokens; --max-tokens goes up to %d.", v.Truncated, len(texts), v.MaxTokens, room))
	}
	if asJSON {
		return json.NewEncoder(a.stdout).Encode(v)
	}
	v.print(a.stdout, texts)
	return nil
}

// openModel returns the model with its adapter, which is empty without --prompt.
func (f *textClassifyFlags) openModel(ctx context.Context, a *app, name string) (model textModel, adapter *prompting.Adapter, err error) {
	if f.promptDir != "" {
		base, err := bert.AdapterBaseModel(f.promptDir)
		if err != nil {
			return model, nil, err
		}
		if name = cmp.Or(name, base); name == "" {
			return model, nil, fmt.Errorf("%s does not name its base model: give --model", f.promptDir)
		}
	}
	if model, err = openTextModel(ctx, a, name); err != nil {
		return model, nil, err
	}
	adapter = &prompting.Adapter{Model: model.TextClassifier}
	if f.promptDir != "" {
		if adapter, err = prompting.LoadAdapter(f.promptDir, model.TextClassifier); err != nil {
			return model, nil, err
		}
	}
	if adapter.OtherWeights {
		a.notice(fmt.Sprintf("The prompt in %s was tuned on other weights than those of %s, and may not suit them.", f.promptDir, model.name))
	}
	if len(adapter.Model.Labels()) == 0 {
		err = fmt.Errorf("%s has no classifier head: fit one with bfml prompt --out DIR, then give --prompt DIR", model.name)
	}
	return model, adapter, err
}

func (f *textClassifyFlags) openTexts(ctx context.Context, a *app, dataName string, v *textVerdicts) ([]datasets.Text, error) {
	if dataName == "" {
		texts := make([]datasets.Text, len(f.texts))
		for i, body := range f.texts {
			texts[i].Body = body
		}
		return texts, nil
	}
	data, err := openTextData(ctx, a, dataName, *f.columns)
	if err != nil {
		return nil, err
	}
	v.StandIns = append(v.StandIns, data.standIns...)
	if len(data.Test) == 0 {
		return data.Train, nil
	}
	a.notice(fmt.Sprintf("%s: classifying the %d texts of its test split", dataName, len(data.Test)))
	return data.Test, nil
}

func (v *textVerdicts) classify(ctx context.Context, a *app, adapter *prompting.Adapter, texts []datasets.Text) (err error) {
	var classes []int
	if texts[0].Label != "" {
		if classes, err = classesOf(texts, v.Labels); err != nil {
			return fmt.Errorf("%s: %w", *v.Data, err)
		}
	}
	meter := progress.New(a.stderr, "classify", float64(len(texts)))
	defer meter.Close()
	const textsPerReport = 64
	var all []float32
	for part := range slices.Chunk(texts, textsPerReport) {
		ids := make([][]int32, len(part))
		for i, text := range part {
			var truncated bool
			if ids[i], truncated = adapter.Model.Tokenize(text.Body, v.MaxTokens); truncated {
				v.Truncated++
			}
		}
		logits, err := adapter.Model.Logits(ctx, adapter.Prompt, ids)
		if err != nil {
			return err
		}
		if slices.ContainsFunc(logits, func(logit float32) bool { return logit-logit != 0 }) {
			return errors.New("the logits are not finite: the weights of the model or prompt are damaged")
		}
		for i := range part {
			row := logits[i*len(v.Labels):][:len(v.Labels)]
			label := softmax.Top(row)
			v.Results = append(v.Results, textVerdict{Label: label, Name: v.Labels[label], Logits: row, IDs: ids[i]})
		}
		all = append(all, logits...)
		meter.Set(float64(len(v.Results)), "")
	}
	for i := range classes {
		v.Results[i].TrueLabel = &classes[i]
	}
	if classes != nil {
		v.Accuracy, v.Loss = new(bert.Accuracy(all, classes)), new(bert.MeanCrossEntropy(all, classes))
	}
	return nil
}

// print lists every text, unless they are many and their labels are known.
func (v *textVerdicts) print(w io.Writer, texts []datasets.Text) {
	const maxScoredRows = 20
	if v.Accuracy == nil || len(texts) <= maxScoredRows {
		rows := results.Table{Header: []string{"label", "probability", "text"}}
		if v.Accuracy != nil {
			rows.Header = slices.Insert(rows.Header, 2, "true label")
		}
		for i, r := range v.Results {
			confidence := fmt.Sprintf("%.3f", softmax.Probability(r.Logits, r.Label))
			if len(r.Logits) == 1 {
				// One output is a regression, and has no probability.
				rows.Header[1], confidence = "score", fmt.Sprint(r.Logits[0])
			}
			row := []string{program.Printable(r.Name), confidence}
			if r.TrueLabel != nil {
				row = append(row, program.Printable(v.Labels[*r.TrueLabel]))
			}
			rows.Rows = append(rows.Rows, append(row, table.Quote(texts[i].Body)))
		}
		rows.Print(w)
	}
	if v.Accuracy != nil {
		fmt.Fprintf(w, "Accuracy %.2f%% and loss %.6g on %d texts.\n", 100**v.Accuracy, *v.Loss, len(texts))
	}
	for _, standIn := range v.StandIns {
		fmt.Fprintln(w, standIn)
	}
}
