package transformer

import (
	"fmt"
	"slices"
	"strings"
	"unsafe"

	"github.com/cespare/xxhash/v2"

	"github.com/bfml/bfml/internal/format/tensorfile"
	"github.com/bfml/bfml/internal/nn/kernels"
)

// Model is a network packed for inference. It never changes, and is safe for concurrent use.
type Model struct {
	Config
	// Fingerprint identifies the weights below the head.
	Fingerprint string
	// Labels name the classes. A model without a head has none.
	Labels []string

	embedding EmbeddingWeights
	// secondSegment is what a pair's second text has in its embeddings, beyond the first's. It may be nil.
	secondSegment []float32
	layers        []layer
	// Only an encoder has these.
	last lastLayer
	head head
	// Only a language model has these. The offsets are the query projections of the prompted layers, without their biases.
	words        *wordHead
	queryOffsets []linear
}

// Load packs the tensors of file, one layer at a time so that memory stays near the model's size.
func Load(c Config, file *tensorfile.File) (*Model, error) {
	m := &Model{Config: c}
	r := newReader(file, "", &m.Config)
	if err := r.read(m.embedding.slots(&c)); err != nil {
		return nil, err
	}
	if c.Family == BERT || c.Family == RoBERTa {
		if err := m.foldSegmentEmbedding(r); err != nil {
			return nil, err
		}
	}
	var weights LayerWeights
	pack := packer{Config: &c}
	for i := range c.Layers {
		if err := r.read(weights.slots(&c, i)); err != nil {
			return nil, err
		}
		m.layers = append(m.layers, pack.layer(&weights))
		if hasWordHead(r) && i >= c.Layers-promptedLayers {
			m.queryOffsets = append(m.queryOffsets, pack.queries(&weights))
		}
	}
	m.Fingerprint = fmt.Sprintf("%016x", r.digest.Sum64())
	if err := m.readWordHead(r); err != nil || c.Causal() {
		return m, err
	}
	m.last = packLastLayer(&c, &weights)
	return m.withHeadFrom(r, !c.otherTask)
}

// foldSegmentEmbedding adds the embedding of the first segment to every position: a single text has no other.
func (m *Model) foldSegmentEmbedding(r *reader) error {
	name, shape := r.find(m.basePrefix() + "embeddings.token_type_embeddings.weight")
	first := make([]float32, m.Width)
	if err := r.file.ReadAt(first, name, 0); err != nil {
		return err
	}
	for position := range slices.Chunk(m.embedding.Positions, m.Width) {
		kernels.Axpy(1, first, position)
	}
	if len(shape) != 2 || shape[0] < 2 {
		return nil
	}
	m.secondSegment = make([]float32, m.Width)
	err := r.file.ReadAt(m.secondSegment, name, m.Width)
	kernels.Axpy(-1, first, m.secondSegment)
	return err
}

// A reader finds tensors under any of the names that transformers has given them.
type reader struct {
	file   *tensorfile.File
	prefix string
	config *Config
	digest *xxhash.Digest
}

func newReader(file *tensorfile.File, prefix string, config *Config) *reader {
	return &reader{file, prefix, config, xxhash.New()}
}

var oldNormNames = strings.NewReplacer("LayerNorm.weight", "LayerNorm.gamma", "LayerNorm.bias", "LayerNorm.beta")

// find returns the stored name and shape of a tensor. The shape is nil if there is none.
func (r *reader) find(name string) (string, []int) {
	bare := strings.TrimPrefix(name, r.config.basePrefix())
	for _, candidate := range []string{name, bare, oldNormNames.Replace(name), oldNormNames.Replace(bare)} {
		if shape, ok := r.file.Shape(r.prefix + candidate); ok {
			return r.prefix + candidate, shape
		}
	}
	return r.prefix + name, nil
}

// read fills slots, reusing the memory that they already have.
func (r *reader) read(slots []Slot) error {
	for _, slot := range slots {
		name, shape := r.find(slot.Name)
		if *slot.Data == nil && slices.Equal(shape, slot.Shape) {
			// Aligned memory is several times faster to touch for the first time.
			*slot.Data = kernels.Aligned[float32](slot.size())
		}
		data, err := r.file.ReadInto(*slot.Data, name, slot.Shape...)
		if err != nil {
			return fmt.Errorf("%w: the tensors do not fit the model's config.json", err)
		}
		*slot.Data = data
		_, _ = r.digest.Write(unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(data))), 4*len(data)))
	}
	return nil
}

// WordEmbedding returns the embedding of a token, which the caller must not change.
func (m *Model) WordEmbedding(id int32) []float32 {
	return m.embedding.Words[int(id)*m.Width:][:m.Width]
}
