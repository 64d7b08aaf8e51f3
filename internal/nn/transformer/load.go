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
	layers    []layer // all but the last
	last      lastLayer
	head      head
	// Only a masked language model has these.
	words    *wordHead
	prompted []promptedLayer
}

// Load packs the tensors of file, one layer at a time so that memory stays near the model's size.
func Load(c Config, file *tensorfile.File) (*Model, error) {
	m := &Model{Config: c}
	r := newReader(file, "", c.Family)
	if err := r.read(m.embedding.slots(&c)); err != nil {
		return nil, err
	}
	m.embedding.Positions = m.embedding.Positions[c.firstPosition*c.Width:]
	if c.Family != DistilBERT {
		if err := m.foldSegmentEmbedding(r); err != nil {
			return nil, err
		}
	}
	var weights LayerWeights
	for i := range c.Layers {
		if err := r.read(weights.slots(&c, i)); err != nil {
			return nil, err
		}
		if i < c.Layers-1 {
			m.layers = append(m.layers, packLayer(&weights))
		} else {
			m.last = packLastLayer(&c, &weights)
		}
		if hasWordHead(r) && i >= c.Layers-promptedLayers {
			m.prompted = append(m.prompted, m.packPrompted(i, &weights))
		}
	}
	m.Fingerprint = fmt.Sprintf("%016x", r.digest.Sum64())
	if err := m.readWordHead(r); err != nil {
		return nil, err
	}
	return m.withHeadFrom(r, !c.otherTask)
}

// foldSegmentEmbedding adds the embedding of the first segment to every position: a single text has no other.
func (m *Model) foldSegmentEmbedding(r *reader) error {
	name, _ := r.find(string(m.Family) + ".embeddings.token_type_embeddings.weight")
	segment := make([]float32, m.Width)
	if err := r.file.ReadAt(segment, name, 0); err != nil {
		return err
	}
	for position := range slices.Chunk(m.embedding.Positions, m.Width) {
		kernels.Axpy(1, segment, position)
	}
	return nil
}

// A reader finds tensors under any of the names that transformers has given them.
type reader struct {
	file   *tensorfile.File
	prefix string
	family Family
	digest *xxhash.Digest
}

func newReader(file *tensorfile.File, prefix string, family Family) *reader {
	return &reader{file, prefix, family, xxhash.New()}
}

var oldNormNames = strings.NewReplacer("LayerNorm.weight", "LayerNorm.gamma", "LayerNorm.bias", "LayerNorm.beta")

// find returns the stored name and shape of a tensor. The shape is nil if there is none.
func (r *reader) find(name string) (string, []int) {
	bare := strings.TrimPrefix(name, string(r.family)+".")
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
