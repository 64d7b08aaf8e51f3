package main

import (
	"bufio"
	"encoding/json"

	"github.com/spf13/cobra"

	"github.com/bfml/bfml/internal/format/table"
	"github.com/bfml/bfml/internal/job"
	"github.com/bfml/bfml/internal/job/regression"
)

func init() { register(newPredictCommand) }

func newPredictCommand(a *app) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "predict --model RUN --data FILE",
		Short: "Apply a saved regression to a table",
		Long: `Predict the target for each row of a table, with the model that bfml krr saved
under --out. Columns are matched by their headings, and others are ignored. The
output is CSV: each row's line in the table, and its prediction.`,
		Example: "  bfml predict --model wine-run --data new-wines.csv > predictions.csv",
		Args:    cobra.NoArgs,
	}
	var model, data, decimal string
	var asJSON bool
	cmd.Flags().StringVar(&model, "model", "", "the `folder` of a run of krr")
	cmd.Flags().StringVar(&data, "data", "", "a table `file` with the model's features")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print the result as one JSON object")
	addDecimalFlag(cmd, &decimal)

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		mark, err := decimalMark(decimal)
		if err != nil {
			return job.UsageError{Err: err}
		}
		if model == "" || data == "" {
			return job.Usagef("predict needs --model, a folder that bfml krr --out wrote, and --data, a table")
		}
		predictions, err := regression.Predict(cmd.Context(), model, data, table.Decimal(mark), a.notice)
		if err != nil {
			return err
		}
		if asJSON {
			return json.NewEncoder(a.stdout).Encode(predictions)
		}
		defer a.notice(predictions.Summary())
		out := bufio.NewWriter(a.stdout)
		predictions.Print(out)
		return out.Flush()
	}
	return cmd
}
