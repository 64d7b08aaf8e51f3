package transformer

import (
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"

	"github.com/bfml/bfml/internal/nn/kernels"
)

// A head is kept both packed and plain, since adapters store it. A checkpoint
// without a classifier may still have BERT's pooler.
type head struct {
	HeadWeights
	pooler, classifier linear
}

// withHead returns a model that shares m's layers.
func (m *Model) withHead(weights HeadWeights, labels []string) *Model {
	next := *m
	next.Labels = labels
	next.head = head{HeadWeights: weights, pooler: packLinear(weights.Pooler)}
	if len(labels) > 0 {
		next.head.classifier = packLinear(weights.Classifier)
	}
	return &next
}

// withHeadFrom returns a copy of m with the layers of a head that r has, in place of m's own.
// A classifier without any pooler labels tokens, not texts, and is left out in any case.
func (m *Model) withHeadFrom(r *reader, withClassifier bool) (*Model, error) {
	weights, labels := m.head.HeadWeights, m.Labels
	slots := weights.poolerSlots(&m.Config)
	if _, shape := r.find(slots[0].Name); shape != nil {
		weights.Pooler = Affine{}
		if err := r.read(slots); err != nil {
			return nil, err
		}
	}
	if weights.Pooler.Weight == nil {
		unchanged := *m
		return &unchanged, nil
	}
	name := headNames[m.Family].classifier
	if _, shape := r.find(name + ".weight"); withClassifier && len(shape) == 2 && shape[0] > 0 {
		weights.Classifier = Affine{}
		if err := r.read(weights.Classifier.slots(name, shape[0], m.Width)); err != nil {
			return nil, err
		}
		labels = make([]string, shape[0])
		names := m.LabelNames
		if len(names) != len(labels) {
			names = nil // they are another head's
		}
		for class := range labels {
			labels[class] = cmp.Or(names[class], fmt.Sprintf("LABEL_%d", class))
		}
	}
	return m.withHead(weights, labels), nil
}

// Classifier returns the head's last layer, which the caller must not change.
func (m *Model) Classifier() Affine { return m.head.Classifier }

// pool is the head's hidden layer: ReLU in DistilBERT, tanh in the others.
func (m *Model) pool(rows int, dst, src grid) {
	if m.Family == DistilBERT {
		m.head.pooler.apply(rows, dst, src, kernels.ActReLU)
		return
	}
	m.head.pooler.apply(rows, dst, src, kernels.NoActivation)
	for i := range rows {
		row := dst.from(i, 0).data[:m.Width]
		for j, v := range row {
			row[j] = float32(math.Tanh(float64(v)))
		}
	}
}

// InitialDeviation is that of the matrices which transformers makes for a new layer.
const InitialDeviation = 0.02

// WithRandomHead returns m with an untrained classifier. A pooler that the checkpoint has is kept.
func (m *Model) WithRandomHead(labels []string, seed uint64) *Model {
	var weights HeadWeights
	slots := weights.slots(&m.Config, len(labels))
	allocate(slots)
	Randomize(slots, InitialDeviation, rand.New(rand.NewPCG(seed, 0)))
	if m.Family == BERT && m.head.Pooler.Weight != nil {
		weights.Pooler = m.head.Pooler
	}
	return m.withNewHead(weights, labels)
}

// withNewHead is withHead for a head that bfml made, which picks one label.
func (m *Model) withNewHead(weights HeadWeights, labels []string) *Model {
	next := m.withHead(weights, labels)
	next.MultiLabel, next.Regression = false, false
	return next
}
