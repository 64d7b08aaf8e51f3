package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/internal/job"
	"github.com/bfml/bfml/internal/job/text"
	"github.com/bfml/bfml/optim"
	"github.com/bfml/bfml/prompting"
)

func init() { register(newPromptCommand) }

func newPromptCommand(a *app) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "prompt",
		Short: "Tune a soft prompt for a language model, without its gradients",
		Long: `Tune a soft prompt for DistilBERT, BERT or RoBERTa.
HF is the mean cross-entropy on --samples texts, and LF the same on --lf of them.
With --template a masked language model fills in a word for each label, and the defaults aim at accuracy.
Without one, soft tokens go before the text of a classifier, as in the paper.

A few samples overfit, so --validation texts choose which prompt to keep, if any, and held-out texts score it.
--out DIR saves it in DIR/kept, which "bfml classify --prompt" applies.`,
		Example: `  bfml prompt --data news.csv --template "[MASK] news: {text}" --words world,sports,business,technology --out run
  bfml prompt --model FacebookAI/roberta-base --data reviews.csv --template "{text} It was [MASK]." --words bad,good
  bfml prompt --samples 10 --lf 2
  bfml prompt --model mini --data reviews --method auto,bf-ssd --out run`,
		Args: cobra.NoArgs,
	}
	var t text.Tuning
	o, flags := &t.Task, cmd.Flags()
	flags.IntVar(&o.Samples, "samples", 10, "texts in HF, balanced over the labels; with --template, 8 for each label and at least 32")
	flags.IntVar(&o.LFSamples, "lf", 0, "how many of them are in LF (default 2, or about 8 with --template)")
	validation := flags.Int("validation", 0, "other texts that choose which prompt is kept (default: up to 100, or with --template as many as --samples, from 32 to 128)")
	heldout := flags.Int("heldout", 200, "other texts to score the prompt on, or 0 for none; with --template, 400")
	flags.StringVar(&t.Model, "model", "", "a Hugging Face folder, a Hub name, or mini (default: DistilBERT tuned on SST-2, or else mini; with --template, "+text.MaskedModel+")")
	flags.StringVar(&t.Data, "data", "", "labelled texts: CSV, TSV, JSON Lines, an aclImdb folder or archive, imdb or reviews (default: imdb, or else reviews)")
	columns := addTextColumnFlags(cmd)
	addTemplateFlags(cmd, &o.Template, &o.Words)
	flags.IntVar(&o.MaxTokens, "max-tokens", 32, "cut texts to this length, counting [CLS], [SEP] and the template but not the prompt; with --template, 128")
	flags.IntVar(&o.PromptTokens, "prompt-tokens", 0, "the prompt's length (default 1, or the length of --init-words)")
	flags.StringVar(&o.InitialWords, "init-words", "", "start the prompt from these words, not from zero")
	flags.IntVar(&o.Projection, "projection", 0, "tune in a random subspace of this many dimensions")
	flags.StringVar((*string)(&o.Head), "head", "", "the classifier head: checkpoint, fit or random (default: the checkpoint's if it has one, or else fit)")
	flags.IntVar(&o.HeadTexts, "head-texts", 500, "the most texts that --head fit learns from")
	flags.Uint64Var(&o.Seed, "sample-seed", 1, "chooses the texts, the projection and a random head, for all trials")
	completeFrom(cmd, "head", string(prompting.CheckpointHead), string(prompting.FittedHead), string(prompting.RandomHead))
	run := addRunFlags(cmd, optim.Settings{Budget: text.PromptBudget, Subspace: 50, Shrink: 0.99, StepScale: optim.Unit})
	flags.Lookup("method").Usage += fmt.Sprintf("; with --template also %s, which is then the default", prompting.Subsets)
	flags.Lookup("budget").Usage += fmt.Sprintf("; %d for small models such as mini, and with --template %d, or less above 256 samples", text.SmallModelBudget, text.TemplateBudget)

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if err := checkTextCounts(cmd); err != nil {
			return err
		}
		typed := flags.Changed
		if t.Columns, t.DefaultBudget = *columns, !typed("budget"); typed("heldout") {
			t.Heldout = heldout
		}
		if typed("validation") {
			t.Validation = validation
		}
		all, usual := t.Methods()
		if run.methods = all; !typed("method") {
			run.method = string(usual)
		}
		// The defaults that the flags show are the paper's. The job knows a template's.
		for name, value := range map[string]*int{"samples": &o.Samples, "max-tokens": &o.MaxTokens} {
			if o.Template != "" && !typed(name) {
				*value = 0
			}
		}
		return run.run(a, func(options job.Options) (*job.Result, error) { return text.Prompt(cmd.Context(), options, t) })
	}
	return cmd
}

// checkTextCounts refuses typed counts that are too low, since to a job zero means the default.
func checkTextCounts(cmd *cobra.Command) error {
	for name, least := range map[string]int{
		"samples": 1, "lf": 1, "heldout": 0, "validation": 0, "max-tokens": 3, "prompt-tokens": 1, "projection": 0, "head-texts": 2,
	} {
		if value, err := cmd.Flags().GetInt(name); err == nil && cmd.Flags().Changed(name) && value < least {
			return job.Usagef("--%s must be at least %d, not %d", name, least, value)
		}
	}
	if template := cmd.Flags().Lookup("template"); template.Changed && template.Value.String() == "" {
		return job.Usagef("--template is empty")
	}
	return nil
}

func addTemplateFlags(cmd *cobra.Command, template *string, words *[]string) {
	cmd.Flags().StringVar(template, "template", "", `a sentence for a masked language model to complete, such as "{text} It was [MASK]."`)
	cmd.Flags().StringSliceVar(words, "words", nil, "a word for each label: in the labels' sorted order, or as label=word (default: the labels' names)")
}

func addTextColumnFlags(cmd *cobra.Command) *datasets.TextOptions {
	var columns datasets.TextOptions
	cmd.Flags().StringVar(&columns.TextColumn, "text-column", "", "heading or number of the `column` of --data that holds the texts (default: found by itself)")
	cmd.Flags().StringVar(&columns.LabelColumn, "label-column", "", "the same for the `column` that holds the labels, or none")
	return &columns
}
