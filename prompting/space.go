package prompting

import (
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/bfml/bfml/internal/nn/kernels"
	"github.com/bfml/bfml/internal/nn/transformer"
)

// Streams keep the random choices of one seed apart.
const (
	textStream = iota + 1
	projectionStream
)

// maxProjectionSize is 512 MB, enough for 100 tokens of width 768 in 1,700 dimensions.
const maxProjectionSize = 1 << 27

// A space maps the optimizer's point x to the prompt initial + x, or initial + x·projection.
type space struct {
	tokens, dim int
	initial     []float32
	projection  *kernels.Packed[float32]
	// units, if there are any, multiply equal parts of the prompt.
	units []float32
}

// tokenSpace is the space of soft tokens.
func tokenSpace(model *transformer.Checkpoint, o Options) (*space, error) {
	network := model.Network()
	words := slices.Collect(model.Tokenizer().Pieces(o.InitialWords))
	if o.InitialWords != "" && len(words) == 0 {
		return nil, fmt.Errorf("the initial words %q hold no token", o.InitialWords)
	}
	s := &space{tokens: cmp.Or(o.PromptTokens, len(words), 1)}
	if s.tokens > network.Positions-minTokens {
		return nil, fmt.Errorf("a prompt of %d tokens leaves no room for a text: the model takes %d tokens", s.tokens, network.Positions)
	}
	s.initial = make([]float32, s.tokens*network.Width)
	for i := 0; i < s.tokens && len(words) > 0; i++ {
		copy(s.initial[i*network.Width:], network.WordEmbedding(words[i%len(words)]))
	}
	return s.projected(o)
}

// projected completes s with its dimension, and the projection that o may ask for.
func (s *space) projected(o Options) (*space, error) {
	size := len(s.initial)
	if s.dim = cmp.Or(o.Projection, size); o.Projection == 0 {
		return s, nil
	}
	if limit := min(size, maxProjectionSize/size); s.dim > limit {
		return nil, fmt.Errorf("a prompt of %d values can be projected to at most %d dimensions, not %d", size, limit, s.dim)
	}
	// Rows of about unit length make a step mean the same with and without the projection.
	random := rand.New(rand.NewPCG(o.Seed, projectionStream))
	rows := make([]float32, s.dim*size)
	for i := range rows {
		rows[i] = float32(random.NormFloat64() / math.Sqrt(float64(size)))
	}
	s.projection = kernels.Pack(false, s.dim, size, rows, size)
	return s, nil
}

// promptBuffers are reused between evaluations.
type promptBuffers struct{ points, prompts, logits []float32 }

// prompts returns the prompts of points, one after another, in b's memory.
func (s *space) prompts(b *promptBuffers, points [][]float64) ([]float32, error) {
	size := len(s.initial)
	b.points, b.prompts = kernels.Grow(b.points, len(points)*s.dim), kernels.Grow(b.prompts, len(points)*size)
	for i, x := range points {
		if len(x) != s.dim {
			return nil, fmt.Errorf("a point has %d coordinates, not the problem's %d", len(x), s.dim)
		}
		for j, v := range x {
			b.points[i*s.dim+j] = float32(v)
		}
	}
	prompts := b.points
	if s.projection != nil {
		prompts = b.prompts
		s.projection.Mul(len(points), b.points, s.dim, prompts, size, kernels.Fused[float32]{Bias: s.initial})
	} else {
		for prompt := range slices.Chunk(prompts, size) {
			kernels.Axpy(1, s.initial, prompt)
		}
	}
	for i, unit := range s.units {
		part := size / len(s.units)
		for prompt := range slices.Chunk(prompts, size) {
			for j := range part {
				prompt[i*part+j] *= unit
			}
		}
	}
	return prompts, nil
}
