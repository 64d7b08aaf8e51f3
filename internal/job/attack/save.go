package attack

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strconv"

	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/internal/format/picture"
	"github.com/bfml/bfml/internal/run/experiment"
	"github.com/bfml/bfml/internal/run/results"
	"github.com/bfml/bfml/internal/store/atomicfile"
)

const (
	runsFile    = "runs.csv"
	successFile = "success.csv"
	// A lone run's pictures are files of these names; those of several runs lie in folders of these names.
	adversarialName = "adversarial"
	comparisonName  = "comparison"
)

var outputs = []string{
	runsFile, successFile,
	adversarialName + ".png", adversarialName + "/*-seed*-image*.png",
	comparisonName + ".png", comparisonName + "/*-seed*-image*.png",
}

func (a *attack) pictureName(trial experiment.Job) string {
	if a.runs() == 1 {
		return adversarialName + ".png"
	}
	return fmt.Sprintf("%s/%s-seed%d-image%d.png", adversarialName, trial.Settings.Method, trial.Settings.Seed, *trial.Image)
}

func saveTables(dir string, document *results.Document) error {
	table := runsTable(document)
	if err := results.WriteCSV(filepath.Join(dir, runsFile), table.Header, slices.Values(table.Rows)); err != nil {
		return err
	}
	var curves [][]string
	for _, summary := range document.Summary {
		for _, point := range summary.Curve {
			curves = append(curves, []string{summary.Method, strconv.Itoa(point.Queries), results.NumberCell(point.SuccessRate)})
		}
	}
	return results.WriteCSV(filepath.Join(dir, successFile), []string{"method", "queries", "success_rate"}, slices.Values(curves))
}

func savePictures(dir string, shape datasets.ImageShape, run *results.AttackRun) error {
	for name, write := range map[string]func(io.Writer) error{
		run.File:             func(w io.Writer) error { return picture.WritePNG(w, shape, run.Adversarial) },
		run.ComparisonFile(): func(w io.Writer) error { return picture.WriteComparison(w, shape, run.Original, run.Adversarial) },
	} {
		path := filepath.Join(dir, filepath.FromSlash(name))
		if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
			return err
		}
		if err := atomicfile.Write(path, write); err != nil {
			return err
		}
	}
	return nil
}
