package imagemodel

import (
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"

	"github.com/bfml/bfml/internal/ledger"
	"github.com/bfml/bfml/internal/ledger/journal"
	"github.com/bfml/bfml/internal/nn/probe"
	"github.com/bfml/bfml/internal/store/cache"
	"github.com/bfml/bfml/models"
)

// teacher is a model as a distillation sees it. The answers of one outside go to a journal in the
// cache until the student is saved, so that the same command goes on from them after a failure.
type teacher struct {
	*Model
	labelsOnly bool
	ledger     *ledger.Ledger[float32]
	journal    string
}

// openTeacher does without a journal where the cache cannot be written.
func (in *Input) openTeacher(entry cacheEntry, labelsOnly bool) (*teacher, error) {
	t := &teacher{Model: in.Model, labelsOnly: labelsOnly}
	if in.Model.IsOutside() {
		if folder, err := cache.Folder(cacheFolder); err == nil {
			t.journal = filepath.Join(folder, fmt.Sprintf("answers-%s-%t.journal", entry.name, labelsOnly))
		}
	}
	if _, err := os.Stat(t.journal); err == nil {
		in.source.notify("Going on from the answers in %s", t.journal)
	}
	var err error
	terms := ledger.Terms{Budget: math.MaxInt32, Journal: t.journal, Resume: true, Method: "distill", Revision: recipe, BestSize: 1}
	t.ledger, err = ledger.Open(terms, func(*ledger.Ledger[float32]) {})
	return t, err
}

// close ends a distillation that ended with err.
func (t *teacher) close(err error) error {
	paid := t.Queries()
	if err = errors.Join(err, t.ledger.Close()); t.journal == "" {
		return err
	}
	if err != nil && paid > 0 {
		return fmt.Errorf("%w; the same command goes on from the %d answers in %s", err, paid, t.journal)
	}
	return errors.Join(err, os.Remove(t.journal))
}

// Queries includes those that an earlier process paid for.
func (t *teacher) Queries() int { return t.ledger.Count(journal.HF) }

func (t *teacher) Scores(ctx context.Context, pixels, scores []float32) error {
	classes, size := t.Classes(), t.Shape().Size()
	ask := func(images [][]float32, done func(int, []float64) error) error {
		logits := make([]float32, len(images)*classes)
		err := t.Model.Scores(ctx, slices.Concat(images...), logits)
		for i := 0; i < len(images) && err == nil; i++ {
			row, answer := logits[i*classes:][:classes], make([]float64, classes)
			for class, logit := range row {
				answer[class] = float64(logit)
			}
			err = done(i, answer)
		}
		return err
	}
	return t.ledger.Buy(journal.HF, slices.Collect(slices.Chunk(pixels, size)), ask, func(i int, a ledger.Answer) {
		row := scores[i*classes:][:classes]
		for class, logit := range a.Values[:min(classes, len(a.Values))] {
			row[class] = float32(logit)
		}
		if top := models.TopClass(row); t.labelsOnly {
			copy(row, slices.Repeat([]float32{probe.Unseen}, classes))
			row[top] = 0
		}
	})
}
