package datasets

import (
	"fmt"
	"path/filepath"
	"regexp"

	"github.com/bfml/bfml/internal/format/pixelfile"
)

var (
	cifarTraining = regexp.MustCompile(`^(data_batch_\d+|train)\.bin$`)
	cifarTest     = regexp.MustCompile(`^(test_batch|test)\.bin$`)
	tableName     = regexp.MustCompile(`(?i)\.(csv|tsv|txt|arff|xlsx)(\.(gz|bz2|zip))?$|\.zip$`)
)

// cifarLoader returns nil if no file of the folder has such a name.
func cifarLoader(dir string, files []string, name *regexp.Regexp) imageLoader {
	var paths []string
	for _, file := range files {
		if name.MatchString(file) {
			paths = append(paths, filepath.Join(dir, file))
		}
	}
	if paths == nil {
		return nil
	}
	return func(options ImageOptions) (*Images, error) { return loadCIFAR(options, paths...) }
}

func loadCIFAR(options ImageOptions, paths ...string) (*Images, error) {
	array, labels, err := pixelfile.ReadCIFAR(paths...)
	if err != nil {
		return nil, err
	}
	set, err := imagesFromArray(array, options)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", paths[0], err)
	}
	set.Labels = labels
	return set, nil
}

func loadPixelTable(path string, options ImageOptions) (*Images, error) {
	array, labels, notes, err := pixelfile.ReadTable(path, options.Shape.Size())
	if err != nil {
		return nil, err
	}
	for _, note := range notes {
		options.notify("%s: %s", path, note)
	}
	set, err := imagesFromArray(array, options)
	if err == nil && labels != nil {
		set.Labels, err = labelsFromArray(labels, set.Len())
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return set, nil
}
