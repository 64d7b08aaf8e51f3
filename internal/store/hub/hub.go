// Package hub turns the name of a model on the Hugging Face Hub into a local folder. It reads
// and writes the same cache as Hugging Face's own libraries, so nothing is downloaded twice.
package hub

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"slices"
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
	indexFile   = weightsFile + ".index.json" // names the parts of weights that have several
)

var (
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

func (m model) isPinned() bool { return m.repo == DefaultModel && m.revision == "" }

// revisions lists the revisions that may serve, the one to download first.
func (m model) revisions() []string {
	if m.isPinned() {
		return []string{defaultCommit, "main"}
	}
	return []string{cmp.Or(m.revision, "main")}
}

// Resolve returns the folder of a text model: Text.Resolve.
func Resolve(ctx context.Context, name string, notices io.Writer) (string, error) {
	return Text.Resolve(ctx, name, notices)
}

// Resolve returns a folder with the model's files. A whole cached copy is used without asking
// the Hub. Failing to get one matches fetch.ErrUnavailable. Notices may be nil.
func (k Kind) Resolve(ctx context.Context, name string, notices io.Writer) (string, error) {
	m, err := parseName(name)
	if err != nil {
		return "", err
	}
	folder, ok := m.cached()
	if !ok {
		return m.fetch(ctx, k, notices)
	}
	files, err := k.filesOf(filepath.Join(folder, configFile))
	if err != nil {
		return "", fetch.Unavailable(ctx, "the model "+m.repo, err)
	}
	lacking := slices.IndexFunc(files.settings, func(file string) bool { return mayLack(folder, file) })
	if lacking < 0 {
		return folder, nil
	}
	whole, err := model{m.repo, filepath.Base(folder)}.fetch(ctx, k, notices)
	if err == nil || ctx.Err() != nil {
		return whole, err
	}
	fmt.Fprintf(cmp.Or(notices, io.Discard), "Warning: the cached copy of %s lacks %s, and the Hub cannot be asked whether it has one. "+
		"Defaults apply, such as lower-casing, which may be wrong for this model.\n", m.repo, files.settings[lacking])
	return folder, nil
}

// Update is Resolve for a model of any kind, but asks the Hub whether the revision has moved, unless downloads are off.
func Update(ctx context.Context, name string, notices io.Writer) (string, error) {
	m, err := parseName(name)
	if err != nil || offline() || commitPattern.MatchString(m.revisions()[0]) {
		return anyKind.Resolve(ctx, name, notices)
	}
	return m.fetch(ctx, anyKind, notices)
}

// Config returns a model's config.json, and downloads nothing else.
func Config(ctx context.Context, name string, notices io.Writer) ([]byte, error) {
	m, err := parseName(name)
	if err != nil {
		return nil, err
	}
	for _, folder := range m.snapshots() {
		if has(folder, configFile) {
			return os.ReadFile(filepath.Join(folder, configFile))
		}
	}
	d, err := m.beginDownload(ctx, notices)
	if err != nil {
		return nil, fetch.Unavailable(ctx, "the model "+m.repo, err)
	}
	return os.ReadFile(d.blob(d.config))
}

func offline() bool {
	return fetch.Offline() || fetch.EnvIsOn("HF_HUB_OFFLINE") || fetch.EnvIsOn("TRANSFORMERS_OFFLINE")
}

func (m model) fetch(ctx context.Context, kind Kind, notices io.Writer) (folder string, err error) {
	d, err := m.beginDownload(ctx, notices)
	if err == nil {
		folder, err = d.finish(ctx, kind)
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
