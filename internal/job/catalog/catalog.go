// Package catalog is the work of bfml data: listing, fetching and importing data sets and models by name.
package catalog

import (
	"context"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/bfml/bfml/internal/store/fetch"
	"github.com/bfml/bfml/internal/store/hub"
)

// DefaultModelName is short for hub.DefaultModel.
const DefaultModelName = "distilbert"

type dataset struct {
	name  string
	files []fetch.File
}

var knownData = []dataset{
	{"california", []fetch.File{fetch.California}},
	{"imdb", []fetch.File{fetch.IMDb}},
	// The test set is built in.
	{"mnist", []fetch.File{fetch.MNISTTrainImages, fetch.MNISTTrainLabels}},
}

// Names lists what can be fetched, besides Hub names.
func Names() []string {
	var names []string
	for _, set := range knownData {
		names = append(names, set.name)
	}
	return append(names, DefaultModelName)
}

// IsName reports whether Fetch would understand the name.
func IsName(name string) bool {
	_, isData := findData(name)
	return isData || isModelName(name)
}

// isModelName wants an organization, as a bare word is more likely a mistyped data set. The BERT family has old names without one.
func isModelName(name string) bool {
	return hub.IsName(name) && (strings.Contains(name, "/") || strings.Contains(strings.ToLower(name), "bert"))
}

func findData(name string) (dataset, bool) {
	at := slices.IndexFunc(knownData, func(set dataset) bool { return strings.EqualFold(set.name, name) })
	if at < 0 {
		return dataset{}, false
	}
	return knownData[at], true
}

func hubName(name string) string {
	if strings.EqualFold(name, DefaultModelName) {
		return hub.DefaultModel
	}
	return name
}

// Entry is a data set or a model, and where it is if the cache has all of it.
type Entry struct {
	Name   string `json:"name"`
	Kind   string `json:"kind"` // "data" or "model"
	Cached bool   `json:"cached"`
	Bytes  int64  `json:"bytes,omitempty"`
	Path   string `json:"path,omitempty"`
}

// List returns the known data sets and the default model, cached or not, and every other cached model that bfml can run.
func List() []Entry {
	var entries []Entry
	for _, set := range knownData {
		entries = append(entries, set.entry())
	}
	models := hub.List()
	if !slices.ContainsFunc(models, func(model hub.Cached) bool { return model.Name == hub.DefaultModel }) {
		entries = append(entries, Entry{Name: hub.DefaultModel, Kind: "model"})
	}
	for _, model := range models {
		entries = append(entries, Entry{model.Name, "model", true, model.Bytes, model.Folder})
	}
	return entries
}

func (set dataset) entry() Entry {
	entry := Entry{Name: set.name, Kind: "data", Cached: true}
	for _, file := range set.files {
		path, ok := fetch.Cached(file)
		info, err := os.Stat(path)
		if !ok || err != nil {
			return Entry{Name: set.name, Kind: "data"}
		}
		entry.Bytes, entry.Path = entry.Bytes+info.Size(), set.location(path)
	}
	return entry
}

// location is the path of a data set's only file, or else its folder.
func (set dataset) location(file string) string {
	if len(set.files) > 1 {
		return filepath.Dir(file)
	}
	return file
}

// Fetch makes sure that the cache has a data set or a model, and returns where.
func Fetch(ctx context.Context, name string, notices io.Writer) (path string, err error) {
	set, ok := findData(name)
	if !ok {
		return hub.Update(ctx, hubName(name), notices)
	}
	for _, file := range set.files {
		if path, err = fetch.Get(ctx, file, notices); err != nil {
			return "", err
		}
	}
	return set.location(path), nil
}
