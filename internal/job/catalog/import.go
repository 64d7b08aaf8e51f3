package catalog

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/internal/store/fetch"
	"github.com/bfml/bfml/internal/store/hub"
)

// Digests of what the readers return, by which an unpacked or repacked copy is known.
const (
	californiaDigest = "f8ce03213e1c375e51c57d02cb41558c30b643325347f1cc0b26ce713ce3a0b7"
	imdbDigest       = "dc84ac33d8b2b549b4dabc65c5c2a10214206828efd9035b7500652c14fdba2a"
)

// Import copies into the cache a data file or a model's folder that the user got by hand. Data is
// recognized by its content, so name may be empty; a folder without a name must be the default model.
func Import(name, source string) (title, path string, err error) {
	info, err := os.Stat(source)
	if err != nil {
		return "", "", fmt.Errorf("cannot import %s: %w", source, errors.Unwrap(err))
	}
	set, isData := findData(name)
	switch {
	case info.IsDir() && isData:
		return "", "", fmt.Errorf("%s is a folder: import the downloaded file, or use the folder as it is with --data", source)
	case info.IsDir():
		title = hubName(cmp.Or(name, DefaultModelName))
		path, err = hub.Import(title, source)
		return title, path, err
	case name != "" && !isData:
		return "", "", fmt.Errorf("%s is not a folder, as a model must be", source)
	case !info.Mode().IsRegular():
		return "", "", fmt.Errorf("%s is not a regular file", source)
	}
	file, err := recognize(source)
	if err != nil {
		return "", "", err
	}
	if isData && !slices.ContainsFunc(set.files, func(f fetch.File) bool { return f.Name == file.Name }) {
		return "", "", fmt.Errorf("%s is %s, not what %s needs", source, file.Title, set.name)
	}
	path, err = fetch.Import(file, source)
	return file.Title, path, err
}

func recognize(source string) (fetch.File, error) {
	sum, err := fetch.SHA256Of(source)
	if err != nil {
		return fetch.File{}, err
	}
	for _, file := range []fetch.File{
		fetch.California, fetch.IMDb, fetch.MNISTTrainImages, fetch.MNISTTrainLabels, fetch.MNISTTestImages, fetch.MNISTTestLabels,
	} {
		if file.SHA256 == sum {
			return file, nil
		}
	}
	if table, err := datasets.ReadTable(source, datasets.TableOptions{}); err == nil && tableDigest(table) == californiaDigest {
		return fetch.California, nil
	}
	if texts, err := datasets.ReadTexts(source, datasets.TextOptions{}); err == nil && textsDigest(texts) == imdbDigest {
		return fetch.IMDb, nil
	}
	return fetch.File{}, fmt.Errorf("%s is not a complete, unchanged copy of California housing, IMDb or an MNIST .gz file; "+
		"other data needs no import, so name it with --data", source)
}

func tableDigest(table *datasets.Table) string {
	digest := sha256.New()
	for _, values := range append(slices.Clip(table.Features), table.Targets) {
		_ = binary.Write(digest, binary.LittleEndian, values) // a digest takes every write
	}
	return fmt.Sprintf("%x", digest.Sum(nil))
}

func textsDigest(texts *datasets.Texts) string {
	digest := sha256.New()
	for _, split := range [][]datasets.Text{texts.Train, texts.Test} {
		fmt.Fprintln(digest, len(split))
		for _, text := range split {
			fmt.Fprint(digest, text.Label, "\x00", text.Body, "\x00")
		}
	}
	return fmt.Sprintf("%x", digest.Sum(nil))
}
