package transformer

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/bfml/bfml/internal/format/tensorfile"
	"github.com/bfml/bfml/internal/nn/modelfile"
	"github.com/bfml/bfml/internal/store/atomicfile"
)

// The files of a PEFT adapter.
const (
	AdapterConfigFile  = "adapter_config.json"
	AdapterWeightsFile = "adapter_model.safetensors"
)

const (
	promptTensor      = "prompt_embeddings"
	adapterHeadPrefix = "base_model."

	// What PEFT has no field for goes in the metadata of the tensors, which it ignores.
	adapterFormat  = "1"
	formatKey      = "bfml_format"
	labelsKey      = "bfml_labels"
	maxTokensKey   = "bfml_max_tokens"
	fingerprintKey = "bfml_model_fingerprint"
	multiLabelKey  = "bfml_multi_label"
	columnsKey     = "bfml_columns"
	regressionKey  = "bfml_regression"
)

// Adapter is a soft prompt, with what is needed to repeat its results.
type Adapter struct {
	BaseModel   string    // a folder, or a Hub name with an optional @revision
	Prompt      []float32 // tokens × width; empty where the adapter is a head alone
	MaxTokens   int       // the length that texts were cut to, or 0 if unknown
	Columns     []string  // name the two texts, if it is for pairs
	Fingerprint string    // of the model that it was tuned on, or empty if unknown
}

type adapterConfig struct {
	Kind       string `json:"peft_type"`
	Task       string `json:"task_type"`
	BaseModel  string `json:"base_model_name_or_path"`
	Revision   string `json:"revision,omitempty"`
	Inference  bool   `json:"inference_mode"`
	Tokens     int    `json:"num_virtual_tokens"`
	Submodules int    `json:"num_transformer_submodules"`
	Width      int    `json:"token_dim"`
	Heads      int    `json:"num_attention_heads"`
	Layers     int    `json:"num_layers"`
}

const promptTuning, sequenceClassification = "PROMPT_TUNING", "SEQ_CLS"

// SaveAdapter writes a's prompt and m's head to dir.
func (m *Model) SaveAdapter(dir string, a Adapter) error {
	tokens := len(a.Prompt) / m.Width
	if len(a.Prompt) != tokens*m.Width || len(m.Labels) == 0 {
		return fmt.Errorf("an adapter needs a model with a head, and a prompt of whole tokens of %d values", m.Width)
	}
	base, revision := a.BaseModel, ""
	if !filepath.IsAbs(base) {
		base, revision, _ = strings.Cut(base, "@")
	}
	config, configErr := json.MarshalIndent(adapterConfig{
		Kind: promptTuning, Task: sequenceClassification, BaseModel: base, Revision: revision, Inference: true,
		Tokens: tokens, Submodules: 1, Width: m.Width, Heads: m.Heads, Layers: m.Layers,
	}, "", "  ")
	labels, labelsErr := json.Marshal(m.Labels)
	columns, columnsErr := json.Marshal(a.Columns)
	if err := errors.Join(configErr, labelsErr, columnsErr, os.MkdirAll(dir, 0o755)); err != nil {
		return err
	}
	tensors := tensorsOf(m.head.slots(&m.Config, len(m.Labels)), adapterHeadPrefix)
	tensors[promptTensor] = tensorfile.Tensor{Shape: []int{tokens, m.Width}, Data: a.Prompt}
	if err := tensorfile.WriteFile(filepath.Join(dir, AdapterWeightsFile), tensors, map[string]string{
		"format": "pt", formatKey: adapterFormat, labelsKey: string(labels), multiLabelKey: strconv.FormatBool(m.MultiLabel),
		regressionKey: strconv.FormatBool(m.Regression), maxTokensKey: strconv.Itoa(a.MaxTokens), fingerprintKey: m.Fingerprint, columnsKey: string(columns),
	}); err != nil {
		return err
	}
	return atomicfile.WriteBytes(filepath.Join(dir, AdapterConfigFile), append(config, '\n'))
}

// AdapterBaseModel returns the name of the model that the adapter in dir was tuned on.
func AdapterBaseModel(dir string) (string, error) {
	if cloze, err := ReadSaved(dir); !errors.Is(err, fs.ErrNotExist) {
		return cloze.BaseModel, err
	}
	var config adapterConfig
	switch err := modelfile.ReadJSON(os.DirFS(dir), AdapterConfigFile, &config); {
	case errors.Is(err, fs.ErrNotExist):
		return "", fmt.Errorf("%s has no %s or %s: name a folder written by bfml prompt --out, or by PEFT", dir, AdapterConfigFile, ClozeFile)
	case err != nil:
		return "", fmt.Errorf("%s: %w", dir, err)
	case config.Kind != promptTuning || config.Task != sequenceClassification:
		return "", fmt.Errorf("%s is a %q adapter for %q; only %s for %s is supported", dir, config.Kind, config.Task, promptTuning, sequenceClassification)
	}
	if config.Revision != "" {
		return config.BaseModel + "@" + config.Revision, nil
	}
	return config.BaseModel, nil
}

// LoadAdapter reads the adapter in dir. The model that it returns has the adapter's head, if there is one.
func (m *Model) LoadAdapter(dir string) (*Model, Adapter, error) {
	var a Adapter
	var err error
	if a.BaseModel, err = AdapterBaseModel(dir); err != nil {
		return nil, a, err
	}
	if m.Causal() {
		return nil, a, ErrCausalTokens
	}
	file, err := tensorfile.Open(filepath.Join(dir, AdapterWeightsFile))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, a, fmt.Errorf("%s has no %s: save the adapter with safe_serialization=True", dir, AdapterWeightsFile)
	} else if err != nil {
		return nil, a, err
	}
	defer func() { _ = file.Close() }()

	metadata := file.Metadata()
	if format, ok := metadata[formatKey]; ok && format != adapterFormat {
		return nil, a, fmt.Errorf("%s has format %q, and this bfml reads format %s: upgrade bfml", file.Name(), format, adapterFormat)
	}
	a.Fingerprint = metadata[fingerprintKey]
	a.MaxTokens, _ = strconv.Atoi(metadata[maxTokensKey]) // PEFT's own adapters have none
	if json.Unmarshal([]byte(metadata[columnsKey]), &a.Columns) != nil || len(a.Columns) != 2 {
		a.Columns = nil
	}
	prompt, err := file.Tensor(promptTensor)
	if err != nil {
		return nil, a, err
	}
	if len(prompt.Shape) != 2 || prompt.Shape[1] != m.Width {
		return nil, a, fmt.Errorf("%s: the prompt has shape %v, but the model is %d wide; the adapter was made for %q", file.Name(), prompt.Shape, m.Width, a.BaseModel)
	}
	a.Prompt = prompt.Data
	adapted, err := m.withHeadFrom(newReader(file, adapterHeadPrefix, &m.Config), true)
	if err != nil {
		return nil, a, err
	}
	var labels []string
	if json.Unmarshal([]byte(metadata[labelsKey]), &labels) == nil && len(labels) == len(adapted.Labels) {
		adapted.Labels = labels
	}
	adapted.Regression = m.Regression && metadata[regressionKey] != "false"
	adapted.MultiLabel = m.MultiLabel && metadata[multiLabelKey] != "false"
	return adapted, a, nil
}
