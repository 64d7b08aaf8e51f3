// Package transformer runs text models from Hugging Face checkpoints: the encoders DistilBERT, BERT and RoBERTa,
// and the decoders GPT-2, Llama and Qwen2. One kind of layer, which a Config describes, serves them all. A model
// classifies with its head behind a soft prompt, predicts a word under a prompt at the mask, or embeds a text.
package transformer

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"regexp"
	"slices"
	"strings"

	"github.com/bfml/bfml/internal/nn/modelfile"
	"github.com/bfml/bfml/internal/store/memlimit"
)

// Family is a model_type of config.json.
type Family string

// The supported families.
const (
	DistilBERT Family = "distilbert"
	BERT       Family = "bert"
	RoBERTa    Family = "roberta"
	GPT2       Family = "gpt2"
	Llama      Family = "llama"
	Qwen2      Family = "qwen2"
)

// Config is the shape of a network.
type Config struct {
	Family                       Family
	Width, Hidden, Layers, Heads int // Hidden is the width inside a feed-forward block
	Vocabulary, Positions        int
	Epsilon                      float32
	// LabelNames maps a class to its name. It may be empty, or outlast a head that was removed.
	LabelNames map[int]string
	// MultiLabel is set where each label has a sigmoid of its own, in place of one softmax,
	// and Regression where the head gives values and no classes.
	MultiLabel, Regression bool

	activation activation
	// Zero stands for Heads, and for Width/Heads.
	sharedHeads, ownHeadWidth int
	// frequencies turn queries and keys by their position. Without them positions are learned.
	frequencies []float32
	unbiased    struct{ projections, output, feedForward bool }

	firstPosition int  // RoBERTa counts positions from one past its padding token's id
	otherTask     bool // the checkpoint's classifier is not one of whole texts
	untiedDecoder bool
}

// Causal reports whether a token sees only those before it. Such models normalize before each block, and not after.
func (c *Config) Causal() bool { return c.Family == GPT2 || c.llamaLike() }

// llamaLike models have RMSNorm, rotary positions and a gated feed-forward block.
func (c *Config) llamaLike() bool { return c.Family == Llama || c.Family == Qwen2 }

func (c *Config) headWidth() int  { return cmp.Or(c.ownHeadWidth, c.Width/c.Heads) }
func (c *Config) keyHeads() int   { return cmp.Or(c.sharedHeads, c.Heads) }
func (c *Config) queryWidth() int { return c.Heads * c.headWidth() }
func (c *Config) keyWidth() int   { return c.keyHeads() * c.headWidth() }

// projectedWidth is that of queries, keys and values side by side.
func (c *Config) projectedWidth() int { return c.queryWidth() + 2*c.keyWidth() }

// expandedWidth is that of a feed-forward block's first product, which includes any gate.
func (c *Config) expandedWidth() int {
	if c.llamaLike() {
		return 2 * c.Hidden
	}
	return c.Hidden
}

// AttentionScale multiplies the scores before their softmax.
func (c *Config) AttentionScale() float32 { return float32(1 / math.Sqrt(float64(c.headWidth()))) }

// DefaultEpsilon is the LayerNorm constant of DistilBERT, and of BERT unless it says otherwise.
const DefaultEpsilon = 1e-12

// configFile is config.json. The families name the same things differently.
type configFile struct {
	Architectures []string       `json:"architectures"`
	Family        Family         `json:"model_type"`
	Vocabulary    int            `json:"vocab_size"`
	Positions     int            `json:"max_position_embeddings"`
	LabelNames    map[int]string `json:"id2label,omitempty"`
	ProblemType   string         `json:"problem_type,omitempty"`
	PadID         *int           `json:"pad_token_id,omitempty"`
	Tied          *bool          `json:"tie_word_embeddings,omitempty"`

	DistilWidth      int    `json:"dim"`
	DistilHidden     int    `json:"hidden_dim"`
	DistilLayers     int    `json:"n_layers"`
	DistilHeads      int    `json:"n_heads"`
	DistilActivation string `json:"activation"`

	Width        int             `json:"hidden_size,omitempty"`
	Hidden       int             `json:"intermediate_size,omitempty"`
	Layers       int             `json:"num_hidden_layers,omitempty"`
	Heads        int             `json:"num_attention_heads,omitempty"`
	Activation   string          `json:"hidden_act,omitempty"`
	Epsilon      float32         `json:"layer_norm_eps,omitempty"`
	PositionKind string          `json:"position_embedding_type,omitempty"`
	IsDecoder    bool            `json:"is_decoder,omitempty"`
	IsCausal     *bool           `json:"is_causal,omitempty"`
	Quantization json.RawMessage `json:"quantization_config,omitempty"`
	decoderFile
}

var otherTasks = regexp.MustCompile(`For(TokenClassification|MultipleChoice|QuestionAnswering)$`)

// ReadConfig reads config.json. Missing sizes take the defaults of transformers.
func ReadConfig(folder fs.FS) (Config, error) {
	var f configFile
	if err := modelfile.ReadJSON(folder, "config.json", &f); errors.Is(err, fs.ErrNotExist) {
		return Config{}, errors.New("there is no config.json: name a folder written by save_pretrained or by bfml train")
	} else if err != nil {
		return Config{}, err
	}
	return f.config()
}

// CheckConfig reports why the model of a config.json could not be loaded here, for lack of memory too.
func CheckConfig(content []byte) error {
	var f configFile
	if err := json.Unmarshal(content, &f); err != nil {
		return fmt.Errorf("config.json: %w", err)
	}
	_, err := f.config()
	return err
}

