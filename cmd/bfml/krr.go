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
		Short: "Fit kernel ridge regression as a black box",
		Long: `Minimize the dual objective of kernel ridge regression from its values alone.
The LF replaces the kernel matrix by a Nyström approximation. Results are gaps
to the exact optimum, and prediction errors beside the exact solution's.

The table is California housing by default, or a generated stand-in where that
cannot be had. The first --rows rows are for training and the rest are held out.`,
		Example: `  bfml krr --nystrom 10
  bfml krr --method bf-ssd,fs-ssd,auto --trials 3 --at 1000,10000
  bfml krr --data wine.csv --target quality --lambda 1 --method auto --out wine-run`,
		Args: cobra.NoArgs,
	}
	var own krrFlags
	set := cmd.Flags()
	set.StringVar(&own.Data, "data", "", "a table `file` (CSV, TSV, .xlsx, JSON, ARFF, California's archive), california or generated")
	set.StringVar(&own.Table.Target, "target", "", "the `column` to predict, by heading or number from 1 (default: the last numeric one)")
	set.StringArrayVar(&own.features, "features", nil, "the `columns` to predict from: headings, numbers or ranges such as 2-5, between commas (default: all numeric ones but ids)")
	set.StringArrayVar(&own.ignored, "ignore", nil, "`columns` to leave out, likewise")
	set.BoolVar(&own.header, "header", false, "whether the first row is a header (default: by its look)")
	set.StringVar(&own.decimal, "decimal", "", "the table's decimal `mark`, where no cell shows it: point, comma")
	set.IntVar(&own.Rows, "rows", regression.DefaultRows, "training rows, which is the dimension")
	set.IntVar(&own.Landmarks, "nystrom", regression.DefaultLandmarks, "landmarks of the LF")
	set.Float64Var(&own.Gamma, "gamma", 0, "γ in the kernel exp(−γ‖a − b‖²) (default: 1 over the number of features)")
	set.Float64Var(&own.Lambda, "lambda", regression.DefaultLambda, "the ridge λ")
	set.BoolVar(&own.standardize, "standardize", false, "scale features and target to mean 0, deviation 1 (default: yes, except for California and generated)")
	completeFrom(cmd, "decimal", "point", "comma")
	flags := addRunFlags(cmd, optim.Settings{Budget: 50_000, Subspace: 50, Shrink: 0.99})
	set.Lookup("max-step").Usage += "; follows the kernel's curvature except on the paper's problem"

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		config, err := own.config(cmd)
		if err != nil {
			return job.UsageError{Err: err}
		}
		return flags.run(a, func(options job.Options) (*job.Result, error) { return regression.Run(cmd.Context(), options, config) })
	}
	return cmd
}

// config leaves at zero what the user did not set, since those defaults depend on the table.
func (f *krrFlags) config(cmd *cobra.Command) (regression.Config, error) {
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
	switch strings.ToLower(f.decimal) {
	case "":
	case "point", ".":
		config.Table.Decimal = '.'
	case "comma", ",":
		config.Table.Decimal = ','
	default:
		return config, fmt.Errorf("--decimal must be point or comma, not %q", f.decimal)
	}
	return config, nil
}
