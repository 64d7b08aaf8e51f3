package transformer

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io/fs"
	"math"
	"path"
	"slices"
	"strings"

	"github.com/bfml/bfml/internal/nn/kernels"
	"github.com/bfml/bfml/internal/nn/modelfile"
	"github.com/bfml/bfml/internal/nn/tokenizer"
)

// A pooling makes one row of a text's n.
type pooling func(dst []float32, rows grid, n int)

func poolFirst(dst []float32, rows grid, _ int) { copy(dst, rows.data) }
func poolLast(dst []float32, rows grid, n int)  { copy(dst, rows.from(n-1, 0).data) }

func poolMax(dst []float32, rows grid, n int) {
	copy(dst, rows.data)
	for i := range n {
		combine(kernels.Larger, dst, dst, rows.row(i, len(dst)))
	}
}

func poolWeighted(weight func(i, n int) float64) pooling {
	return func(dst []float32, rows grid, n int) {
		clear(dst)
		for i := range n {
			kernels.Axpy(float32(weight(i, n)), rows.row(i, len(dst)), dst)
		}
	}
}

var poolMean = poolWeighted(func(_, n int) float64 { return 1 / float64(n) })

// poolings are those of sentence-transformers, in its order. Older files switch them on, and newer ones name them.
var poolings = []struct {
	name, flag string
	pooling
}{
	{"cls", "cls_token", poolFirst}, {"max", "max_tokens", poolMax}, {"mean", "mean_tokens", poolMean},
	{"mean_sqrt_len_tokens", "mean_sqrt_len_tokens", poolWeighted(func(_, n int) float64 { return 1 / math.Sqrt(float64(n)) })},
	{"weightedmean", "weightedmean_tokens", poolWeighted(func(i, n int) float64 { return 2 * float64(i+1) / float64(n*(n+1)) })},
	{"lasttoken", "lasttoken", poolLast},
}

func (p *pass) pool() {
	width := p.model.Width
	for s, start := range p.starts[:len(p.starts)-1] {
		for i, pool := range p.pooling {
			pool(p.out[((p.begin+s)*len(p.pooling)+i)*width:][:width], p.x.from(start, 0), p.starts[s+1]-start)
		}
	}
}

// embedderFiles is what the files of sentence-transformers say.
type embedderFiles struct {
	exist      bool
	err        error // bars embedding, and leaves the model its other uses
	pooling    []pooling
	normalized bool
	lowercase  bool
	maxTokens  int
	opening    string // the default prompt, which goes before each text
}

func readEmbedderFiles(folder fs.FS) (e embedderFiles) {
	var modules []struct{ Path, Type string }
	if e.err = modelfile.ReadOptionalJSON(folder, "modules.json", &modules); e.err != nil || modules == nil {
		e.exist = e.err != nil
		return e
	}
	var settings struct {
		MaxTokens     int               `json:"max_seq_length"`
		TokenizerMax  float64           `json:"model_max_length"`
		Lowercase     bool              `json:"do_lower_case"`
		Prompts       map[string]string `json:"prompts"`
		DefaultPrompt string            `json:"default_prompt_name"`
		Truncate      int               `json:"truncate_dim"`
	}
	e.err = modelfile.ReadOptionalJSON(folder, "tokenizer_config.json", &settings)
	settings.Lowercase = false // that was the tokenizer's own
	e.err = cmp.Or(e.err, modelfile.ReadOptionalJSON(folder, "sentence_bert_config.json", &settings), modelfile.ReadOptionalJSON(folder, "config_sentence_transformers.json", &settings))
	e.lowercase, e.opening = settings.Lowercase, settings.Prompts[settings.DefaultPrompt]
	e.maxTokens = cmp.Or(settings.MaxTokens, int(min(settings.TokenizerMax, math.MaxInt32)))
	for i, module := range modules {
		switch kind := module.Type[strings.LastIndex(module.Type, ".")+1:]; {
		case i == 0 && kind == "Transformer":
		case i == 1 && kind == "Pooling":
			e.err = cmp.Or(e.err, e.readPooling(folder, path.Join(module.Path, "config.json")))
		case i == 2 && kind == "Normalize":
			e.normalized = true
		default:
			e.err = cmp.Or(e.err, fmt.Errorf("modules.json has the module %s; only Transformer, Pooling and Normalize are supported", kind))
		}
	}
	if settings.Truncate != 0 {
		e.err = fmt.Errorf("config_sentence_transformers.json has a truncate_dim, which is not supported")
	}
	// Cross-encoders have modules too, and no pooling.
	e.exist = len(modules) > 1
	return e
}

