package main

import (
	"errors"
	"fmt"
	"math"
	"strings"

	"github.com/spf13/cobra"

	"github.com/bfml/bfml/internal/job"
	"github.com/bfml/bfml/internal/job/regression"
	"github.com/bfml/bfml/optim"
)

func init() { register(newKRRCommand) }

type krrFlags struct {
	regression.Config
	decimal             string
	features, ignored   []string
	standardize, header bool
}

func newKRRCommand(a *app) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "krr",
		Short: "Fit a kernel ridge regression to a table",
		Long: `With --tune, choose a kernel width for each feature, and λ, by leave-one-out
validation, and fit the model. --out saves it for bfml predict.

Without it, run the paper's experiment: minimize the regression's dual objective
from its values alone, with a Nyström approximation as the LF. Results are gaps
to the exact optimum.

The table is California housing by default, or a generated stand-in where that
cannot be had. Rows beyond --rows are held out.`,
		Example: `  bfml krr --data wine.csv --target quality --tune --out wine-run
  bfml krr --nystrom 10
  bfml krr --method bf-ssd,fs-ssd,auto --trials 3 --at 1000,10000`,
		Args: cobra.NoArgs,
	}
	var own krrFlags
	set := cmd.Flags()
	set.StringVar(&own.Data, "data", "", "a table `file` (CSV, TSV, .xlsx, JSON, ARFF, California's archive), california or generated")
	set.StringVar(&own.Table.Target, "target", "", "the `column` to predict, by heading or number from 1 (default: the last numeric one)")
	set.StringArrayVar(&own.features, "features", nil, "the `columns` to predict from: headings, numbers or ranges such as 2-5, between commas (default: all numeric ones but ids)")
	set.StringArrayVar(&own.ignored, "ignore", nil, "`columns` to leave out, likewise")
	set.BoolVar(&own.header, "header", false, "whether the first row is a header (default: by its look)")
	addDecimalFlag(cmd, &own.decimal)
	set.BoolVar(&own.Tune, "tune", false, fmt.Sprintf("choose the widths and λ by validation; the method is then auto, and the budget %d", regression.DefaultTuningBudget))
	set.BoolVar(&own.Shuffle, "shuffle", false, "draw the training rows at random, in place of the first (default: with --tune)")
	set.IntVar(&own.Rows, "rows", regression.DefaultRows, "training rows; with --tune, all")
	set.IntVar(&own.Landmarks, "nystrom", regression.DefaultLandmarks, "landmarks of the LF; with --tune, a sixteenth of the validated rows")
	set.Float64Var(&own.Gamma, "gamma", 0, "γ in the kernel exp(−γ‖a − b‖²) (default: 1 over the number of features)")
	set.Float64Var(&own.Lambda, "lambda", regression.DefaultLambda, "the ridge λ")
	set.BoolVar(&own.standardize, "standardize", false, "scale features and target to mean 0, deviation 1 (default: yes, except for California and generated)")
	flags := addRunFlags(cmd, optim.Settings{Budget: 50_000, Subspace: 50, Shrink: 0.99})
	set.Lookup("max-step").Usage += "; follows the kernel's curvature except on the paper's problem"

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		config, err := own.config(cmd)
		if err != nil {
			return job.UsageError{Err: err}
		}
		if own.Tune && !cmd.Flags().Changed("method") {
			flags.method = string(optim.Auto)
		}
		if own.Tune && !cmd.Flags().Changed("budget") {
			flags.settings.Budget = regression.DefaultTuningBudget
		}
		return flags.run(a, func(options job.Options) (*job.Result, error) { return regression.Run(cmd.Context(), options, config) })
	}
	return cmd
}

// config leaves at zero what the user did not set, since those defaults depend on the table.
func (f *krrFlags) config(cmd *cobra.Command) (_ regression.Config, err error) {
	config, changed := f.Config, cmd.Flags().Changed
	for _, flag := range []struct {
		name  string
		value float64
	}{{"rows", float64(f.Rows)}, {"nystrom", float64(f.Landmarks)}, {"gamma", f.Gamma}, {"lambda", f.Lambda}} {
		if changed(flag.name) && (!(flag.value > 0) || math.IsInf(flag.value, 0)) {
			return config, fmt.Errorf("--%s must be positive and finite, not %v", flag.name, flag.value)
		}
	}
	if changed("data") && f.Data == "" {
		return config, errors.New("--data is empty: name a file, california or generated")
	}
	config.KeepMaxStep = changed("max-step")
	if !changed("rows") {
		config.Rows = 0
	}
	if !changed("nystrom") {
		config.Landmarks = 0
	}
	if changed("standardize") {
		config.Standardize = &f.standardize
	}
	if changed("header") {
		config.Table.Header = &f.header
	}
	config.Table.Features, config.Table.Ignore = strings.Join(f.features, ","), strings.Join(f.ignored, ",")
	if !changed("shuffle") {
		config.Shuffle = f.Tune
	}
	for _, name := range []string{"gamma", "lambda", "standardize"} {
		if f.Tune && changed(name) {
			return config, fmt.Errorf("--tune chooses the kernel's widths and λ, so leave out --%s", name)
		}
	}
	config.Table.Decimal, err = decimalMark(f.decimal)
	return config, err
}

func addDecimalFlag(cmd *cobra.Command, decimal *string) {
	cmd.Flags().StringVar(decimal, "decimal", "", "the table's decimal `mark`, where no cell shows it: point, comma")
	completeFrom(cmd, "decimal", "point", "comma")
}

func decimalMark(name string) (byte, error) {
	switch strings.ToLower(name) {
	case "":
		return 0, nil
	case "point", ".":
		return '.', nil
	case "comma", ",":
		return ',', nil
	}
	return 0, fmt.Errorf("--decimal must be point or comma, not %q", name)
}
