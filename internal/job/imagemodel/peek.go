package imagemodel

import (
	"context"
	"slices"
	"sync"

	"github.com/bfml/bfml/models"
)

// peeker keeps an answer for the next query of its image, so that looking ahead costs the classifier nothing.
type peeker struct {
	models.ImageClassifier
	mu   sync.Mutex
	kept []peeked
}

type peeked struct{ pixels, scores []float32 }

// take returns a kept answer once, or nil.
func (p *peeker) take(pixels []float32) []float32 {
	p.mu.Lock()
	defer p.mu.Unlock()
	at := slices.IndexFunc(p.kept, func(k peeked) bool { return slices.Equal(k.pixels, pixels) })
	if at < 0 {
		return nil
	}
	scores := p.kept[at].scores
	p.kept = slices.Delete(p.kept, at, at+1)
	return scores
}

func (p *peeker) Scores(ctx context.Context, pixels, scores []float32) error {
	size, classes := p.Shape().Size(), p.Classes()
	for i := range len(pixels) / size {
		if kept := p.take(pixels[i*size:][:size]); kept != nil {
			copy(scores[i*classes:], kept)
			if err := p.Scores(ctx, pixels[:i*size], scores[:i*classes]); err != nil {
				return err
			}
			return p.Scores(ctx, pixels[(i+1)*size:], scores[(i+1)*classes:])
		}
	}
	if len(pixels) == 0 {
		return nil
	}
	return p.ImageClassifier.Scores(ctx, pixels, scores)
}

// Peek returns the answer of a model outside on one image, and nil for a file. The next query of that image is free.
func (m *Model) Peek(ctx context.Context, pixels []float32) (scores []float32, err error) {
	if m.outside == nil {
		return nil, nil
	}
	if scores = m.outside.take(pixels); scores == nil {
		if scores, err = m.ask(ctx, pixels); err != nil {
			return nil, err
		}
	}
	m.outside.mu.Lock()
	defer m.outside.mu.Unlock()
	m.outside.kept = append(m.outside.kept, peeked{pixels, scores})
	return scores, nil
}

// ask returns a fresh answer on one image, as the classifier gave it.
func (m *Model) ask(ctx context.Context, pixels []float32) ([]float32, error) {
	classifier := m.ImageClassifier
	if m.outside != nil {
		classifier = m.outside.ImageClassifier
	}
	if m.program == nil {
		scores := make([]float32, m.Classes())
		return scores, classifier.Scores(ctx, pixels, scores)
	}
	// Only the answer says how many classes a program has.
	if n, ok := classifier.(*normalized); ok {
		pixels = n.apply(nil, pixels)
	}
	return m.program.answer(ctx, pixels)
}

// Habits are what makes a model's scores a poor guide.
type Habits struct {
	// OneHot scores are all 0 but for one 1. Varying ones differ between two calls on one image.
	OneHot, Varying bool
}

// Habits asks twice about one image. That costs a model outside one query more than the image's first.
func (m *Model) Habits(ctx context.Context, pixels []float32) (Habits, error) {
	if m.knownLogits {
		return Habits{}, nil
	}
	first, err := m.Peek(ctx, pixels)
	if err != nil {
		return Habits{}, err
	}
	second, err := m.ask(ctx, pixels)
	if err != nil {
		return Habits{}, err
	}
	// A GPU's last bits vary from call to call, which does no harm.
	harmless := 1e-5 * max(slices.Max(second), -slices.Min(second))
	alike := func(a, b float32) bool { return a == b || max(a-b, b-a) <= harmless }
	nonzero := slices.DeleteFunc(slices.Clone(second), func(score float32) bool { return score == 0 })
	return Habits{OneHot: slices.Equal(nonzero, []float32{1}), Varying: first != nil && !slices.EqualFunc(first, second, alike)}, nil
}
