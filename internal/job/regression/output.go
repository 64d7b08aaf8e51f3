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

// PrintData says what is predicted from what.
func (s *Study) PrintData(w io.Writer) {
	scaling := "unscaled"
	if s.standardized {
		scaling = "standardized"
	}
	fmt.Fprintf(w, "%s: predicting %s from %s\n", s.name, table.Quote(s.TargetName), table.QuoteAll(s.FeatureNames))
	fmt.Fprintf(w, "%d training rows, %d held out; %s, gamma %.4g, lambda %.4g, %d landmarks\n",
		s.rows, len(s.Targets)-s.rows, scaling, s.regression.Gamma(), s.regression.Lambda(), s.landmarks)
}

// PrintErrors writes the table of prediction errors, and advice if even the exact solution predicts badly.
func (s *Study) PrintErrors(w io.Writer, document *results.Document) {
	fmt.Fprintln(w)
	document.KRRErrors().Print(w)
	exact, mean := document.Problem.Exact.HeldOutRMSE, document.Problem.TrainingMean.HeldOutRMSE
	if exact == nil || *exact <= *mean {
		return
	}
	advice := "a larger --lambda or a smaller --gamma"
	if !s.standardized {
		advice = "--standardize with a larger --lambda"
	}
	fmt.Fprintf(w, "\nEven the exact solution predicts held-out rows worse than the mean does. For a useful model, try %s.\n", advice)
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
	// With the training rows beside them, the coefficients are a model that needs no other file but result.json.
	var featureNames []string
	for _, name := range s.FeatureNames {
		featureNames = append(featureNames, results.TextCell(name))
	}
	err := errors.Join(
		s.writeRows(filepath.Join(dir, coefficientsFile), featureNames, sets, s.coefficients(document), func(row int) []string {
			return numberCells(s.Features[row])
		}),
		s.writeRows(filepath.Join(dir, predictionsFile), []string{"split", "actual"}, sets, s.predictions, func(row int) []string {
			split := "train"
			if row >= s.rows {
				split = "heldout"
			}
			return []string{split, results.NumberCell(s.Targets[row])}
		}))
	if err != nil || ctx.Err() != nil {
		return err
	}
	eigenvalues, err := s.regression.Eigenvalues(ctx, savedEigenvalues)
	if err != nil {
		return err
	}
	return results.SaveEigenvalues(dir, eigenvalues)
}

// writeRows writes for each row its line in the source, the cells that describe it, and its value in each set.
func (s *Study) writeRows(path string, headings, setNames []string, sets [][]float64, describe func(row int) []string) error {
	return results.WriteCSV(path, slices.Concat([]string{"line"}, headings, setNames), func(yield func([]string) bool) {
		for row := range sets[0] {
			cells := append([]string{strconv.Itoa(s.Lines[row])}, describe(row)...)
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
