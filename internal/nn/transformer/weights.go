package transformer

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/bfml/bfml/internal/format/tensorfile"
	"github.com/bfml/bfml/internal/store/atomicfile"
)

// Affine holds a Linear layer (Weight is outputs × inputs, as in PyTorch) or a LayerNorm (Weight is the gain).
type Affine struct{ Weight, Bias []float32 }

// EmbeddingWeights turn ids into the first layer's input.
type EmbeddingWeights struct {
	Words     []float32 // vocabulary × width
	Positions []float32 // positions × width
	Norm      Affine    // a decoder has it after the last layer instead
}

// LayerWeights are one transformer layer. GPT-2 has keys and values in Query too, and only Llama and Qwen2 have a Gate.
type LayerWeights struct {
	Query, Key, Value, Output, AttentionNorm Affine
	Gate, Expand, Contract, OutputNorm       Affine
}

// HeadWeights turn position 0 of the last layer into logits.
type HeadWeights struct{ Pooler, Classifier Affine }

// Weights is a whole classifier in the layout of a checkpoint.
type Weights struct {
	Config
	Embedding EmbeddingWeights
	Layer     []LayerWeights
	Head      HeadWeights
}

// A Slot ties a tensor of a checkpoint to the field that holds it.
type Slot struct {
	Name  string
	Shape []int
	Data  *[]float32
}

func (s Slot) size() int {
	size := 1
	for _, n := range s.Shape {
		size *= n
	}
	return size
}

func (a *Affine) slots(name string, shape ...int) []Slot {
	return []Slot{{name + ".weight", shape, &a.Weight}, {name + ".bias", shape[:1], &a.Bias}}
}

// slotsIf leaves out the bias unless there is one.
func (a *Affine) slotsIf(biased bool, name string, shape ...int) []Slot {
	if biased {
		return a.slots(name, shape...)
	}
	return a.slots(name, shape...)[:1]
}

// basePrefix begins the names of the tensors below the head, unless the checkpoint has no head.
func (c *Config) basePrefix() string {
	switch {
	case c.Family == GPT2:
		return "transformer."
	case c.llamaLike():
		return "model."
	}
	return string(c.Family) + "."
}

func (e *EmbeddingWeights) slots(c *Config) []Slot {
	base := c.basePrefix()
	words := func(name string) Slot { return Slot{base + name + ".weight", []int{c.Vocabulary, c.Width}, &e.Words} }
	positions := func(name string) Slot {
		return Slot{base + name + ".weight", []int{c.firstPosition + c.Positions, c.Width}, &e.Positions}
	}
	switch {
	case c.Family == GPT2:
		return append(e.Norm.slots(base+"ln_f", c.Width), words("wte"), positions("wpe"))
	case c.llamaLike():
		return append(e.Norm.slotsIf(false, base+"norm", c.Width), words("embed_tokens"))
	}
	return append(e.Norm.slots(base+"embeddings.LayerNorm", c.Width), words("embeddings.word_embeddings"), positions("embeddings.position_embeddings"))
}

func (l *LayerWeights) gpt2Slots(c *Config, prefix string) []Slot {
	transposed := func(a *Affine, name string, inputs, outputs int) []Slot {
		slots := a.slots(prefix+name, outputs)
		slots[0].Shape = []int{inputs, outputs}
		return slots
	}
	return slices.Concat(
		l.AttentionNorm.slots(prefix+"ln_1", c.Width), l.OutputNorm.slots(prefix+"ln_2", c.Width),
		transposed(&l.Query, "attn.c_attn", c.Width, c.projectedWidth()), transposed(&l.Output, "attn.c_proj", c.Width, c.Width),
		transposed(&l.Expand, "mlp.c_fc", c.Width, c.Hidden), transposed(&l.Contract, "mlp.c_proj", c.Hidden, c.Width))
}

func (l *LayerWeights) llamaSlots(c *Config, prefix string) []Slot {
	u := c.unbiased
	return slices.Concat(
		l.AttentionNorm.slotsIf(false, prefix+"input_layernorm", c.Width),
		l.Query.slotsIf(!u.projections, prefix+"self_attn.q_proj", c.queryWidth(), c.Width),
		l.Key.slotsIf(!u.projections, prefix+"self_attn.k_proj", c.keyWidth(), c.Width),
		l.Value.slotsIf(!u.projections, prefix+"self_attn.v_proj", c.keyWidth(), c.Width),
		l.Output.slotsIf(!u.output, prefix+"self_attn.o_proj", c.Width, c.queryWidth()),
		l.OutputNorm.slotsIf(false, prefix+"post_attention_layernorm", c.Width),
		l.Gate.slotsIf(!u.feedForward, prefix+"mlp.gate_proj", c.Hidden, c.Width),
		l.Expand.slotsIf(!u.feedForward, prefix+"mlp.up_proj", c.Hidden, c.Width),
		l.Contract.slotsIf(!u.feedForward, prefix+"mlp.down_proj", c.Width, c.Hidden))
}

