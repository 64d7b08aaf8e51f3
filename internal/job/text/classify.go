package text

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/internal/format/pixelfile"
	"github.com/bfml/bfml/internal/job"
	"github.com/bfml/bfml/internal/nn/tokenizer"
	"github.com/bfml/bfml/internal/nn/transformer"
	"github.com/bfml/bfml/internal/run/progress"
	"github.com/bfml/bfml/internal/run/results"
	"github.com/bfml/bfml/internal/store/hub"
	"github.com/bfml/bfml/prompting"
)

// Classification is what Classify takes. It needs either Texts or Data, or both where Data gives examples.
type Classification struct {
	Model, Data string
	Columns     datasets.TextOptions
	Texts       []string
	// PromptDir is the folder of an adapter.
	PromptDir string
	MaxTokens int
	// Template and Words are as in [prompting.Options]. A template is calibrated on the texts, unless they are few or Uncalibrated is set.
	Template     string
	Words        []string
	Uncalibrated bool
	// Examples is how many of Data's texts the template shows first. They are not classified.
	Examples int
	Chat     bool
}

// IsAbout guesses from the names of a model and of data that they are for texts. Text models are folders or Hub names.
func IsAbout(model, data string) bool {
	if model == Mini || data == IMDb || data == Reviews {
		return true
	}
	if info, err := os.Stat(model); err == nil {
		return info.IsDir()
	}
	if model == "" {
		unpacked := data
		if hasExtension(data, ".gz", ".zip", ".bz2") {
			unpacked = strings.TrimSuffix(data, filepath.Ext(data))
		}
		isTable := hasExtension(unpacked, ".csv", ".tsv", ".txt", ".xlsx", ".json", ".jsonl", ".arff")
		return isTable && !pixelfile.IsTable(data) || strings.HasPrefix(filepath.Base(data), "aclImdb")
	}
	return hub.IsName(model) && !hasExtension(model, ".onnx", ".safetensors")
}

func hasExtension(name string, extensions ...string) bool {
	return slices.Contains(extensions, strings.ToLower(filepath.Ext(name)))
}

func (o *Classification) validate() error {
	switch {
	case o.Examples > 0 && o.Data == "":
		return errors.New("--examples takes labelled texts from --data")
	case (len(o.Texts) == 0) == (o.Data == "") && o.Examples == 0:
		return errors.New("give the texts to classify by either --text or --data")
	case o.Template == "" && (len(o.Words) > 0 || o.Uncalibrated || o.Examples > 0 || o.Chat):
		return errors.New("--words, --examples, --chat and --no-calibration need --template")
	case o.Template == "":
		return nil
	case o.PromptDir != "":
		return errors.New("--prompt brings its own template or head: leave out --template and --words")
	case strings.Count(o.Template, "{") > 1 || strings.Contains(o.Columns.TextColumn, ","):
		return nil // only the texts can tell the names of a pair
	}
	_, err := tokenizer.Placeholders(o.Template, nil)
	return err
}

// Classify runs a text classifier.
func Classify(ctx context.Context, c Console, o Classification) (*Verdicts, error) {
	if err := o.validate(); err != nil {
		return nil, job.UsageError{Err: err}
	}
	model, adapter, err := o.openModel(ctx, c)
	if err != nil {
		return nil, err
	}
	v := &Verdicts{Format: results.Format, Model: model.name, Data: results.Name(o.Data), StandIns: model.standIns}
	input, err := o.openTexts(ctx, c, v, adapter)
	if err != nil {
		return nil, err
	}
	if o.Template != "" {
		template := prompting.Template{Text: o.Template, Words: o.Words, Labels: input.labels, Columns: input.columns, Examples: input.examples, Chat: o.Chat}
		if adapter, err = template.Adapter(model.TextClassifier); err != nil {
			return nil, fmt.Errorf("%s: %w", model.name, err)
		}
	}
	if v.Labels = adapter.Labels(); len(v.Labels) == 0 {
		return nil, fmt.Errorf("%s has no classifier head for texts: give --template and --words, or fit a head with bfml prompt --data FILE --out DIR and give --prompt DIR/%s", model.name, keptDir)
	}
	room := model.MaxTokens() - len(adapter.Prompt)/model.Width()
	v.MaxTokens = max(min(cmp.Or(o.MaxTokens, adapter.MaxTokens, room), room), 3)
	if o.MaxTokens > 0 && (o.Examples > 0 || o.Chat) {
		v.MaxTokens = min(v.MaxTokens+o.addedTokens(model, adapter, input), room)
	}
	if network := (*transformer.Checkpoint)(adapter.Model).Network(); o.ownHead() {
		v.MultiLabel, v.Regression = network.MultiLabel, network.Regression
	}
	if err := v.classify(ctx, c, adapter, o.calibrates(c, len(v.texts), len(v.Labels))); err != nil {
		return nil, err
	}
	if v.Truncated > 0 {
		c.Notice(fmt.Sprintf("%d of %d texts were cut to %d tokens; --max-tokens goes up to %d.", v.Truncated, len(v.texts), v.MaxTokens, room))
	}
	return v, nil
}

