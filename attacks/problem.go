package attacks

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/bfml/bfml/internal/nn/raster"
)

// Unlabelled is the Label of an image whose class is whatever the classifier says.
const Unlabelled = -1

// Problem is one image and the classifier to fool on it.
type Problem struct {
	Classifier raster.ImageClassifier
	// Image has the classifier's shape: values in [0, 1], ordered by channel, row and column.
	Image []float32
	// Label is the image's class, or Unlabelled.
	Label int

	// Surrogate is a cheap model of Classifier, or nil. optim.BFSSD needs it, and optim.Auto gains from it.
	Surrogate raster.Surrogate
	// Pretrained are networks for the same task that never saw Classifier's answers, in place of a Surrogate.
	// They take its shape and have its classes. Auto tries what fools them, and searches along their gradients.
	Pretrained []raster.Surrogate
	// SurrogateCost is the price in queries of one evaluation of one surrogate. A gradient counts
	// as two evaluations. It may be zero for Pretrained.
	SurrogateCost float64

	// Observe, if not nil, sees each answer that the attack sees, also one from its journal. It must copy what it keeps.
	Observe func(image []float32, logits []float64)
}

func (p Problem) validate(s Settings) error {
	if p.Classifier == nil {
		return errors.New("the problem has no classifier")
	}
	shape, classes := p.Classifier.Shape(), p.Classifier.Classes()
	switch {
	case classes < 2:
		return fmt.Errorf("an attack needs scores for at least 2 classes, but the classifier gives %d", classes)
	case len(p.Image) != shape.Size():
		return fmt.Errorf("the image has %d values, but the classifier takes %v", len(p.Image), shape)
	case slices.ContainsFunc(p.Image, func(pixel float32) bool { return !(pixel >= 0 && pixel <= 1) }):
		return errors.New("the image has pixels outside [0, 1]")
	case p.Label < Unlabelled || p.Label >= classes:
		return fmt.Errorf("the label is %d, but the classifier's classes are 0 to %d", p.Label, classes-1)
	case s.Target != nil && *s.Target >= classes:
		return fmt.Errorf("the target is %d, but the classifier's classes are 0 to %d", *s.Target, classes-1)
	case p.Surrogate != nil && len(p.Pretrained) > 0:
		return errors.New("the problem has both a surrogate and pretrained networks")
	case p.Surrogate != nil && p.SurrogateCost == 0, !(p.SurrogateCost >= 0) || math.IsInf(p.SurrogateCost, 0):
		if len(p.surrogates()) > 0 {
			return fmt.Errorf("the cost of a surrogate evaluation must be positive, not %v", p.SurrogateCost)
		}
	}
	for _, surrogate := range p.surrogates() {
		if surrogate == nil {
			return errors.New("a pretrained network is nil")
		}
		if surrogate.Shape() != shape || surrogate.Classes() != classes {
			return fmt.Errorf("the surrogate takes %v images and has %d classes, but the classifier takes %v and has %d",
				surrogate.Shape(), surrogate.Classes(), shape, classes)
		}
	}
	return nil
}

func (p Problem) surrogates() []raster.Surrogate {
	if p.Surrogate != nil {
		return []raster.Surrogate{p.Surrogate}
	}
	return p.Pretrained
}
