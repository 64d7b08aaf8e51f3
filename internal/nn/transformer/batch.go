package transformer

import (
	"context"
	"errors"
	"fmt"

	"github.com/bfml/bfml/internal/nn/kernels"
	"github.com/bfml/bfml/internal/nn/tokenizer"
)

const (
	// chunkRows is about how many token rows pass through the network together:
	// enough to pay for reading the weights, and a bound on memory.
	chunkRows = 512
	// maxCacheBytes bounds the first-layer rows that a Batch keeps.
	maxCacheBytes = 128 << 20
)

// A Batch is a fixed set of texts, to be run behind many prompts. It is safe
// for concurrent use. A result has the same bits whatever other texts and
// prompts are run with it, on any number of threads.
type Batch struct {
	model        *Model
	texts        [][]int32
	promptTokens int
	starts       []int // text i has the token rows from starts[i] to starts[i+1]
	// Text i comes after shared[i] tokens of the prefix. Both are nil without one.
	prefix *Prefix
	shared []int
	// The first layer's input and its queries, keys and values, which no prompt changes. Empty until Cache.
	embedded, projected grid
}

// ErrCausalTokens is returned for soft tokens on a causal model.
var ErrCausalTokens = errors.New("soft tokens and their heads are for encoders: a causal model takes a template")

// NewBatch checks that texts fit the model behind promptTokens soft tokens.
func (m *Model) NewBatch(texts [][]int32, promptTokens int) (*Batch, error) {
	if len(texts) == 0 || promptTokens < 0 {
		return nil, errors.New("a batch needs at least one text, and a prompt length of zero or more")
	}
	if promptTokens > 0 && m.Causal() {
		return nil, ErrCausalTokens
	}
	b := &Batch{model: m, texts: texts, promptTokens: promptTokens, starts: make([]int, len(texts)+1)}
	for i, ids := range texts {
		if len(ids) == 0 || len(ids) > m.Positions-promptTokens {
			return nil, fmt.Errorf("text %d has %d tokens and the prompt %d, but the model takes 1 to %d in all", i+1, len(ids), promptTokens, m.Positions)
		}
		for _, id := range ids {
			if id < 0 || int(id&^tokenizer.SecondSegment) >= m.Vocabulary {
				return nil, fmt.Errorf("text %d has a token id outside the model's vocabulary of %d", i+1, m.Vocabulary)
			}
		}
		b.starts[i+1] = b.starts[i] + len(ids)
	}
	return b, nil
}

// Cache computes once what no prompt changes, unless that would take too much memory.
// It must be called before b is shared.
func (b *Batch) Cache() {
	m, rows := b.model, b.starts[len(b.texts)]
	if m.Layers == 1 || m.Causal() || rows*4*m.Width*4 > maxCacheBytes {
		return
	}
	b.embedded.resize(rows, m.Width)
	for i, ids := range b.texts {
		m.embedText(b.embedded.from(b.starts[i], 0), ids, b.promptTokens, b.promptTokens == 0)
	}
	b.projected.resize(rows, 3*m.Width)
	m.layers[0].project.apply(rows, b.projected, b.embedded, kernels.NoActivation)
}

// Rows is the number of tokens, soft ones included, that one prompt puts through the network.
func (b *Batch) Rows() int { return len(b.texts)*b.promptTokens + b.starts[len(b.texts)] }

// Logits runs every text behind every prompt. prompts holds whole prompts of
// promptTokens × width values, and logits is prompts × texts × labels. With no
// prompt tokens, prompts is empty and the texts are run once.
func (b *Batch) Logits(ctx context.Context, prompts, logits []float32) error {
	if len(b.model.Labels) == 0 {
		return errors.New("the model has no classifier head")
	}
	return b.write(ctx, prompts, logits, true)
}

// Features is Logits without the head: it writes position 0 of the last layer.
func (b *Batch) Features(ctx context.Context, prompts, features []float32) error {
	return b.write(ctx, prompts, features, false)
}

// A job is one run of a batch. Sequence s is text s%len(texts) behind prompt s/len(texts).
type job struct {
	*Batch
	ctx          context.Context
	prompts, out []float32
	withHead     bool
	// At most one of these is set. It says what to compute in place of position 0.
	pooling []pooling // of the last layer's rows, into out
	masked  []Masked
	opening *Prefix // whose memories to fill
	chunks  []int   // chunk i has the sequences from chunks[i] to chunks[i+1]
}

var jobs kernels.FreeList[job]

func (b *Batch) write(ctx context.Context, prompts, out []float32, withHead bool) error {
	if b.model.Causal() {
		return ErrCausalTokens
	}
	promptSize, count, outWidth := b.promptTokens*b.model.Width, 1, b.model.Width
	if promptSize > 0 {
		count = len(prompts) / promptSize
	}
	if withHead {
		outWidth = len(b.model.Labels)
	}
	if len(prompts) != count*promptSize || len(out) != count*len(b.texts)*outWidth {
		return fmt.Errorf("got %d prompt values and room for %d results, but a prompt has %d and gives %d",
			len(prompts), len(out), promptSize, len(b.texts)*outWidth)
	}
	return runJob(job{Batch: b, ctx: ctx, prompts: prompts, out: out, withHead: withHead}, count)
}

// runJob does a job of count prompts.
func runJob(wanted job, count int) error {
	j := jobs.Get()
	wanted.chunks = j.chunks
	*j = wanted
	j.plan(count)
	// Threads that each take whole chunks never wait for one another. They share the products of the chunks left over.
	chunks := len(j.chunks) - 1
	whole := chunks - chunks%kernels.Threads()
	kernels.Parallel(whole, j)
	for i := whole; i < chunks; i++ {
		j.Run(i)
	}
	*j = job{chunks: j.chunks}
	jobs.Put(j)
	return wanted.ctx.Err()
}

// plan cuts the sequences of count prompts into chunks of nearly equal rows.
func (j *job) plan(count int) {
	texts := len(j.texts)
	total := count * j.Rows()
	parts := (total + chunkRows - 1) / chunkRows
	if threads := kernels.Threads(); parts > threads {
		parts = (parts + threads - 1) / threads * threads
	}
	j.chunks = append(j.chunks[:0], 0)
	rows := 0
	for s := range count * texts {
		rows += j.promptTokens + len(j.texts[s%texts])
		if rows*parts >= len(j.chunks)*total || s == count*texts-1 {
			j.chunks = append(j.chunks, s+1)
		}
	}
}

var passes kernels.FreeList[pass]

// Run computes one chunk.
func (j *job) Run(chunk int) {
	if j.ctx.Err() != nil {
		return
	}
	p := passes.Get()
	p.job = j
	p.forward(j.chunks[chunk], j.chunks[chunk+1])
	p.job = nil
	passes.Put(p)
}