// ownHead reports whether the logits are those of the model's head or a PEFT adapter's.
func (o *Classification) ownHead() bool {
	if o.PromptDir == "" {
		return o.Template == ""
	}
	_, err := transformer.ReadSaved(o.PromptDir)
	return err != nil
}

// addedTokens counts those of the examples and the chat, which come on top of --max-tokens.
func (o *Classification) addedTokens(model namedModel, adapter *prompting.Adapter, input classifyInput) int {
	bare, err := model.checkpoint().Tokenizer().Template(o.Template, input.columns, model.checkpoint().Network().Causal())
	if err != nil {
		return 0 // the adapter was made of the same template
	}
	ids, _, _ := adapter.Tokenize("", model.MaxTokens())
	return max(len(ids)-bare.Len(), 0)
}

func (o *Classification) calibrates(c Console, texts, labels int) bool {
	const perLabel = 8
	switch {
	case o.Template == "" || o.Uncalibrated:
		return false
	case texts < perLabel*labels:
		c.Notice(fmt.Sprintf("The template is not calibrated, which takes %d texts. bfml prompt --out saves a calibration for single texts.", perLabel*labels))
		return false
	}
	c.Notice(fmt.Sprintf("The template is calibrated on these %d texts, without their labels. If some labels are much rarer than others, add --no-calibration.", texts))
	return true
}

// openModel returns the model with its adapter, which is empty without a PromptDir.
func (o *Classification) openModel(ctx context.Context, c Console) (model namedModel, adapter *prompting.Adapter, err error) {
	if o.PromptDir == "" {
		model, err = openModel(ctx, c, modelFor(o.Model, o.Template), hub.DefaultModel)
		return model, &prompting.Adapter{Model: model.TextClassifier}, err
	}
	base, err := transformer.AdapterBaseModel(o.PromptDir)
	if err != nil {
		return model, nil, err
	}
	if cmp.Or(o.Model, base) == "" {
		return model, nil, fmt.Errorf("%s does not name its base model: give --model", o.PromptDir)
	}
	if model, err = openModel(ctx, c, cmp.Or(o.Model, base), ""); err != nil {
		return model, nil, err
	}
	if adapter, err = prompting.LoadAdapter(o.PromptDir, model.TextClassifier); err != nil {
		return model, nil, err
	}
	if adapter.OtherWeights {
		c.Notice(fmt.Sprintf("The prompt in %s was tuned on other weights than those of %s, and may not suit them.", o.PromptDir, model.name))
	} else if !adapter.SameWeights && base != "" && shortName(base) != shortName(model.reference) {
		c.Notice(fmt.Sprintf("The prompt in %s was tuned on %q, and may not suit %s.", o.PromptDir, base, model.name))
	}
	return model, adapter, nil
}

// shortName is what a model's Hub names, its folder and its snapshots in the Hub's cache have in common.
func shortName(reference string) string {
	reference, _, _ = strings.Cut(filepath.ToSlash(reference), "@")
	if repo, _, found := strings.Cut(reference, "/snapshots/"); found {
		reference = strings.ReplaceAll(repo, "--", "/")
	}
	return path.Base(reference)
}

func (v *Verdicts) classify(ctx context.Context, c Console, adapter *prompting.Adapter, calibrate bool) (err error) {
	var classes []int
	if v.texts[0].Label != "" && !v.Regression {
		if classes, err = classesOf(v.texts, v.Labels); err != nil {
			return fmt.Errorf("%s: %w", *v.Data, err)
		}
	}
	meter := progress.New(c.Progress, "classify", float64(len(v.texts)))
	defer meter.Close()
	const textsPerReport = 64
	var all []float32
	for part := range slices.Chunk(v.texts, textsPerReport) {
		ids := make([][]int32, len(part))
		for i, text := range part {
			var truncated bool
			if ids[i], truncated, err = adapter.Tokenize(text.Body, v.MaxTokens); err != nil {
				return err
			} else if truncated {
				v.Truncated++
			}
			v.Results = append(v.Results, Verdict{IDs: tokenizer.Unmarked(ids[i])})
		}
		logits, err := adapter.Logits(ctx, ids)
		if err != nil {
			return err
		}
		if slices.ContainsFunc(logits, func(logit float32) bool { return logit-logit != 0 }) {
			return errors.New("the logits are not finite: the weights of the model or prompt are damaged")
		}
		all = append(all, logits...)
		meter.Set(float64(len(v.Results)), "")
	}
	if calibrate {
		calibration := transformer.Calibrate(all, len(v.Labels), 1)
		calibration.Apply(all)
		v.Means = calibration.Means
	}
	v.judge(all, classes)
	return nil
}
