package transformer

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/bfml/bfml/internal/format/tensorfile"
	"github.com/bfml/bfml/internal/nn/tokenizer"
)

// Checkpoint is a network with its tokenizer. It is what lies behind models.TextClassifier,
// so its fields are not exported.
type Checkpoint struct {
	network   *Model
	tokenizer *tokenizer.Tokenizer
}

// Network returns the network.
func (c *Checkpoint) Network() *Model { return c.network }

// Tokenizer returns the tokenizer.
func (c *Checkpoint) Tokenizer() *tokenizer.Tokenizer { return c.tokenizer }

// WithNetwork returns the checkpoint with the same network under another head.
func (c *Checkpoint) WithNetwork(network *Model) *Checkpoint {
	return &Checkpoint{network, c.tokenizer}
}

// OpenDir loads a Hugging Face folder.
func OpenDir(dir string) (*Checkpoint, error) {
	if info, err := os.Stat(dir); err != nil {
		return nil, err
	} else if !info.IsDir() {
		return nil, fmt.Errorf("%s is a file: name the folder that holds config.json and %s", dir, WeightsFile)
	}
	c, err := open(os.DirFS(dir), func() (*tensorfile.File, error) { return tensorfile.Open(filepath.Join(dir, WeightsFile)) })
	if err != nil {
		return nil, fmt.Errorf("model %s: %w", dir, err)
	}
	return c, nil
}

// OpenFS is OpenDir for a small folder, whose tensors it reads at once.
func OpenFS(folder fs.FS) (*Checkpoint, error) {
	return open(folder, func() (*tensorfile.File, error) {
		content, err := fs.ReadFile(folder, WeightsFile)
		if err != nil {
			return nil, err
		}
		return tensorfile.FromBytes(WeightsFile, content)
	})
}

func open(folder fs.FS, openTensors func() (*tensorfile.File, error)) (*Checkpoint, error) {
	config, err := ReadConfig(folder)
	if err != nil {
		return nil, err
	}
	file, err := openTensors()
	if errors.Is(err, fs.ErrNotExist) {
		return nil, explainMissingWeights(folder)
	} else if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	c := &Checkpoint{}
	if c.tokenizer, err = tokenizer.Load(folder); err != nil {
		return nil, err
	}
	if err := c.tokenizer.CheckIDs(config.Vocabulary); err != nil {
		return nil, err
	}
	if c.network, err = Load(config, file); err != nil {
		return nil, err
	}
	return c, nil
}

func explainMissingWeights(folder fs.FS) error {
	const resave = `in Python, run AutoModelForSequenceClassification.from_pretrained(DIR).save_pretrained(DIR, safe_serialization=True, max_shard_size="50GB")`
	for _, other := range []struct{ name, what string }{
		{"pytorch_model.bin", "a pickle (pytorch_model.bin), which could run code when read"},
		{WeightsFile + ".index.json", "split over several files"},
	} {
		if _, err := fs.Stat(folder, other.name); err == nil {
			return fmt.Errorf("the weights are %s; to get one %s, %s", other.what, WeightsFile, resave)
		}
	}
	return fmt.Errorf("there is no %s", WeightsFile)
}
