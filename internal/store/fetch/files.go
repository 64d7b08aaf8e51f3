package fetch

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/bfml/bfml/internal/store/cache"
)

// File is a public data file.
type File struct {
	Title  string
	Name   string // in the cache and on a mirror
	URLs   []string
	SHA256 string
}

// The files that bfml knows.
var (
	California = File{
		"California housing", "cal_housing.tgz", []string{"https://ndownloader.figshare.com/files/5976036"},
		"aaa5c9a6afe2225cc2aed2723682ae403280c4a3695a2ddda4ffb5d8215ea681",
	}
	IMDb = File{
		"IMDb", "aclImdb_v1.tar.gz", []string{"https://ai.stanford.edu/~amaas/data/sentiment/aclImdb_v1.tar.gz"},
		"c40f74a18d3b61f90feba1e17730e0d38e8b97c05fde7008942e91923d1658fe",
	}
	MNISTTrainImages = mnist("train-images-idx3-ubyte.gz", "440fcabf73cc546fa21475e81ea370265605f56be210a4024d2ca8f203523609")
	MNISTTrainLabels = mnist("train-labels-idx1-ubyte.gz", "3552534a0a558bbed6aed32b30c495cca23d567ec52cac8be1a0730e8010255c")
	MNISTTestImages  = mnist("t10k-images-idx3-ubyte.gz", "8d422c7b0a1c1c79245a5bcf07fe86e33eeafee792b84584aec276f5a2dbc4e6")
	MNISTTestLabels  = mnist("t10k-labels-idx1-ubyte.gz", "f7ae60f92e00ec6debd23a6088c31dbd2371eca3ffa0defaefb259924204aec6")
)

func mnist(name, sha256 string) File {
	return File{"MNIST's " + name, name, []string{
		"https://ossci-datasets.s3.amazonaws.com/mnist/" + name,
		"https://storage.googleapis.com/cvdf-datasets/mnist/" + name,
	}, sha256}
}

const (
	dataFolder  = "data" // a new layout must take a new name, so that versions can share a cache
	maxDataSize = 200_000_000
	// An imported equivalent of a file, such as a repacked archive, is stored as NAME.imported-SHA256.
	importedMark = ".imported-"
)

// Cached returns the path of an intact copy of the file in the cache, and whether there is one.
func Cached(file File) (string, bool) {
	for _, root := range cache.Roots() {
		dir := filepath.Join(root, dataFolder)
		entries, _ := os.ReadDir(dir)
		for _, entry := range entries {
			sum, found := strings.CutPrefix(entry.Name(), file.Name+importedMark)
			if entry.Name() == file.Name {
				sum, found = file.SHA256, true
			}
			if path := filepath.Join(dir, entry.Name()); found && HasSHA256(path, sum) {
				return path, true
			}
		}
	}
	return "", false
}

// Get returns the path of the file in the cache, after downloading it if it is missing or
// damaged. BFML_MIRROR replaces the file's own addresses. Notices may be nil.
func Get(ctx context.Context, file File, notices io.Writer) (string, error) {
	if path, ok := Cached(file); ok {
		return path, nil
	}
	path, err := downloadFromAny(ctx, file, notices)
	if err != nil {
		return "", Unavailable(ctx, file.Title, fmt.Errorf("%w; to add it by hand, get %s and run bfml data import FILE", err, file.URLs[0]))
	}
	return path, nil
}

func downloadFromAny(ctx context.Context, file File, notices io.Writer) (string, error) {
	if Offline() {
		return "", ErrOffline
	}
	dir, err := cache.Folder(dataFolder)
	if err != nil {
		return "", err
	}
	addresses := file.URLs
	if mirror := os.Getenv("BFML_MIRROR"); mirror != "" {
		addresses = []string{strings.TrimRight(mirror, "/") + "/" + file.Name}
	}
	path := filepath.Join(dir, file.Name)
	var failures []string
	for _, address := range addresses {
		err := Download(ctx, Request{Title: file.Title, URL: address, SHA256: file.SHA256, MaxSize: maxDataSize}, path, notices)
		if err == nil || ctx.Err() != nil {
			return path, err
		}
		failures = append(failures, err.Error())
	}
	return "", errors.New(strings.Join(failures, "; "))
}

// Import copies source into the cache as the file, and returns its path there. The
// caller has checked that it holds the same data, if it is not the very same bytes.
func Import(file File, source string) (string, error) {
	sum, err := SHA256Of(source)
	if err != nil {
		return "", err
	}
	dir, err := cache.Folder(dataFolder)
	if err != nil {
		return "", err
	}
	path := filepath.Join(dir, file.Name)
	if sum != file.SHA256 {
		path += importedMark + sum
	}
	return path, Copy(path, source)
}
