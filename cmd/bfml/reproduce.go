package main

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/bfml/bfml/internal/job/reproduce"
	"github.com/bfml/bfml/internal/run/chart"
	"github.com/bfml/bfml/internal/run/report"
	"github.com/bfml/bfml/internal/run/results"
	"github.com/bfml/bfml/internal/store/atomicfile"
)

func init() { register(newReproduceCommand) }

const (
	paperTrials = 10
	quickTrials = 2
	tablesFile  = "tables.json"
)

type reproduceCommand struct {
	app          *app
	options      reproduce.Options
	out          string
	json, resume bool
	folders      []string
}

// reproduction is what --json prints.
type reproduction struct {
	Format int               `json:"format"`
	Tables []reproduce.Table `json:"tables"`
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
	flags.IntVar(&c.options.Trials, "trials", paperTrials, "runs behind each figure")
	flags.StringVar(&c.options.California, "data", "", "a `file` of California housing (default: the cached or downloaded one)")
	flags.StringVar(&c.out, "out", "", "`folder` for every run, the tables and a report with the figures")
	flags.BoolVar(&c.resume, "resume", false, "continue the runs in --out")
	flags.BoolVar(&c.json, "json", false, "print the tables as one JSON object")
	return cmd
}

func (c *reproduceCommand) run(cmd *cobra.Command, only []string) error {
	if c.options.Quick && !cmd.Flags().Changed("trials") {
		c.options.Trials = quickTrials
	}
	page := filepath.Join(c.out, report.PageFile)
	if c.out != "" {
		if err := report.CheckReplaceable(page); err != nil {
			return err
		}
	}
	all := reproduction{Format: results.Format}
	c.options.Only, c.options.Run = only, c.runOne
	c.options.Finished = func(table reproduce.Table) {
		if all.Tables = append(all.Tables, table); !c.json {
			table.Print(c.app.stdout)
		}
	}
	if err := c.options.All(cmd.Context()); err != nil {
		return err
	}
	text, err := json.Marshal(all)
	if err != nil {
		return err
	}
	if text = append(text, '\n'); c.json {
		fmt.Fprintf(c.app.stdout, "%s", text)
	}
	if c.out == "" {
		return nil
	}
	if err := atomicfile.WriteBytes(filepath.Join(c.out, tablesFile), text); err != nil {
		return err
	}
	return report.Write(page, c.folders, chart.SVG)
}

// runOne runs a command line as a user would type it, and shows it.
func (c *reproduceCommand) runOne(ctx context.Context, folder string, args []string) (*results.Document, error) {
	c.app.notice("bfml " + strings.Join(args, " "))
	args = append(slices.Clone(args), "--json", "--threads", strconv.Itoa(c.app.threads), "--resume="+strconv.FormatBool(c.resume))
	if c.out != "" {
		c.folders = append(c.folders, filepath.Join(c.out, folder))
		args = append(args, "--out", filepath.Join(c.out, folder))
	}
	var printed bytes.Buffer
	if err := runCommandLine(ctx, args, &printed, c.app.stderr); err != nil {
		return nil, err
	}
	var document results.Document
	return &document, json.Unmarshal(printed.Bytes(), &document)
}
