package distill

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"

	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/internal/nn/convtrain"
	"github.com/bfml/bfml/models"
)

const (
	// askingShare is the part of the progress that stands for asking the teacher.
	askingShare = 0.2
	// maxHeldValues limits the pixels and logits of all queries to 4 GiB.
	maxHeldValues = 1 << 30
)

// Answers is what a teacher said about some images.
type Answers struct {
	Images  *datasets.Images
	Classes int
	Logits  []float32 // a row of Classes values per image
}

// Ask shows teacher options.Queries images: the first of images, and a seeded sample of the
// others. If there are too few, moved, blended and disturbed copies make up the number.
// For a Wide student, every image but the first has noise added.
func Ask(ctx context.Context, teacher models.ImageClassifier, images *datasets.Images, options Options) (*Answers, error) {
	queries, classes := options.queries(), teacher.Classes()
	most := maxHeldValues / (teacher.Shape().Size() + classes)
	switch {
	case queries < 1 || queries > most:
		return nil, fmt.Errorf("the number of queries must be from 1 to %d, not %d", most, queries)
	case images.Len() == 0:
		return nil, errors.New("there are no images to show the teacher")
	case images.Shape != teacher.Shape():
		return nil, fmt.Errorf("the images are %v but the teacher takes %v", images.Shape, teacher.Shape())
	}
	// A student that cannot be built should fail before any query is paid for.
	if _, _, err := planStudent(teacher.Shape(), teacher.Classes(), options); err != nil {
		return nil, err
	}
	asked, err := chooseQueries(images, queries, options.Seed)
	if err == nil && options.Architecture == Wide {
		asked, err = disturb(asked, options.Seed)
	}
	if err != nil {
		return nil, err
	}
	answers := &Answers{Images: asked, Classes: classes, Logits: make([]float32, queries*classes)}
	const batchSize = 50
	var batch []float32
	for from := 0; from < queries; from += batchSize {
		to := min(from+batchSize, queries)
		batch = batch[:0]
		for i := from; i < to; i++ {
			batch = asked.AppendPixels(batch, i)
		}
		if err := models.Logits(ctx, teacher, batch, answers.Logits[from*classes:to*classes]); err != nil {
			return nil, fmt.Errorf("asking the teacher: %w", err)
		}
		options.report(askingShare*float64(to)/float64(queries), "%d of %d queries", to, queries)
	}
	return answers, nil
}

func chooseQueries(images *datasets.Images, queries int, seed uint64) (*datasets.Images, error) {
	rng := rand.New(rand.NewPCG(seed, 2))
	if images.Len() >= queries {
		indices := []int{0}
		for _, other := range rng.Perm(images.Len() - 1)[:queries-1] {
			indices = append(indices, other+1)
		}
		chosen := images.Select(indices)
		chosen.Labels = nil
		return chosen, nil
	}
	size := images.Shape.Size()
	pixels := make([]float32, 0, queries*size)
	for i := range images.Len() {
		pixels = images.AppendPixels(pixels, i)
	}
	for i := images.Len(); i < queries; i++ {
		pixels = append(pixels, variation(images, i%images.Len(), rng)...)
	}
	return datasets.NewImages(images.Shape, pixels, nil)
}

// variation moves an image, blends in another, and adds noise in blocks of a random size.
func variation(images *datasets.Images, index int, rng *rand.Rand) []float32 {
	shape := images.Shape
	side := min(shape.Height, shape.Width)
	pixels, other := make([]float32, shape.Size()), images.Pixels(rng.IntN(images.Len()))
	convtrain.Shift(pixels, images.Pixels(index), shape, side/12, rng)
	blend, strength, block := 0.5*rng.Float32(), 0.3*rng.Float32(), 1+rng.IntN(1+side/6)
	across := shape.Width/block + 1
	noise := make([]float32, (shape.Channels*shape.Height/block+1)*across)
	for i := range noise {
		noise[i] = strength * (2*rng.Float32() - 1)
	}
	for i, pixel := range pixels {
		row, column := i/shape.Width, i%shape.Width
		pixels[i] = min(max(pixel+blend*(other[i]-pixel)+noise[row/block*across+column/block], 0), 1)
	}
	return pixels
}