func (f *configFile) config() (Config, error) {
	c := Config{
		Family: f.Family, LabelNames: f.LabelNames, Epsilon: DefaultEpsilon,
		Vocabulary: cmp.Or(f.Vocabulary, 30522), Positions: cmp.Or(f.Positions, 512),
		MultiLabel: f.ProblemType == "multi_label_classification", Regression: f.ProblemType == "regression",
		untiedDecoder: f.Tied != nil && !*f.Tied, otherTask: slices.ContainsFunc(f.Architectures, otherTasks.MatchString),
	}
	if c.otherTask {
		c.LabelNames = nil
	}
	if f.Family == RoBERTa {
		c.firstPosition = *cmp.Or(f.PadID, new(1)) + 1
		c.Vocabulary, c.Positions = cmp.Or(f.Vocabulary, 50265), c.Positions-c.firstPosition
	}
	var activation string
	switch f.Family {
	case DistilBERT:
		c.Width, c.Hidden = cmp.Or(f.DistilWidth, f.Width, 768), cmp.Or(f.DistilHidden, 3072)
		c.Layers, c.Heads = cmp.Or(f.DistilLayers, f.Layers, 6), cmp.Or(f.DistilHeads, f.Heads, 12)
		activation = cmp.Or(f.DistilActivation, "gelu")
	case BERT, RoBERTa:
		c.Width, c.Hidden = cmp.Or(f.Width, 768), cmp.Or(f.Hidden, 3072)
		c.Layers, c.Heads = cmp.Or(f.Layers, 12), cmp.Or(f.Heads, 12)
		c.Epsilon = cmp.Or(f.Epsilon, DefaultEpsilon)
		activation = cmp.Or(f.Activation, "gelu")
	case GPT2:
		activation = f.describeGPT2(&c)
	case Llama, Qwen2:
		activation = f.describeLlama(&c)
	default:
		return c, fmt.Errorf(`config.json has model_type %q: use a "distilbert", "bert", "roberta", "gpt2", "llama" or "qwen2" checkpoint, or wrap this model in a program for bfml minimize`, f.Family)
	}
	var known bool
	c.activation, known = activations[activation]
	switch setting := f.unsupported(&c); {
	case !known:
		return c, fmt.Errorf("config.json has the activation %q: use a checkpoint with gelu, gelu_new, silu or relu", activation)
	case setting != "":
		return c, fmt.Errorf("config.json has %s, which is not supported", setting)
	case min(c.Width, c.Hidden, c.Layers, c.Heads, c.keyHeads(), c.Vocabulary, c.Positions) < 1 || c.Epsilon < 0 || min(c.firstPosition, c.ownHeadWidth) < 0:
		return c, errors.New("config.json has a negative size")
	case c.Width%c.Heads != 0 && c.ownHeadWidth == 0:
		return c, fmt.Errorf("config.json has a width of %d, which %d attention heads do not divide", c.Width, c.Heads)
	case c.Heads%c.keyHeads() != 0:
		return c, fmt.Errorf("config.json has %d attention heads, which its %d num_key_value_heads do not divide", c.Heads, c.keyHeads())
	}
	if err := memlimit.Check("its weights in float32", c.bytes()); err != nil || !c.llamaLike() {
		return c, err
	}
	var err error
	c.frequencies, err = f.rotaryFrequencies(c.headWidth())
	return c, err
}

// unsupported names a setting that would change the answer, and that no layer here follows.
func (f *configFile) unsupported(c *Config) string {
	isClassifier := func(name string) bool { return strings.HasSuffix(name, "ForSequenceClassification") }
	switch {
	case cmp.Or(f.PositionKind, "absolute") != "absolute":
		return fmt.Sprintf("the position_embedding_type %q", f.PositionKind)
	case f.IsDecoder && !c.Causal():
		return "is_decoder for a family of encoders"
	case f.IsCausal != nil && *f.IsCausal != c.Causal():
		return fmt.Sprint("is_causal ", *f.IsCausal)
	case f.Quantization != nil && string(f.Quantization) != "null":
		return "a quantization_config"
	case c.Causal() && slices.ContainsFunc(f.Architectures, isClassifier):
		return "the architecture " + f.Architectures[0] + ", a classifier head on a causal model"
	case f.SlidingWindow:
		return "use_sliding_window"
	case f.ScaleScores != nil && !*f.ScaleScores:
		return "scale_attn_weights false"
	case f.ScaleByLayer:
		return "scale_attn_by_inverse_layer_idx"
	}
	return ""
}

// bytes is about the memory of the loaded network. It counts two layers more, for those that are packed twice and for reading.
func (c *Config) bytes() float64 {
	width, head := float64(c.Width), float64(c.headWidth())
	layer := width * (2*head*float64(c.Heads+c.keyHeads()) + float64(c.expandedWidth()) + float64(c.Hidden))
	rows := float64(c.Vocabulary)
	if c.untiedDecoder {
		rows *= 2
	}
	return 4 * (layer*(float64(c.Layers)+2) + rows*width)
}

// distilConfigJSON is config.json for a DistilBERT classifier with GELU.
func (c *Config) distilConfigJSON() ([]byte, error) {
	file := struct {
		configFile
		LabelClasses map[string]int `json:"label2id"`
	}{configFile{
		Architectures: []string{"DistilBertForSequenceClassification"}, Family: DistilBERT,
		Vocabulary: c.Vocabulary, Positions: c.Positions, LabelNames: c.LabelNames,
		DistilWidth: c.Width, DistilHidden: c.Hidden, DistilLayers: c.Layers, DistilHeads: c.Heads, DistilActivation: "gelu",
	}, map[string]int{}}
	for class, name := range c.LabelNames {
		file.LabelClasses[name] = class
	}
	content, err := json.MarshalIndent(file, "", "  ")
	return append(content, '\n'), err
}
