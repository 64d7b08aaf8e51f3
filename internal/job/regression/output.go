package regression

import (
	"context"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strconv"

	"github.com/bfml/bfml/internal/format/table"
	"github.com/bfml/bfml/internal/run/results"
)

const (
	coefficientsFile = "coefficients.csv"
	predictionsFile  = "predictions.csv"
	savedEigenvalues = 100
)

func (s *split) printColumns(w io.Writer) {
	fmt.Fprintf(w, "%s: predicting %s from %s\n", s.name, table.Quote(s.TargetName), table.QuoteAll(s.FeatureNames))
}

// PrintData says what is predicted from what.
func (s *Study) PrintData(w io.Writer) {
	scaling := "unscaled"
	if s.standardized {
		scaling = "standardized"
	}
	s.printColumns(w)
	fmt.Fprintf(w, "%d training rows, %d held out; %s, gamma %.4g, lambda %.4g, %d landmarks\n",
		s.rows, len(s.Targets)-s.rows, scaling, s.regression.Gamma(), s.regression.Lambda(), s.landmarks)
}

// PrintErrors writes the table of prediction errors, and what to do for a better model.
func (s *Study) PrintErrors(w io.Writer, document *results.Document) {
	fmt.Fprintln(w)
	document.KRRErrors().Print(w)
	exact, mean := document.Problem.Exact.HeldOutRMSE, document.Problem.TrainingMean.HeldOutRMSE
	fmt.Fprintln(w)
	if exact != nil && *exact > *mean {
		fmt.Fprint(w, "Even the exact solution predicts held-out rows worse than the mean does. ")
	}
	fmt.Fprintln(w, "This run measures optimizers on one kernel. For a model that predicts well, add --tune.")
}

// warning is for a user's table on which no run came near the optimum, and is otherwise empty.
func (s *Study) warning(document *results.Document) string {
	const far = 0.05
	left := 1.0
	for _, run := range document.Runs {
		left = min(left, 1-float64(run.Best)/s.regression.Optimum())
	}
	if !s.isFile || !(left > far) {
		return ""
	}
	return fmt.Sprintf("The search ended far from the optimum, with %.0f%% of the gap left. --tune solves the regression fully, and chooses its settings.", 100*left)
}

// Save writes Files into dir, after Summarize.
func (s *Study) Save(ctx context.Context, dir string, document *results.Document) error {
	if s.predictions == nil {
		return errors.New("there are no predictions to save")
	}
	sets := []string{"exact"}
	for i := range document.Runs {
		sets = append(sets, fmt.Sprintf("%s seed %d", document.Runs[i].Method, document.Runs[i].Seed))
	}
	err := errors.Join(s.saveCoefficients(dir, s.Lines, s.Features, sets, s.coefficients(document)), s.savePredictions(dir, sets, s.predictions))
	if err != nil || ctx.Err() != nil {
		return err
	}
	eigenvalues, err := s.regression.Eigenvalues(ctx, savedEigenvalues)
	if err != nil {
		return err
	}
	return results.SaveEigenvalues(dir, eigenvalues)
}

// saveCoefficients puts the centers beside them, which makes a model that needs no other file but result.json.
func (s *split) saveCoefficients(dir string, lines []int, centers [][]float64, setNames []string, sets [][]float64) error {
	var headings []string
	for _, name := range s.FeatureNames {
		headings = append(headings, results.TextCell(name))
	}
	return writeRows(filepath.Join(dir, coefficientsFile), lines, headings, setNames, sets, func(row int) []string { return numberCells(centers[row]) })
}

func (s *split) savePredictions(dir string, setNames []string, sets [][]float64) error {
	return writeRows(filepath.Join(dir, predictionsFile), s.Lines, []string{"split", "actual"}, setNames, sets, func(row int) []string {
		part := "train"
		if row >= s.rows {
			part = "heldout"
		}
		return []string{part, results.NumberCell(s.Targets[row])}
	})
}

// writeRows writes for each row its line in the source, the cells that describe it, and its value in each set.
func writeRows(path string, lines []int, headings, setNames []string, sets [][]float64, describe func(row int) []string) error {
	return results.WriteCSV(path, slices.Concat([]string{"line"}, headings, setNames), func(yield func([]string) bool) {
		for row := range sets[0] {
			cells := append([]string{strconv.Itoa(lines[row])}, describe(row)...)
			for _, set := range sets {
				cells = append(cells, results.NumberCell(set[row]))
			}
			if !yield(cells) {
				return
			}
		}
	})
}

func numberCells(values []float64) []string {
	cells := make([]string, len(values))
	for i, value := range values {
		cells[i] = results.NumberCell(value)
	}
	return cells
}
