package attacks

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/bfml/bfml/models"
)

// Unlabelled is the Label of an image whose class is whatever the classifier says.
const Unlabelled = -1

// Problem is one image and the classifier to fool on it.
type Problem struct {
	Classifier models.ImageClassifier
	// Image has the classifier's shape: values in [0, 1], ordered by channel, row and column.
	Image []float32
	// Label is the image's class, or Unlabelled.
	Label int

	// Surrogate is a cheap model of Classifier, or nil. optim.BFSSD needs it, and optim.Auto gains from it.
	Surrogate models.Surrogate
	// SurrogateCost is the price of one surrogate evaluation in queries. A gradient counts as two evaluations.
	SurrogateCost float64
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
	case p.Surrogate == nil:
		return nil
	case p.Surrogate.Shape() != shape || p.Surrogate.Classes() != classes:
		return fmt.Errorf("the surrogate takes %v images and has %d classes, but the classifier takes %v and has %d",
			p.Surrogate.Shape(), p.Surrogate.Classes(), shape, classes)
	case !(p.SurrogateCost > 0) || math.IsInf(p.SurrogateCost, 0):
		return fmt.Errorf("the cost of a surrogate evaluation must be positive, not %v", p.SurrogateCost)
	}
	return nil
}
