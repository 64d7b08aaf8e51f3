package regression

import (
	"cmp"
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/cespare/xxhash/v2"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/bfml/bfml/internal/job"
	"github.com/bfml/bfml/internal/run/results"
	"github.com/bfml/bfml/internal/store/memlimit"
)

// split is a table whose first rows are for training, with the others held out.
type split struct {
	source
	rows int
}

// openSplit reads the table, and tells notices what was skipped or assumed.
func openSplit(ctx context.Context, config Config, defaultRows int, notices io.Writer) (split, error) {
	source, err := openSource(ctx, config.Data, config.Table, notices)
	if err != nil {
		return split{}, err
	}
	for _, note := range source.Notes {
		fmt.Fprintf(notices, "%s: %s\n", source.name, note)
	}
	s := split{source, cmp.Or(config.Rows, min(defaultRows, len(source.Targets)))}
	if s.rows > len(s.Targets) {
		return s, job.Usagef("--rows %d is more than the %d usable rows of %s%s", s.rows, len(s.Targets), s.name, memoryRemark(s.rows))
	}
	if config.Shuffle && s.rows < len(s.Targets) {
		// The order is fixed, so that runs on other seeds hold out the same rows.
		rand.New(rand.NewPCG(1, 2)).Shuffle(len(s.Targets), func(i, j int) {
			s.Features[i], s.Features[j] = s.Features[j], s.Features[i]
			s.Targets[i], s.Targets[j] = s.Targets[j], s.Targets[i]
			s.Lines[i], s.Lines[j] = s.Lines[j], s.Lines[i]
		})
	}
	return s, nil
}

// memoryRemark warns that finding more rows would not help.
func memoryRemark(rows int) string {
	if err := memlimit.Check("; a full matrix of that many", 8*float64(rows)*float64(rows)); err != nil {
		return err.Error()
	}
	return ""
}

func (s *split) describe() results.Problem {
	problem := results.Problem{Name: "krr", Data: results.Name(s.name), KRRProblem: &results.KRRProblem{
		Features: s.FeatureNames, TargetColumn: s.TargetName, TableNotes: s.Notes, HeldOutRows: len(s.Targets) - s.rows,
	}}
	if s.generated {
		problem.StandIns = []string{standInRemark}
	}
	return problem
}

// fingerprint covers the training numbers, so a re-saved copy of the table still resumes.
func (s *split) fingerprint(standardized bool) string {
	digest := xxhash.New()
	// The flags cannot tell --standardize=false from no flag, which means true for most tables.
	fmt.Fprint(digest, standardized)
	for _, values := range append(slices.Clip(s.Features[:s.rows]), s.Targets[:s.rows]) {
		_ = binary.Write(digest, binary.LittleEndian, values) // a digest takes every write
	}
	return fmt.Sprintf("%016x", digest.Sum64())
}

func (s *split) errorsOf(predictions []float64) results.KRRRun {
	errors := results.KRRRun{TrainingRMSE: rmse(predictions[:s.rows], s.Targets[:s.rows])}
	if s.rows < len(s.Targets) {
		errors.HeldOutRMSE = new(rmse(predictions[s.rows:], s.Targets[s.rows:]))
	}
	return errors
}

func (s *split) errorsOfMean() results.KRRRun {
	return s.errorsOf(slices.Repeat([]float64{stat.Mean(s.Targets[:s.rows], nil)}, len(s.Targets)))
}

func rmse(predictions, targets []float64) results.Number {
	return results.Number(floats.Distance(predictions, targets, 2) / math.Sqrt(float64(len(targets))))
}
