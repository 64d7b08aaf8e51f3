// Package pixelfile reads the two ways besides arrays in which sets of small images are shared: CIFAR's
// binary batches, and tables with one image to a row.
package pixelfile

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/bfml/bfml/internal/format/arrayfile"
	"github.com/bfml/bfml/internal/format/foreign"
	"github.com/bfml/bfml/internal/format/table"
	"github.com/bfml/bfml/internal/store/memlimit"
)

const (
	cifarSide = 32
	cifarSize = 3 * cifarSide * cifarSide
)

// ReadCIFAR joins batches of CIFAR-10, or of CIFAR-100 with its fine labels.
func ReadCIFAR(paths ...string) (images *arrayfile.Array, labels []int, err error) {
	var parts [][]byte
	for _, path := range paths {
		content, err := table.ReadFile(path)
		if err != nil {
			return nil, nil, err
		}
		if err := foreign.Explain(content); err != nil {
			return nil, nil, fmt.Errorf("%s: %w", path, err)
		}
		labelBytes := cifarLabelBytes(content)
		if labelBytes == 0 {
			return nil, nil, fmt.Errorf("%s is cut off, or not an IDX, .npy or CIFAR file", path)
		}
		for record := range slices.Chunk(content, labelBytes+cifarSize) {
			parts, labels = append(parts, record[labelBytes:]), append(labels, int(record[labelBytes-1]))
		}
	}
	if err := memlimit.Check("the images", float64(len(parts)*cifarSize)); err != nil {
		return nil, nil, err
	}
	return &arrayfile.Array{Dims: []int{len(labels), 3, cifarSide, cifarSide}, Bytes: bytes.Join(parts, nil)}, labels, nil
}

// cifarLabelBytes is how many labels begin each record, or 0 if the content is not CIFAR's. It has no header to tell by.
func cifarLabelBytes(content []byte) int {
	for _, classes := range [][]byte{{10}, {20, 100}} {
		size := len(classes) + cifarSize
		fits := len(content) > 0 && len(content)%size == 0
		for at := 0; fits && at < len(content); at += size {
			for i, count := range classes {
				fits = fits && content[at+i] < count
			}
		}
		if fits {
			return len(classes)
		}
	}
	return 0
}
