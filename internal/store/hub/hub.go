// Package hub turns the name of a model on the Hugging Face Hub into a local folder. It reads
// and writes the same cache as Hugging Face's own libraries, so nothing is downloaded twice.
package hub

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"

	"github.com/bfml/bfml/internal/store/fetch"
)

// DefaultModel is pinned to a revision and a checksum unless its name is given with a revision.
const DefaultModel = "distilbert/distilbert-base-uncased-finetuned-sst-2-english"

const (
	defaultCommit = "714eb0fa89d2f80546fda750413ed43d93601a13"
	defaultSHA256 = "7c3919835e442510166d267fe7cbe847e0c51cd26d9ba07b89a57b952b49b8aa"

	configFile  = "config.json"
	weightsFile = "model.safetensors"
)

var (
	// A model needs one of vocabularyFiles, and may have optionalFiles.
	vocabularyFiles = []string{"tokenizer.json", "vocab.txt"}
	optionalFiles   = []string{"tokenizer_config.json", "added_tokens.json", "special_tokens_map.json"}

	namePattern   = regexp.MustCompile(`^(\w[\w.-]{0,95}(?:/\w[\w.-]{0,95})?)(?:@(\w[\w./-]{0,199}))?$`)
	commitPattern = regexp.MustCompile(`^[0-9a-f]{40}$`)
)

// model is a parsed name. Both parts are safe to use in paths.
type model struct {
	repo     string
	revision string // empty if the name has none
}

func parseName(name string) (model, error) {
	parts := namePattern.FindStringSubmatch(name)
	if parts == nil || strings.Contains(name, "..") || strings.Contains(parts[1], "--") {
		return model{}, fmt.Errorf("%q is not a Hub name such as org/model or org/model@revision", name)
	}
	return model{parts[1], parts[2]}, nil
}

// IsName reports whether s has the form [org/]model[@revision]. Many relative paths do too, so look for a folder first.
func IsName(s string) bool {
	_, err := parseName(s)
	return err == nil
}

// revisions lists the revisions that may serve, the one to download first.
func (m model) revisions() []string {
	if m.repo == DefaultModel && m.revision == "" {
		return []string{defaultCommit, "main"}
	}
	return []string{cmp.Or(m.revision, "main")}
}

// Resolve returns a folder with the model's config.json, tokenizer files and model.safetensors. A
// cached copy is used without asking the Hub. Failing to get one matches fetch.ErrUnavailable.
func Resolve(ctx context.Context, name string, notices io.Writer) (string, error) {
	m, err := parseName(name)
	if err != nil {
		return "", err
	}
	if folder, ok := m.cached(); ok {
		return folder, nil
	}
	return m.fetch(ctx, notices)
}

// Update is Resolve, but asks the Hub whether the revision has moved, unless downloads are off.
func Update(ctx context.Context, name string, notices io.Writer) (string, error) {
	m, err := parseName(name)
	if err != nil || offline() || commitPattern.MatchString(m.revisions()[0]) {
		return Resolve(ctx, name, notices)
	}
	return m.fetch(ctx, notices)
}

func offline() bool { return fetch.Offline() || fetch.EnvIsOn("HF_HUB_OFFLINE") }

func (m model) fetch(ctx context.Context, notices io.Writer) (string, error) {
	folder, err := "", fetch.ErrOffline
	if !offline() {
		folder, err = m.download(ctx, notices)
	}
	if errors.Is(err, fetch.ErrOffline) && m.cachedAsPickle() {
		err = errPickle
	}
	if err != nil {
		return "", fetch.Unavailable(ctx, "the model "+m.repo, err)
	}
	return folder, nil
}

var errPickle = errors.New("it has only pickled weights (pytorch_model.bin): load it in transformers, write it out with save_pretrained, and name that folder")
