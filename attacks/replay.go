package attacks

import (
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/bfml/bfml/internal/run/journal"
	"github.com/bfml/bfml/optim"
)

// openJournal starts or resumes the record of the classifier's answers. Every method is
// deterministic given those, so resuming is replaying them.
func (o *oracle) openJournal(p Problem, s Settings) (err error) {
	search := s.Search
	if search.Journal == "" {
		return nil
	}
	number := func(v float64) string { return strconv.FormatFloat(v, 'g', -1, 64) }
	header := journal.Header{Budget: search.Budget, Settings: map[string]string{
		"image":          strconv.FormatUint(journal.Key(p.Image), 16),
		"classes":        strconv.Itoa(p.Classifier.Classes()),
		"label":          strconv.Itoa(p.Label),
		"target":         strconv.Itoa(o.goal.target),
		"norm":           string(s.Norm),
		"eps":            number(s.Eps),
		"loss":           string(s.Loss),
		"square share":   number(s.SquareShare),
		"surrogate cost": number(o.lfCost),
		"method":         string(search.Method),
		"seed":           strconv.FormatUint(search.Seed, 10),
		"search settings": fmt.Sprint(search.Subspace, search.MaxStep, search.Shrink, search.Backtracks, search.Knots,
			search.AdaptiveKnots, search.StepScale, search.Step, search.DifferenceStep, search.CentralDifferences),
	}}
	if o.journal, err = journal.Open(search.Journal, header, search.Resume); err != nil {
		return err
	}
	if o.horizon = o.journal.FirstBudget(); o.horizon != o.budget && search.Method == optim.SPSA {
		err := fmt.Errorf("the gains of %s follow its budget, so resume it with the budget %v", optim.SPSA, o.horizon)
		return errors.Join(err, o.journal.Close())
	}
	return nil
}

// receipt is what pay knows of a batch.
type receipt struct {
	rows    [][]float64 // logits, by image
	missing []purchase
}

// purchase is an image that the journal does not hold.
type purchase struct {
	index int // in the batch
	key   uint64
}

// pay returns the classifier's logits for a batch and counts it. Those in the journal are not asked for again.
func (o *oracle) pay(deltas [][]float64) ([][]float64, error) {
	r, pixels, size := &o.receipt, o.pixels(deltas), o.shape.Size()
	r.rows, r.missing = r.rows[:0], r.missing[:0]
	for i := range deltas {
		image, key := pixels[i*size:][:size], uint64(0)
		if o.journal != nil {
			key = journal.Key(image)
		}
		stored, err := o.journal.Lookup(o.hfEvals+i, key)
		if err != nil {
			return nil, err
		}
		if r.rows = append(r.rows, stored); len(stored) != o.classifier.Classes() {
			copy(pixels[len(r.missing)*size:], image)
			r.missing = append(r.missing, purchase{i, key})
		}
	}
	if len(r.missing) > 0 {
		start := time.Now()
		fresh, err := o.hfTable.fill(o.ctx, o.classifier, pixels[:len(r.missing)*size])
		if err != nil {
			return nil, err
		}
		o.hfTime += time.Since(start)
		for n, p := range r.missing {
			r.rows[p.index] = fresh[n]
			o.journal.Append(o.hfEvals+p.index, p.key, fresh[n]...)
		}
	}
	o.hfEvals += len(deltas)
	return r.rows, o.journal.Commit()
}
