package main

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/internal/format/picture"
	"github.com/bfml/bfml/internal/run/results"
	"github.com/bfml/bfml/internal/store/atomicfile"
)

const (
	attackRunsFile    = "runs.csv"
	attackSuccessFile = "success.csv"
	// A lone run's pictures are files of these names; those of several runs lie in folders of these names.
	adversarialName = "adversarial"
	comparisonName  = "comparison"
)

var attackOutputs = []string{
	attackRunsFile, attackSuccessFile,
	adversarialName + ".png", adversarialName + "/*-seed*-image*.png",
	comparisonName + ".png", comparisonName + "/*-seed*-image*.png",
}

// nameAdversarialFiles gives every success a file. planned is the number of runs, of which an interrupt may have left fewer.
func nameAdversarialFiles(document *results.Document, planned int) {
	for i := range document.Runs {
		switch run := &document.Runs[i]; {
		case run.Success && planned == 1:
			run.File = adversarialName + ".png"
		case run.Success:
			run.File = fmt.Sprintf("%s/%s-seed%d-image%d.png", adversarialName, run.Method, run.Seed, *run.Image)
		}
	}
}

func saveAttack(dir string, document *results.Document) error {
	table := attackRunsTable(document)
	if err := results.WriteCSV(filepath.Join(dir, attackRunsFile), table.Header, slices.Values(table.Rows)); err != nil {
		return err
	}
	var curves [][]string
	for _, summary := range document.Summary {
		for _, point := range summary.Curve {
			curves = append(curves, []string{summary.Method, strconv.Itoa(point.Queries), results.NumberCell(point.SuccessRate)})
		}
	}
	if err := results.WriteCSV(filepath.Join(dir, attackSuccessFile), []string{"method", "queries", "success_rate"}, slices.Values(curves)); err != nil {
		return err
	}
	size := document.Problem.Shape
	for _, run := range document.Runs {
		if err := savePictures(dir, datasets.ImageShape{Channels: size[0], Height: size[1], Width: size[2]}, run.AttackRun); err != nil {
			return err
		}
	}
	return nil
}

func savePictures(dir string, shape datasets.ImageShape, run *results.AttackRun) error {
	if run.File == "" {
		return nil
	}
	for name, write := range map[string]func(io.Writer) error{
		adversarialName: func(w io.Writer) error { return picture.WritePNG(w, shape, run.Adversarial) },
		comparisonName:  func(w io.Writer) error { return picture.WriteComparison(w, shape, run.Original, run.Adversarial) },
	} {
		path := filepath.Join(dir, filepath.FromSlash(strings.Replace(run.File, adversarialName, name, 1)))
		if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
			return err
		}
		if err := atomicfile.Write(path, write); err != nil {
			return err
		}
	}
	return nil
}
