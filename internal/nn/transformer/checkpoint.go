package transformer

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/bfml/bfml/internal/format/tensorfile"
	"github.com/bfml/bfml/internal/nn/tokenizer"
)

// Checkpoint is a network with its tokenizer. It is what lies behind models.TextClassifier,
// so its fields are not exported.
type Checkpoint struct {
	network   *Model
	tokenizer *tokenizer.Tokenizer
	embedder  *embedderFiles // a pointer, so that checkpoints stay comparable
}

// Network returns the network.
func (c *Checkpoint) Network() *Model { return c.network }

// Tokenizer returns the tokenizer.
func (c *Checkpoint) Tokenizer() *tokenizer.Tokenizer { return c.tokenizer }

// WithNetwork returns the checkpoint with the same network under another head.
func (c *Checkpoint) WithNetwork(network *Model) *Checkpoint {
	return &Checkpoint{network, c.tokenizer, c.embedder}
}

// Tokenize returns at most limit ids for a text or a pair, and whether it was cut.
func (c *Checkpoint) Tokenize(text string, limit int) (ids []int32, truncated bool) {
	if first, second, isPair := strings.Cut(text, tokenizer.PairSeparator); isPair {
		return c.tokenizer.EncodePair(first, second, limit)
	}
	return c.tokenizer.Encode(text, limit)
}

// OpenDir loads a Hugging Face folder.
func OpenDir(dir string) (*Checkpoint, error) {
	if info, err := os.Stat(dir); err != nil {
		return nil, err
	} else if !info.IsDir() {
		return nil, fmt.Errorf("%s is a file: name the folder that holds config.json and %s", dir, WeightsFile)
	}
	c, err := open(os.DirFS(dir), func() (*tensorfile.File, error) {
		file, err := tensorfile.Open(filepath.Join(dir, WeightsFile))
		if _, noIndex := os.Stat(filepath.Join(dir, indexFile)); errors.Is(err, fs.ErrNotExist) && noIndex == nil {
			return tensorfile.OpenShards(filepath.Join(dir, indexFile))
		}
		return file, err
	})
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
	c := &Checkpoint{embedder: new(readEmbedderFiles(folder))}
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

const indexFile = WeightsFile + ".index.json"

func explainMissingWeights(folder fs.FS) error {
	if pickles, _ := fs.Glob(folder, "pytorch_model*.bin"); len(pickles) > 0 {
		return fmt.Errorf("the weights are a pickle (%s), which could run code when read; to get %s, load the model in transformers and run save_pretrained(DIR, safe_serialization=True)", pickles[0], WeightsFile)
	}
	return fmt.Errorf("there is no %s", WeightsFile)
}
