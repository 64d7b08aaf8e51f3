package main

import (
	"errors"
	"fmt"
	"io"
	"path/filepath"

	"github.com/bfml/bfml/internal/format/pointfile"
	"github.com/bfml/bfml/internal/remote/program"
	"github.com/bfml/bfml/internal/run/results"
)

const (
	bestTextFile  = "best.txt"
	bestArrayFile = "best.npy"
	// A longer point is printed only where it is not saved.
	mostPrintedValues = 20
)

func minimizeOutput(folder string) output {
	saved := false
	return output{
		save: func(dir string, document *results.Document) error {
			best := bestRun(document)
			if best == nil {
				return nil
			}
			err := errors.Join(
				pointfile.WriteText(filepath.Join(dir, bestTextFile), best.X),
				pointfile.WriteNPY(filepath.Join(dir, bestArrayFile), best.X))
			saved = err == nil
			return err
		},
		print: func(w io.Writer, document *results.Document) {
			printComparison(w, document)
			best := bestRun(document)
			if best == nil {
				return
			}
			fmt.Fprintf(w, "\nbest value: %v", float64(best.Best))
			if len(document.Runs) > 1 {
				fmt.Fprintf(w, " (%s, seed %d)", best.Method, best.Seed)
			}
			if saved && len(best.X) > mostPrintedValues {
				fmt.Fprintf(w, "\nbest point: in %s and %s\n", filepath.Join(folder, bestTextFile), filepath.Join(folder, bestArrayFile))
			} else {
				fmt.Fprintf(w, "\nbest point: %s", program.FormatLine(best.X))
			}
		},
	}
}

// bestRun is nil if no evaluation succeeded.
func bestRun(document *results.Document) (best *results.Run) {
	for i := range document.Runs {
		if run := &document.Runs[i]; run.X != nil && (best == nil || run.Best < best.Best) {
			best = run
		}
	}
	return best
}