func (l *LayerWeights) slots(c *Config, index int) []Slot {
	switch {
	case c.Family == GPT2:
		return l.gpt2Slots(c, fmt.Sprintf("transformer.h.%d.", index))
	case c.llamaLike():
		return l.llamaSlots(c, fmt.Sprintf("model.layers.%d.", index))
	}
	name := func(distil, bert string) string {
		if c.Family != DistilBERT {
			return fmt.Sprintf("%s.encoder.layer.%d.%s", c.Family, index, bert)
		}
		return fmt.Sprintf("distilbert.transformer.layer.%d.%s", index, distil)
	}
	return slices.Concat(
		l.Query.slots(name("attention.q_lin", "attention.self.query"), c.Width, c.Width),
		l.Key.slots(name("attention.k_lin", "attention.self.key"), c.Width, c.Width),
		l.Value.slots(name("attention.v_lin", "attention.self.value"), c.Width, c.Width),
		l.Output.slots(name("attention.out_lin", "attention.output.dense"), c.Width, c.Width),
		l.AttentionNorm.slots(name("sa_layer_norm", "attention.output.LayerNorm"), c.Width),
		l.Expand.slots(name("ffn.lin1", "intermediate.dense"), c.Hidden, c.Width),
		l.Contract.slots(name("ffn.lin2", "output.dense"), c.Width, c.Hidden),
		l.OutputNorm.slots(name("output_layer_norm", "output.LayerNorm"), c.Width))
}

// headNames are each family's names for the layers of its classifier, and of its language-model head.
var headNames = map[Family]struct{ pooler, classifier, transform, norm, decoder, decoderBias string }{
	DistilBERT: {"pre_classifier", "classifier", "vocab_transform", "vocab_layer_norm", "vocab_projector", "vocab_projector.bias"},
	BERT:       {"bert.pooler.dense", "classifier", "cls.predictions.transform.dense", "cls.predictions.transform.LayerNorm", "cls.predictions.decoder", "cls.predictions.bias"},
	RoBERTa:    {"classifier.dense", "classifier.out_proj", "lm_head.dense", "lm_head.layer_norm", "lm_head.decoder", "lm_head.bias"},
}

func (h *HeadWeights) poolerSlots(c *Config) []Slot {
	return h.Pooler.slots(headNames[c.Family].pooler, c.Width, c.Width)
}

func (h *HeadWeights) slots(c *Config, classes int) []Slot {
	return append(h.poolerSlots(c), h.Classifier.slots(headNames[c.Family].classifier, classes, c.Width)...)
}

// Slots lists every tensor.
func (w *Weights) Slots() []Slot {
	slots := w.Embedding.slots(&w.Config)
	for i := range w.Layer {
		slots = append(slots, w.Layer[i].slots(&w.Config, i)...)
	}
	return append(slots, w.Head.slots(&w.Config, len(w.LabelNames))...)
}

// NewWeights returns zeros, with one class for each of c.LabelNames.
func NewWeights(c Config) *Weights {
	w := &Weights{Config: c, Layer: make([]LayerWeights, c.Layers)}
	allocate(w.Slots())
	return w
}

func allocate(slots []Slot) {
	for _, slot := range slots {
		*slot.Data = make([]float32, slot.size())
	}
}

// Randomize starts tensors as transformers does: matrices normal with the given
// deviation, gains one and biases zero.
func Randomize(slots []Slot, deviation float64, random *rand.Rand) {
	for _, slot := range slots {
		isMatrix, isBias := len(slot.Shape) == 2, strings.HasSuffix(slot.Name, ".bias")
		for i := range *slot.Data {
			switch {
			case isMatrix:
				(*slot.Data)[i] = float32(deviation * random.NormFloat64())
			case isBias:
				(*slot.Data)[i] = 0
			default:
				(*slot.Data)[i] = 1
			}
		}
	}
}

func tensorsOf(slots []Slot, prefix string) map[string]tensorfile.Tensor {
	tensors := make(map[string]tensorfile.Tensor, len(slots))
	for _, slot := range slots {
		tensors[prefix+slot.Name] = tensorfile.Tensor{Shape: slot.Shape, Data: *slot.Data}
	}
	return tensors
}

// WeightsFile is the name of a checkpoint's tensors.
const WeightsFile = "model.safetensors"

// Save writes a DistilBERT classifier and its uncased vocabulary as a Hugging Face folder.
func (w *Weights) Save(dir string, vocabulary []string) error {
	config, err := w.distilConfigJSON()
	if err != nil {
		return err
	}
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	for name, content := range map[string][]byte{
		"config.json":           config,
		"vocab.txt":             []byte(strings.Join(vocabulary, "\n") + "\n"),
		"tokenizer_config.json": fmt.Appendf(nil, "{\"do_lower_case\": true, \"model_max_length\": %d}\n", w.Positions),
	} {
		if err := atomicfile.WriteBytes(filepath.Join(dir, name), content); err != nil {
			return err
		}
	}
	return tensorfile.WriteFile(filepath.Join(dir, WeightsFile), tensorsOf(w.Slots(), ""), map[string]string{"format": "pt"})
}
