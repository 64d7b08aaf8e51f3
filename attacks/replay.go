package attacks

import (
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/bfml/bfml/internal/journal"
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

// pay returns the classifier's logits for a batch and counts it. Those in the journal are not asked for again.
func (o *oracle) pay(deltas [][]float64) ([][]float64, error) {
	rows, keys := make([][]float64, len(deltas)), make([]uint64, len(deltas))
	missing, pixels, size := make([]int, 0, len(deltas)), o.pixels(deltas), o.shape.Size()
	for i := range deltas {
		image := pixels[i*size:][:size]
		if o.journal != nil {
			keys[i] = journal.Key(image)
		}
		stored, err := o.journal.Lookup(o.hfEvals+i, keys[i])
		if err != nil {
			return nil, err
		}
		if len(stored) == o.classifier.Classes() {
			rows[i] = stored
		} else {
			copy(pixels[len(missing)*size:], image)
			missing = append(missing, i)
		}
	}
	if len(missing) > 0 {
		start := time.Now()
		fresh, err := o.logits(o.classifier, pixels[:len(missing)*size])
		if err != nil {
			return nil, err
		}
		o.hfTime += time.Since(start)
		for n, i := range missing {
			rows[i] = fresh[n]
			o.journal.Append(o.hfEvals+i, keys[i], rows[i]...)
		}
	}
	o.hfEvals += len(deltas)
	return rows, o.journal.Commit()
}
