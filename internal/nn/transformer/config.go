// Package transformer runs DistilBERT, BERT and RoBERTa from Hugging Face checkpoints: as sequence
// classifiers with a soft prompt before the text, or as masked language models with one at the mask.
package transformer

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"regexp"
	"slices"

	"github.com/bfml/bfml/internal/nn/kernels"
	"github.com/bfml/bfml/internal/nn/modelfile"
)

// Family is a model_type of config.json.
type Family string

// The supported families.
const (
	DistilBERT Family = "distilbert"
	BERT       Family = "bert"
	RoBERTa    Family = "roberta"
)

// Config is the shape of a network.
type Config struct {
	Family                       Family
	Width, Hidden, Layers, Heads int // Hidden is the width inside a feed-forward block
	Vocabulary, Positions        int
	Activation                   kernels.Activation
	Epsilon                      float32
	// LabelNames maps a class to its name. It may be empty, or outlast a head that was removed.
	LabelNames map[int]string
	// MultiLabel is set where each label has a sigmoid of its own, in place of one softmax.
	MultiLabel bool

	firstPosition int  // RoBERTa counts positions from one past its padding token's id
	otherTask     bool // the checkpoint's classifier is not one of whole texts
	untiedDecoder bool
}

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

	Width        int     `json:"hidden_size,omitempty"`
	Hidden       int     `json:"intermediate_size,omitempty"`
	Layers       int     `json:"num_hidden_layers,omitempty"`
	Heads        int     `json:"num_attention_heads,omitempty"`
	Activation   string  `json:"hidden_act,omitempty"`
	Epsilon      float32 `json:"layer_norm_eps,omitempty"`
	PositionKind string  `json:"position_embedding_type,omitempty"`
	IsDecoder    bool    `json:"is_decoder,omitempty"`
}

const multiLabel = "multi_label_classification"

var otherTasks = regexp.MustCompile(`For(TokenClassification|MultipleChoice|QuestionAnswering)$`)

var activations = map[string]kernels.Activation{"gelu": kernels.ActGELU, "gelu_python": kernels.ActGELU, "relu": kernels.ActReLU}

// ReadConfig reads config.json. Missing sizes take the defaults of transformers.
func ReadConfig(folder fs.FS) (Config, error) {
	var f configFile
	if err := modelfile.ReadJSON(folder, "config.json", &f); errors.Is(err, fs.ErrNotExist) {
		return Config{}, errors.New("there is no config.json: name a folder written by save_pretrained or by bfml train")
	} else if err != nil {
		return Config{}, err
	}
	c := Config{
		Family: f.Family, LabelNames: f.LabelNames, Epsilon: DefaultEpsilon,
		Vocabulary: cmp.Or(f.Vocabulary, 30522), Positions: cmp.Or(f.Positions, 512),
		MultiLabel: f.ProblemType == multiLabel, untiedDecoder: f.Tied != nil && !*f.Tied,
		otherTask: slices.ContainsFunc(f.Architectures, otherTasks.MatchString),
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
	default:
		return c, fmt.Errorf(`config.json has model_type %q: use a "distilbert", "bert" or "roberta" checkpoint, or wrap this model in a program for bfml minimize`, f.Family)
	}
	var known bool
	c.Activation, known = activations[activation]
	switch {
	case !known:
		return c, fmt.Errorf("config.json has the activation %q: use a checkpoint with gelu or relu", activation)
	case f.IsDecoder || cmp.Or(f.PositionKind, "absolute") != "absolute":
		return c, errors.New("config.json describes a decoder or relative positions: use an encoder with absolute position embeddings")
	case min(c.Width, c.Hidden, c.Layers, c.Heads, c.Vocabulary, c.Positions) < 1 || c.Epsilon < 0 || c.firstPosition < 0:
		return c, errors.New("config.json has a negative size")
	case c.Width%c.Heads != 0:
		return c, fmt.Errorf("config.json has a width of %d, which %d attention heads do not divide", c.Width, c.Heads)
	}
	return c, nil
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
