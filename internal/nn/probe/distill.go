package probe

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/bfml/bfml/internal/nn/raster"
	"github.com/bfml/bfml/internal/store/memlimit"
)

// MaxQueries keeps the kernel matrix and its factors to a few GB.
const MaxQueries = 10_000

// Images are those that a teacher may be asked about.
type Images interface {
	Len() int
	AppendPixels(batch []float32, index int) []float32
}

// Options controls a distillation.
type Options struct {
	// Queries must not be more than there are images.
	Queries int
	Seed    uint64
	// Progress is told the share of the work done. It may be nil.
	Progress func(done float64, status string)
}

// Estimate compares a student with its teacher on images that it did not learn from.
type Estimate struct {
	// Teacher and Student are the top classes.
	Teacher, Student []int
}

// Distill asks a teacher for logits, and fits a head to them. Half of the queries are the first image and a random sample.
// The others are those, of three times as many, on which a head fitted to that half is least sure.
// The estimate leaves out one image of the random half at a time, so it costs no query.
func Distill(ctx context.Context, base Base, teacher raster.ImageClassifier, images Images, options Options) (*Student, Estimate, error) {
	queries, width, classes := options.Queries, base.Width(), teacher.Classes()
	order := []int{0}
	for _, other := range rand.New(rand.NewPCG(options.Seed, 4)).Perm(images.Len() - 1)[:min(images.Len(), 2*queries)-1] {
		order = append(order, other+1)
	}
	bytes := 4*float64(len(order)+2*queries)*float64(width) + 36*float64(queries)*float64(queries+classes) + 8*float64(classes)*float64(width)
	if err := memlimit.Check(fmt.Sprintf("%d queries with %d features", queries, width), bytes); err != nil {
		return nil, Estimate{}, err
	}
	d := &distillation{ctx: ctx, base: base, teacher: teacher, images: images, options: options, steps: len(order) + queries}
	// The features come first, so that a fault of the network costs no query.
	candidates, err := d.featuresOf(order)
	if err != nil {
		return nil, Estimate{}, err
	}
	random := (queries + 1) / 2
	if len(order) == queries {
		random = queries
	}
	// Clipping the capacity keeps what is appended off the other candidates.
	features := slices.Clip(candidates[:random*width])
	logits, err := d.appendAnswers(nil, order[:random])
	if err != nil {
		return nil, Estimate{}, err
	}
	blank := newHead(base, candidates, classes)
	if random < queries {
		first, _, err := fit(&blank, features, logits, 0)
		if err != nil {
			return nil, Estimate{}, err
		}
		var chosen []int
		features = slices.Grow(features, (queries-random)*width)
		for _, place := range first.leastSure(candidates[random*width:])[:queries-random] {
			chosen, features = append(chosen, order[random+place]), append(features, candidates[(random+place)*width:][:width]...)
		}
		if logits, err = d.appendAnswers(logits, chosen); err != nil {
			return nil, Estimate{}, err
		}
	}
	head, estimate, err := fit(&blank, features, logits, random)
	return &Student{base, head}, estimate, cmp.Or(err, ctx.Err())
}

type distillation struct {
	ctx         context.Context
	base        Base
	teacher     raster.ImageClassifier
	images      Images
	options     Options
	done, steps int
}

func (d *distillation) eachBatch(indices []int, status string, use func(pixels []float32) error) error {
	const maxImages, maxValues = 50, 1 << 21
	var pixels []float32
	for batch := range slices.Chunk(indices, min(maxImages, 1+maxValues/d.base.shape().Size())) {
		pixels = pixels[:0]
		for _, index := range batch {
			pixels = d.images.AppendPixels(pixels, index)
		}
		if err := use(pixels); err != nil {
			return err
		}
		if d.done += len(batch); d.options.Progress != nil {
			d.options.Progress(float64(d.done)/float64(d.steps), status)
		}
	}
	return nil
}

func (d *distillation) featuresOf(indices []int) ([]float32, error) {
	features := make([]float32, 0, len(indices)*d.base.Width())
	err := d.eachBatch(indices, "features", func(pixels []float32) (err error) {
		features, err = d.base.appendFeatures(d.ctx, features, pixels)
		return err
	})
	if err == nil && slices.ContainsFunc(features, func(v float32) bool { return v-v != 0 }) {
		err = errNotFinite
	}
	return features, err
}

func (d *distillation) appendAnswers(logits []float32, indices []int) ([]float32, error) {
	classes := d.teacher.Classes()
	err := d.eachBatch(indices, "queries", func(pixels []float32) error {
		answers := make([]float32, len(pixels)/d.base.shape().Size()*classes)
		if err := d.teacher.Scores(d.ctx, pixels, answers); err != nil {
			return fmt.Errorf("asking the teacher: %w", err)
		}
		for row := range slices.Chunk(answers, classes) {
			logits = append(logits, fillUnseen(row)...)
		}
		return nil
	})
	return logits, err
}

// Unseen is the logit of a probability of zero, which is what a teacher gives all but its top few classes, or its label.
var Unseen = float32(math.Log(math.SmallestNonzeroFloat32))

// fillUnseen puts the classes that a row does not show a fixed way under the lowest that it does, in place.
func fillUnseen(row []float32) []float32 {
	const gap = 5
	lowest := slices.Max(row)
	for _, logit := range row {
		if logit != Unseen {
			lowest = min(lowest, logit)
		}
	}
	for i, logit := range row {
		if logit == Unseen {
			row[i] = lowest - gap
		}
	}
	return row
}

// fit fits a blank head, and estimates its agreement on the first rows.
func fit(blank *Head, features, logits []float32, estimated int) (head Head, estimate Estimate, err error) {
	r := newRegression(blank, features, logits)
	penalty, err := r.choosePenalty()
	if err != nil {
		return head, estimate, err
	}
	if head, err = r.corrected(penalty); err != nil || estimated == 0 {
		return head, estimate, err
	}
	errs, err := r.leftOutErrors(estimated, r.gram.SymmetricDim(), penalty)
	for i := 0; i < estimated && err == nil; i++ {
		target, row := r.targets.RawRowView(i), errs.RawRowView(i)
		estimate.Teacher = append(estimate.Teacher, floats.MaxIdx(target))
		estimate.Student = append(estimate.Student, floats.MaxIdx(floats.SubTo(row, target, row)))
	}
	return head, estimate, err
}

// leastSure orders rows by the lead of their top class.
func (h *Head) leastSure(features []float32) (order []int) {
	var leads []float32
	logits := make([]float32, len(h.Bias))
	for row := range slices.Chunk(features, len(h.Means)) {
		h.apply(row, logits)
		slices.Sort(logits)
		order, leads = append(order, len(order)), append(leads, logits[len(logits)-1]-logits[len(logits)-2])
	}
	slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(leads[a], leads[b]) })
	return order
}