func (e *embedderFiles) readPooling(folder fs.FS, name string) error {
	var file map[string]json.RawMessage
	if err := modelfile.ReadJSON(folder, name, &file); err != nil {
		return fmt.Errorf("modules.json names a pooling that cannot be read: %w", err)
	}
	if e.opening != "" && string(file["include_prompt"]) == "false" {
		return fmt.Errorf("%s has include_prompt false beside a default prompt, which is not supported", name)
	}
	modes := []string{""}
	if json.Unmarshal(file["pooling_mode"], &modes[0]) != nil && json.Unmarshal(file["pooling_mode"], &modes) != nil || slices.Contains(modes, "") {
		modes = nil
		for _, p := range poolings {
			if string(file["pooling_mode_"+p.flag]) == "true" {
				modes = append(modes, p.name)
			}
		}
	}
	for _, mode := range modes {
		for _, p := range poolings {
			if p.name == mode {
				e.pooling = append(e.pooling, p.pooling)
			}
		}
	}
	if len(modes) == 0 || len(e.pooling) < len(modes) {
		return fmt.Errorf("%s has the pooling_mode %q, which is not supported", name, modes)
	}
	return nil
}

// IsEmbedder reports whether the folder has the files of a sentence embedder.
func (c *Checkpoint) IsEmbedder() bool { return c.embedder.exist }

// An Embedder gives the features of texts. Those of a sentence embedder are what its files say. Any
// other model gives the first row of its last layer, and the mean row.
type Embedder struct {
	*Checkpoint
	embedderFiles
	// apart is set for pairs on a sentence embedder, which takes one text at a time.
	apart bool
}

// NewEmbedder returns one for single texts or for pairs.
func (c *Checkpoint) NewEmbedder(pairs bool) (*Embedder, error) {
	if !c.IsEmbedder() {
		return &Embedder{c, embedderFiles{pooling: []pooling{poolFirst, poolMean}}, false}, nil
	}
	return &Embedder{c, *c.embedder, pairs}, c.embedder.err
}

// MaxTokens is the length that the model's files cut a text to.
func (e *Embedder) MaxTokens() int {
	return min(cmp.Or(max(e.maxTokens, 0), math.MaxInt), e.network.Positions)
}

// Tokenize is [Checkpoint.Tokenize]. Texts that are embedded apart have limit ids each, and the second's are marked.
func (e *Embedder) Tokenize(text string, limit int) (ids []int32, truncated bool) {
	if !e.exist {
		return e.Checkpoint.Tokenize(text, limit)
	}
	for i, one := range strings.SplitN(text, tokenizer.PairSeparator, 2) {
		if one = e.opening + one; e.lowercase {
			one = strings.ToLower(one)
		}
		own, cut := e.tokenizer.Encode(one, limit)
		for _, id := range own {
			ids = append(ids, id|int32(i)*tokenizer.SecondSegment)
		}
		truncated = truncated || cut
	}
	return ids, truncated
}

// Parts returns the widths of the features' parts. For texts u and v that are embedded apart, they are u·v, u∘v, |u − v|, u and v.
func (e *Embedder) Parts() []int {
	if width := len(e.pooling) * e.network.Width; e.apart {
		return []int{1, width, width, width, width}
	}
	return slices.Repeat([]int{e.network.Width}, len(e.pooling))
}

// Features returns a row for each tokenized text.
func (e *Embedder) Features(ctx context.Context, texts [][]int32) (features []float32, err error) {
	if !e.apart {
		return e.embed(ctx, texts)
	}
	var single [][]int32
	for i, ids := range texts {
		at := slices.IndexFunc(ids, func(id int32) bool { return id >= tokenizer.SecondSegment })
		if at < 0 {
			return nil, fmt.Errorf("text %d is not a pair", i+1)
		}
		single = append(single, ids[:at], tokenizer.Unmarked(ids[at:]))
	}
	embeddings, err := e.embed(ctx, single)
	width := len(e.pooling) * e.network.Width
	for pair := range slices.Chunk(embeddings, 2*width) {
		u, v := pair[:width], pair[width:]
		features = append(features, kernels.Dot(u, v))
		for j := range u {
			features = append(features, u[j]*v[j])
		}
		for j := range u {
			features = append(features, max(u[j]-v[j], v[j]-u[j]))
		}
		features = append(features, pair...)
	}
	return features, err
}

func (e *Embedder) embed(ctx context.Context, texts [][]int32) ([]float32, error) {
	batch, err := e.network.NewBatch(texts, 0)
	if err != nil {
		return nil, err
	}
	width := len(e.pooling) * e.network.Width
	out := make([]float32, len(texts)*width)
	if err := runJob(job{Batch: batch, ctx: ctx, out: out, pooling: e.pooling}, 1); err != nil || !e.normalized {
		return out, err
	}
	for row := range slices.Chunk(out, width) {
		combine(kernels.Divide, row, row, []float32{max(float32(math.Sqrt(float64(kernels.Dot(row, row)))), 1e-12)})
	}
	return out, nil
}
