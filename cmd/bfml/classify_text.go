package main

import (
	"context"
	"encoding/json"
	"io"
	"slices"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/internal/job"
	"github.com/bfml/bfml/internal/job/text"
)

// textClassifyFlags are the flags of classify that concern texts.
type textClassifyFlags struct {
	text.Classification
	cmd     *cobra.Command
	columns *datasets.TextOptions
}

func addTextClassifyFlags(cmd *cobra.Command) *textClassifyFlags {
	f := &textClassifyFlags{cmd: cmd}
	cmd.Flags().StringArrayVar(&f.Texts, "text", nil, "a text to classify; may be repeated, and is given twice for a pair")
	cmd.Flags().StringVar(&f.PromptDir, "prompt", "", "`folder` of a classifier or soft prompt to apply, from bfml prompt --out or PEFT")
	addTemplateFlags(cmd, &f.Template, &f.Words, &f.Examples, &f.Chat)
	cmd.Flags().BoolVar(&f.Uncalibrated, "no-calibration", false, "do not subtract each word's mean logit over the texts")
	cmd.Flags().IntVar(&f.MaxTokens, "max-tokens", 0, "cut texts to this length (default: as --prompt was tuned, or all that the model takes)")
	f.columns = addTextColumnFlags(cmd)
	return f
}

var textOnlyFlags = []string{"text", "prompt", "template", "words", "examples", "chat", "no-calibration", "max-tokens", "text-column", "label-column"}

// imageFlag returns the name of a typed flag that is for images alone, or "".
func (f *textClassifyFlags) imageFlag() (name string) {
	f.cmd.LocalFlags().VisitAll(func(flag *pflag.Flag) {
		if flag.Changed && !slices.Contains(textOnlyFlags, flag.Name) && !slices.Contains([]string{"model", "data", "json"}, flag.Name) {
			name = flag.Name
		}
	})
	return name
}

// wanted reports whether the command line is about texts.
func (f *textClassifyFlags) wanted(model, data string) bool {
	return slices.ContainsFunc(textOnlyFlags, f.cmd.Flags().Changed) || model == text.Mini || f.imageFlag() == "" && text.IsAbout(model, data)
}

func (f *textClassifyFlags) run(ctx context.Context, a *app, model, data string, asJSON bool) error {
	if name := f.imageFlag(); name != "" {
		return job.Usagef("--%s is for images, but the model, the data or another flag is for texts", name)
	}
	if err := checkTextCounts(f.cmd); err != nil {
		return err
	}
	f.Model, f.Data, f.Columns = model, data, *f.columns
	verdicts, err := text.Classify(ctx, text.Console{Notice: a.notice, Progress: a.stderr}, f.Classification)
	if err != nil {
		return err
	}
	return showText(a, verdicts, asJSON)
}

func showText(a *app, result interface{ Print(io.Writer) }, asJSON bool) error {
	if asJSON {
		return json.NewEncoder(a.stdout).Encode(result)
	}
	result.Print(a.stdout)
	return nil
}
