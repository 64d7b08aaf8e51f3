package main

import (
	"fmt"
	"slices"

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
		Short: "Make a text classifier from labelled texts, or tune a soft prompt",
		Long: `With --data, make the best classifier that the labels allow: a language model fills in a word for each label in
a template, a prompt is tuned without gradients, and a linear head reads the model's features. Validation texts
choose among these, and held-out texts score the one that is kept. --out DIR saves it for "bfml classify --prompt DIR/kept".

Without --data, with a --model that has a classifier head, or with --lf or --method and no --template, run the
paper's experiment: soft tokens before the text. HF is the cross-entropy on --samples texts, and LF on --lf of them.`,
		Example: `  bfml prompt --data my.csv --out run
  bfml prompt --data my.csv --model sentence-transformers/all-MiniLM-L6-v2 --metric f1
  bfml prompt --data reviews.csv --model openai-community/gpt2 --template "{text} It was [MASK]" --words bad,good --examples 4
  bfml prompt --samples 10 --lf 2`,
		Args: cobra.NoArgs,
	}
	var t text.Tuning
	o, flags := &t.Task, cmd.Flags()
	flags.IntVar(&o.Samples, "samples", 10, "texts in HF, balanced over the labels; for a classifier, 8 for each label and at least 32")
	flags.IntVar(&o.LFSamples, "lf", 0, "how many of them are in LF (default 2, or about 8 for a classifier)")
	validation := flags.Int("validation", 0, "other texts that choose what is kept (default: up to 100, or for a classifier 32 to 256)")
	heldout := flags.Int("heldout", 200, "other texts that only score, or 0 for none; for a classifier, up to 400")
	flags.StringVar((*string)(&o.Metric), "metric", "", "what validation chooses by: accuracy, or macro f1 (default: accuracy, or f1 where a label is rare)")
	flags.StringVar(&t.Model, "model", "", "a Hugging Face folder, a Hub name, or mini (default: "+text.BestModel+"; with --template, "+text.MaskedModel+"; for the paper, DistilBERT tuned on SST-2)")
	flags.StringVar(&t.Data, "data", "", "labelled texts: CSV, TSV, JSON Lines, an aclImdb folder or archive, imdb or reviews (default: imdb, or else reviews)")
	columns := addTextColumnFlags(cmd)
	addTemplateFlags(cmd, &o.Template, &o.Words, &o.Examples, &o.Chat)
	flags.IntVar(&o.MaxTokens, "max-tokens", 32, "cut texts to this length, counting [CLS], [SEP] and the template but no prompt or examples; for a classifier, 128 or what an embedder says")
	flags.IntVar(&o.PromptTokens, "prompt-tokens", 0, "the prompt's length (default 1, or the length of --init-words)")
	flags.StringVar(&o.InitialWords, "init-words", "", "start the prompt from these words, not from zero")
	flags.IntVar(&o.Projection, "projection", 0, "tune in a random subspace of this many dimensions")
	flags.StringVar((*string)(&o.Head), "head", "", "the classifier head: checkpoint, fit or random (default: the checkpoint's if it has one, or else fit)")
	flags.IntVar(&o.HeadTexts, "head-texts", 500, "the most texts that --head fit learns from; for a classifier, those that only its head sees")
	flags.Uint64Var(&o.Seed, "sample-seed", 1, "chooses the texts, the projection and a random head, for all trials")
	completeFrom(cmd, "head", string(prompting.CheckpointHead), string(prompting.FittedHead), string(prompting.RandomHead))
	completeFrom(cmd, "metric", string(prompting.Accuracy), string(prompting.MacroF1))
	run := addRunFlags(cmd, optim.Settings{Budget: text.PromptBudget, Subspace: 50, Shrink: 0.99, StepScale: optim.Unit})
	flags.Lookup("method").Usage += fmt.Sprintf("; for a classifier also %s, which is then the default", prompting.Subsets)
	flags.Lookup("budget").Usage += fmt.Sprintf("; %d for small models such as mini, and for a classifier %d, or less above 256 samples", text.SmallModelBudget, text.TemplateBudget)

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
		t.DefaultMethod = !typed("method")
		t.PaperSettings = typed("method") && run.method != string(prompting.Subsets) ||
			slices.ContainsFunc([]string{"lf", "projection", "subspace", "shrink", "max-step", "backtracks", "knots"}, typed)
		run.methods = t.Methods(run.method)
		// The defaults that the flags show are the paper's. The job knows the others.
		for name, value := range map[string]*int{"samples": &o.Samples, "max-tokens": &o.MaxTokens, "head-texts": &o.HeadTexts} {
			if !typed(name) {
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
		"samples": 1, "lf": 1, "heldout": 0, "validation": 0, "max-tokens": 3, "prompt-tokens": 1, "projection": 0, "head-texts": 2, "examples": 0,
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

func addTemplateFlags(cmd *cobra.Command, template *string, words *[]string, examples *int, chat *bool) {
	cmd.Flags().StringVar(template, "template", "", `a sentence for a language model to complete, such as "{text} It was [MASK]."; for a causal model [MASK] ends it`)
	cmd.Flags().StringSliceVar(words, "words", nil, "a word for each label: in the labels' sorted order, or as label=word (default: the labels' names)")
	cmd.Flags().IntVar(examples, "examples", 0, "labelled texts of --data that the template shows before each text")
	cmd.Flags().BoolVar(chat, "chat", false, "put the template in the model's chat form; a last line with [MASK] begins the assistant's answer")
}

func addTextColumnFlags(cmd *cobra.Command) *datasets.TextOptions {
	var columns datasets.TextOptions
	cmd.Flags().StringVar(&columns.TextColumn, "text-column", "", "heading or number of the `column` of --data that holds the texts, or a,b for pairs (default: found by itself)")
	cmd.Flags().StringVar(&columns.LabelColumn, "label-column", "", "the same for the `column` that holds the labels, or none")
	return &columns
}
