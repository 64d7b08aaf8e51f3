package attacks

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"time"

	"github.com/bfml/bfml/internal/ledger"
	"github.com/bfml/bfml/internal/ledger/journal"
	"github.com/bfml/bfml/optim"
	"gonum.org/v1/gonum/floats"
)

const (
	// ownRevision must rise whenever a search of this package changes which images it asks for.
	ownRevision = 1
	// A journal's best point is the query of the first success, or 0, and then an image's levels.
	bestHeader = 8
)

// revision names the code that chooses the queries.
func (o *oracle) revision(s Settings) int {
	revision := ownRevision
	// Revision 2 changed the guided search on colour images, which also serves every method without a ball.
	if isGuided := !s.LabelsOnly && (s.Search.Method == optim.Auto || s.Eps == 0); isGuided && o.shape.Channels > 1 {
		revision++
	}
	if solver := s.Search.Solver; solver != nil {
		revision += max(solver.Info().Revision, 1) - 1
	} else if o.usesOptim(s) {
		revision += max(s.Search.Method.Info().Revision, 1) - 1
	}
	// Repeats may start or end with a resume, since they follow what the classifier is seen to do.
	return revision + 100*s.Repeats
}

// openLedger starts or resumes the record of the classifier's answers. Every method is
// deterministic given those, so resuming is replaying them.
func (o *oracle) openLedger(p Problem, s Settings) (err error) {
	search := s.Search
	terms := ledger.Terms{
		Budget: search.Budget, LFCost: o.lfCost, Journal: search.Journal, Resume: search.Resume, Notice: search.Notice,
		Method: string(search.Method), Revision: o.revision(s), BestSize: bestHeader + o.shape.Size(),
	}
	if search.Journal != "" {
		terms.Settings = o.journalSettings(p, s)
	}
	o.ledger, err = ledger.Open(terms, func(old *ledger.Ledger[float32]) {
		replayed := replayFormat1(o.ctx, p, s, old)
		if terms.Revision > 1 && len(replayed.trace) > 0 {
			// The journal keeps only a rounded image, so another revision could not tell the lowest objective again.
			o.earlierBest = &replayed.best
		}
	})
	if err != nil {
		return err
	}
	if first := o.ledger.Horizon(); first != search.Budget && search.Method == optim.SPSA {
		err = fmt.Errorf("the gains of %s follow its budget, so resume it with the budget %v", optim.SPSA, first)
	} else {
		err = o.ledger.Inherit(func(journal.Record) {})
	}
	if err != nil {
		return errors.Join(err, o.ledger.Close())
	}
	return nil
}

func (o *oracle) journalSettings(p Problem, s Settings) map[string]string {
	search := s.Search
	number := func(v float64) string { return strconv.FormatFloat(v, 'g', -1, 64) }
	settings := map[string]string{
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
	}
	// These are absent where they are not used, as in journals of format 1.
	if s.LabelsOnly {
		settings["answers"] = "labels"
	}
	if len(s.SmallerEps) > 0 {
		settings["smaller eps"] = fmt.Sprint(s.SmallerEps)
	}
	if o.pretrained {
		settings["pretrained networks"] = strconv.Itoa(len(o.surrogates))
	}
	return settings
}

// receipt is what pay knows of a batch.
type receipt struct {
	images  [][]float32
	answers []ledger.Answer
	oneHot  []float64
}

// pay returns the classifier's logits for as much of a batch as the budget allows.
// With labels only, they are 1 for the top class and otherwise 0.
func (o *oracle) pay(deltas [][]float64) ([]ledger.Answer, error) {
	r, size, classes := &o.receipt, o.shape.Size(), o.classifier.Classes()
	r.images, r.answers = r.images[:0], r.answers[:0]
	for pixels := o.pixels(deltas); len(pixels) > 0; pixels = pixels[size:] {
		r.images = append(r.images, pixels[:size])
	}
	err := o.ledger.Buy(journal.HF, r.images, o.query, func(_ int, a ledger.Answer) { r.answers = append(r.answers, a) })
	if err != nil && !errors.Is(err, errBudget) {
		return nil, err
	}
	if o.labelsOnly {
		r.oneHot = zeroed(r.oneHot, len(r.answers)*classes)
	}
	for i, a := range r.answers {
		if o.labelsOnly && len(a.Values) == 1 && a.Values[0] >= 0 && a.Values[0] < float64(classes) {
			r.answers[i].Values = r.oneHot[i*classes:][:classes]
			r.answers[i].Values[int(a.Values[0])] = 1
		} else if len(a.Values) != classes {
			return nil, fmt.Errorf("the journal's answer %d does not fit the classifier's %d classes", a.Index+1, classes)
		}
		if o.observe != nil {
			o.observe(r.images[i], r.answers[i].Values)
		}
	}
	return r.answers, err
}

// query asks the classifier about those of the batch's images that the journal lacks.
func (o *oracle) query(images [][]float32, done func(int, []float64) error) error {
	size := o.shape.Size()
	pixels := o.batch[:len(images)*size]
	if len(images) < len(o.receipt.images) {
		pixels = slices.Concat(images...)
	}
	start := time.Now()
	rows, err := o.hfTable.fill(o.ctx, o.classifier, pixels)
	o.hfTime += time.Since(start)
	for i := 0; i < len(rows) && err == nil; i++ {
		if o.labelsOnly {
			rows[i] = append(rows[i][:0], float64(floats.MaxIdx(rows[i])))
		}
		err = done(i, rows[i])
	}
	return err
}

// keepBest leaves the 8-bit image nearest to an answer's in the journal, for a later revision to go on from.
func (o *oracle) keepBest(a answer) error {
	return o.ledger.KeepBest(a.index, func() []byte {
		point := binary.LittleEndian.AppendUint64(make([]byte, 0, bestHeader+len(a.delta)), uint64(o.firstSuccess))
		for i, d := range a.delta {
			point = append(point, byte(math.Round(o.region.original[i]+d)))
		}
		return point
	})
}

// inheritBest asks again for the best image of an earlier revision, which is free if it was on the grid.
func (o *oracle) inheritBest() error {
	_, point := o.ledger.InheritedBest()
	if point == nil {
		return nil
	}
	delta := make([]float64, o.shape.Size())
	for i, level := range point[bestHeader:] {
		delta[i] = float64(level) - o.region.original[i]
	}
	o.firstSuccess = int(binary.LittleEndian.Uint64(point))
	a, err := o.askOnGrid(delta)
	if a.logits != nil && a.loss < o.start.loss {
		o.start.keep(a)
	}
	if o.smallest == nil {
		o.firstSuccess = 0
	}
	return err
}
