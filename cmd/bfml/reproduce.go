package main

import (
	"bytes"
	"context"
	"encoding/json"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/bfml/bfml/internal/job/reproduce"
	"github.com/bfml/bfml/internal/run/results"
)

func init() { register(newReproduceCommand) }

type reproduceCommand struct {
	app          *app
	options      reproduce.Options
	json, resume bool
}

func newReproduceCommand(a *app) *cobra.Command {
	c := &reproduceCommand{app: a}
	cmd := &cobra.Command{
		Use:   "reproduce [EXPERIMENT...]",
		Short: "Rerun the paper's experiments beside its tables",
		Long: `Rerun the paper's experiments (worst, krr, attack, prompt; all by default) and
print our figure beside each of its table cells. Where the paper's data or model
cannot be had, a stand-in is used and named under the table.`,
		Example: `  bfml reproduce --quick
  bfml reproduce worst krr --data cal_housing.data --out paper`,
		ValidArgs: reproduce.Experiments,
		Args:      cobra.OnlyValidArgs,
		RunE:      c.run,
	}
	flags := cmd.Flags()
	flags.BoolVar(&c.options.Quick, "quick", false, "2 trials, and the built-in model for prompts: a few minutes")
	flags.IntVar(&c.options.Trials, "trials", reproduce.PaperTrials, "runs behind each figure")
	flags.StringVar(&c.options.California, "data", "", "a `file` of California housing (default: the cached or downloaded one)")
	flags.StringVar(&c.options.Out, "out", "", "`folder` for every run, the tables and a report with the figures")
	flags.BoolVar(&c.resume, "resume", false, "continue the runs in --out")
	flags.BoolVar(&c.json, "json", false, "print the tables as one JSON object")
	return cmd
}

func (c *reproduceCommand) run(cmd *cobra.Command, only []string) error {
	if err := checkPositive(cmd, "trials"); err != nil {
		return err
	}
	if !cmd.Flags().Changed("trials") {
		c.options.Trials = 0
	}
	c.options.Only, c.options.Run = only, c.runOne
	c.options.Finished = func(table reproduce.Table) {
		if !c.json {
			table.Print(c.app.stdout)
		}
	}
	tables, err := c.options.All(cmd.Context())
	if err != nil || !c.json {
		return err
	}
	return tables.WriteJSON(c.app.stdout)
}

// runOne runs a command line as a user would type it, and shows it.
func (c *reproduceCommand) runOne(ctx context.Context, folder string, args []string) (*results.Document, error) {
	c.app.notice("bfml " + strings.Join(args, " "))
	args = append(slices.Clone(args), "--json", "--threads", strconv.Itoa(c.app.threads), "--resume="+strconv.FormatBool(c.resume))
	if folder != "" {
		args = append(args, "--out", folder)
	}
	var printed bytes.Buffer
	if err := runCommandLine(ctx, args, &printed, c.app.stderr); err != nil {
		return nil, err
	}
	var document results.Document
	return &document, json.Unmarshal(printed.Bytes(), &document)
}
