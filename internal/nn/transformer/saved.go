package transformer

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/bfml/bfml/internal/nn/modelfile"
	"github.com/bfml/bfml/internal/store/atomicfile"
)

// A [Saved] with a template is in ClozeFile, and one without in HeadFile.
const (
	ClozeFile = "cloze.json"
	HeadFile  = "head.json"
)

// savedFormat 2 added heads and pairs. What has neither is written as format 1.
const savedFormat = 2

// Saved is all that is needed to apply a template, a linear head or both.
type Saved struct {
	Format      int      `json:"format"`
	BaseModel   string   `json:"base_model"`
	Fingerprint string   `json:"model_fingerprint"`
	Template    string   `json:"template,omitempty"`
	Columns     []string `json:"columns,omitempty"` // name the two texts of a pair
	MaxTokens   int      `json:"max_tokens"`
	Labels      []string `json:"labels"`
	Words       []string `json:"words,omitempty"`
	Calibration
	// Prompt has a query offset for each prompted layer, and then the offset to the last layer's input.
	Prompt [][]float32 `json:"prompt,omitempty"`
	Head   *LinearHead `json:"head,omitempty"`
}

// A LinearHead gives Weights·features + Bias, plus WordWeight times the calibrated logits of a template's words.
type LinearHead struct {
	Weights    [][]float32 `json:"weights"` // labels × features
	Bias       []float64   `json:"bias"`
	WordWeight float64     `json:"word_weight"`
}

// Logits takes a row of features for each text, and of words' logits unless those are nil.
func (h *LinearHead) Logits(features, words []float32) (logits []float32) {
	for row := range slices.Chunk(features, len(h.Weights[0])) {
		for class, weights := range h.Weights {
			sum := h.Bias[class]
			for j, w := range weights {
				sum += float64(w) * float64(row[j])
			}
			if words != nil {
				sum += h.WordWeight * float64(words[len(logits)])
			}
			logits = append(logits, float32(sum))
		}
	}
	return logits
}

// Save writes s into dir, in place of any that is there.
func (s Saved) Save(dir string) error {
	if s.Format = savedFormat; s.Head == nil && s.Columns == nil {
		s.Format = 1
	}
	name, other := ClozeFile, HeadFile
	if s.Template == "" {
		name, other = other, name
	}
	content, err := json.Marshal(s)
	if err := errors.Join(err, os.MkdirAll(dir, 0o755)); err != nil {
		return err
	}
	if err := atomicfile.WriteBytes(filepath.Join(dir, name), append(content, '\n')); err != nil {
		return err
	}
	if err := os.Remove(filepath.Join(dir, other)); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// ReadSaved reads what Save wrote in dir. The error is [fs.ErrNotExist] if there is none.
func ReadSaved(dir string) (s Saved, err error) {
	name := ClozeFile
	if _, err := os.Stat(filepath.Join(dir, name)); err != nil {
		name = HeadFile
	}
	switch path, err := filepath.Join(dir, name), modelfile.ReadJSON(os.DirFS(dir), name, &s); {
	case s.Format > savedFormat:
		return s, fmt.Errorf("%s has format %d, and this bfml reads up to format %d: upgrade bfml", path, s.Format, savedFormat)
	case err != nil:
		return s, fmt.Errorf("%s: %w", dir, err)
	case !s.isWhole():
		return s, fmt.Errorf("%s is damaged: it needs a format, and for each label a word, a mean and a positive temperature, or a head's weights and bias", path)
	}
	return s, nil
}

func (s *Saved) isWhole() bool {
	n, h := len(s.Labels), s.Head
	if s.Format < 1 || n < 2 || s.MaxTokens < 0 || len(s.Columns) != 0 && len(s.Columns) != 2 {
		return false
	}
	if h != nil && (len(h.Bias) != n || len(h.Weights) != n || slices.ContainsFunc(h.Weights, func(w []float32) bool { return len(w) != len(h.Weights[0]) })) {
		return false
	}
	if s.Template == "" {
		return h != nil
	}
	return len(s.Words) == n && len(s.Means) == n && s.Temperature > 0
}
