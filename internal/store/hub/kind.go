package hub

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/bfml/bfml/internal/format/tensorfile"
)

// Kind is a family of models. A model's config.json decides its family, and so its files.
type Kind struct {
	text, image bool
	// Accept may refuse a config.json before any weights are downloaded. Nil accepts all of the family.
	Accept func(config []byte) error
}

// The families. An image model is in the layout of transformers or of timm.
var (
	Text    = Kind{text: true}
	Image   = Kind{image: true}
	anyKind = Kind{text: true, image: true}
)

// fileSet is what a model has beside config.json and its weights.
type fileSet struct {
	oneOf    [][]string // it needs all the files of one of these groups
	settings []string   // optional, but their absence changes the results
	optional []string
	sharded  bool // the weights may be in several parts
}

var (
	textTypes = []string{"distilbert", "bert", "roberta", "gpt2", "llama", "qwen2", ""}
	textFiles = fileSet{
		oneOf:    [][]string{{"tokenizer.json"}, {"vocab.txt"}, {"vocab.json", "merges.txt"}},
		settings: []string{"tokenizer_config.json"},
		optional: []string{"added_tokens.json", "special_tokens_map.json", "chat_template.jinja"},
		sharded:  true,
	}
	// A sentence embedder has these beside modules.json, which is worth asking for again if a cached model has no head.
	embedderFiles = []string{"sentence_bert_config.json", "config_sentence_transformers.json", "1_Pooling/config.json"}
	imageFiles    = fileSet{settings: []string{"preprocessor_config.json"}}
)

// names ends with the weights, as their presence marks a snapshot complete.
func (f fileSet) names() []string {
	return slices.Concat(f.settings, f.optional, slices.Concat(f.oneOf...), []string{weightsFile})
}

// weightsIn returns the files of the weights in a folder, of which an index is the last.
func (f fileSet) weightsIn(folder string) []string {
	if f.sharded && !has(folder, weightsFile) {
		if shards, err := tensorfile.ShardNames(filepath.Join(folder, indexFile)); err == nil {
			return append(shards, indexFile)
		}
	}
	return []string{weightsFile}
}

func (f fileSet) checkFolder(folder string) error {
	return f.check(f.weightsIn(folder), func(file string) bool { return has(folder, file) })
}

func (f fileSet) check(weights []string, exists func(name string) bool) error {
	for _, name := range weights {
		if !exists(name) {
			return fmt.Errorf("it has no %s", name)
		}
	}
	var lacking []string
	for _, group := range f.oneOf {
		if slices.ContainsFunc(group, func(name string) bool { return !exists(name) }) {
			lacking = append(lacking, strings.Join(group, " with "))
		}
	}
	if len(lacking) > 0 && len(lacking) == len(f.oneOf) {
		return fmt.Errorf("it has neither %s", strings.Join(lacking, " nor "))
	}
	return nil
}

type modelConfig struct {
	ModelType    string          `json:"model_type"`
	Architecture string          `json:"architecture"` // timm's
	Classes      []string        `json:"architectures"`
	Channels     json.RawMessage `json:"num_channels"`
	ImageSize    json.RawMessage `json:"image_size"`
}

func (c modelConfig) isTimm() bool {
	return c.Architecture != "" && (c.ModelType == "" || c.ModelType == "timm_wrapper")
}

func (c modelConfig) isImage() bool { return c.isTimm() || c.Channels != nil || c.ImageSize != nil }

// IsImageConfig reports whether a config.json is that of an image model.
func IsImageConfig(content []byte) bool {
	var config modelConfig
	return json.Unmarshal(content, &config) == nil && config.isImage()
}

// filesOf also spares the download of weights that bfml could not run.
func (k Kind) filesOf(configPath string) (fileSet, error) {
	content, err := os.ReadFile(configPath)
	if errors.Is(err, os.ErrNotExist) {
		return fileSet{}, fmt.Errorf("it has no %s", configFile)
	} else if err != nil {
		return fileSet{}, err
	}
	var config modelConfig
	if err := json.Unmarshal(content, &config); err != nil {
		return fileSet{}, fmt.Errorf("its %s is damaged: %w", configFile, err)
	}
	var files fileSet
	switch architecture := cmp.Or(config.ModelType, config.Architecture); {
	case k.image && config.isTimm(): // its config.json holds the preprocessing
	case k.image && config.isImage():
		files = imageFiles
	case !k.text:
		return files, fmt.Errorf("its architecture is %q, which does not classify images", architecture)
	case config.isImage():
		return files, fmt.Errorf("its architecture is %q, which is for images: choose a model for texts", architecture)
	case slices.Contains(textTypes, config.ModelType):
		files = textFiles
		if slices.ContainsFunc(config.Classes, func(class string) bool { return strings.HasSuffix(class, "Model") && !strings.Contains(class, "Head") }) {
			files.settings, files.optional = append(slices.Clone(files.settings), "modules.json"), slices.Concat(files.optional, embedderFiles)
		} else {
			files.optional = slices.Concat(files.optional, embedderFiles, []string{"modules.json"})
		}
	default:
		return files, fmt.Errorf("its architecture is %q: for texts, choose a DistilBERT, BERT, RoBERTa, GPT-2, Llama or Qwen2 model", architecture)
	}
	if k.Accept != nil {
		err = k.Accept(content)
	}
	return files, err
}
