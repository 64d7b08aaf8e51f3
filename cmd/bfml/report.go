package main

import (
	"errors"
	"fmt"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/bfml/bfml/internal/job"
	"github.com/bfml/bfml/internal/run/chart"
	"github.com/bfml/bfml/internal/run/report"
)

func init() { register(newReportCommand) }

func newReportCommand(a *app) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "report DIR...",
		Short: "Draw saved runs on one HTML page, with figures for papers",
		Long: `Draw the runs that --out saved on one self-contained HTML page, and write each
figure as a file beside it, and each table as LaTeX and CSV. Folders that hold the
same problem are compared, and methods on several problems get data profiles.
The page's path is printed.`,
		Example: `  bfml report run --format pdf
  bfml report run-a run-b --out comparison.html`,
		Args: func(_ *cobra.Command, dirs []string) error {
			if len(dirs) == 0 {
				return errors.New("name at least one folder that --out wrote")
			}
			return nil
		},
	}
	var out, format string
	var overwrite bool
	cmd.Flags().StringVar(&out, "out", "", "an .html `path`, or a folder for report.html (default: the run's folder, or for several the current one)")
	cmd.Flags().StringVar(&format, "format", string(chart.SVG), "of the figure files: svg, pdf")
	cmd.Flags().BoolVar(&overwrite, "overwrite", false, "replace a file that is not an earlier report")
	completeFrom(cmd, "format", string(chart.SVG), string(chart.PDF))

	cmd.RunE = func(_ *cobra.Command, dirs []string) error {
		figures := chart.Format(strings.ToLower(format))
		if figures != chart.SVG && figures != chart.PDF {
			return job.Usagef("--format must be svg or pdf, not %q", format)
		}
		page := out
		if page == "" && len(dirs) == 1 {
			page = dirs[0]
		}
		if out == "" || !strings.EqualFold(filepath.Ext(out), ".html") {
			page = filepath.Join(page, report.PageFile)
		}
		if err := report.CheckReplaceable(page); errors.Is(err, report.ErrForeignPage) && !overwrite {
			return fmt.Errorf("%w; replace it with --overwrite, or choose another --out", err)
		}
		if err := report.Write(page, dirs, figures); err != nil {
			return err
		}
		fmt.Fprintln(a.stdout, page)
		return nil
	}
	return cmd
}
