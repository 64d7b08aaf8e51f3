package pixelfile

import (
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"regexp"
	"slices"

	"github.com/bfml/bfml/internal/format/arrayfile"
	"github.com/bfml/bfml/internal/format/table"
	"github.com/bfml/bfml/internal/store/memlimit"
)

// fewestPixels is that of the smallest digits in use, 8 by 8.
const fewestPixels = 64

var (
	labelHeading = regexp.MustCompile(`(?i)^(labels?|class|target|digit|y)$`)
	errNoPixels  = errors.New("its rows are not images: each needs a number for every pixel, and may have a label")
)

// IsTable reports whether a file is a table of at least 64 columns of numbers, and no texts.
func IsTable(path string) bool {
	info, err := os.Stat(path) // looking into a pipe would consume it
	return err == nil && info.Mode().IsRegular() && table.WithContent(path, func(content io.Reader) error {
		t, err := open(content)
		if err == nil && slices.ContainsFunc(t.Rows[0].Cells, func(cell string) bool { return !table.IsNumber(cell) }) {
			return errNoPixels
		}
		return err
	}) == nil
}

func open(content io.Reader) (*table.Table, error) {
	t, err := table.Read(content)
	if err != nil {
		return nil, err
	}
	if t.Width() < fewestPixels {
		return nil, errNoPixels
	}
	return t, t.TakeHeaderOverNumbers()
}

// ReadTable reads one image from each row, as in the CSV copies of MNIST. Size is the pixels of one image, or 0 for any square. Labels may be nil.
func ReadTable(path string, size int) (images, labels *arrayfile.Array, notes []string, err error) {
	err = table.WithContent(path, func(content io.Reader) error {
		t, err := open(content)
		if err != nil {
			return err
		}
		columns, labelled, err := findColumns(t, size)
		if err != nil {
			return err
		}
		images, labels, err = readPixels(t, columns, labelled)
		notes = t.Notes
		return err
	})
	return images, labels, notes, err
}

// findColumns returns the pixels' columns, and after them any label's.
func findColumns(t *table.Table, size int) (columns []table.NumberColumn, labelled bool, err error) {
	label := slices.IndexFunc(t.Header, labelHeading.MatchString)
	for index := range t.Width() {
		if index != label && (t.Header == nil || !table.IsIDHeading(t.Header[index])) {
			columns = append(columns, table.NumberColumn{Index: index, Mark: table.Point})
		}
	}
	isImage := func(count int) bool {
		side := int(math.Sqrt(float64(count)))
		return count == size || side*side == count
	}
	if label < 0 && !isImage(len(columns)) && isImage(len(columns)-1) {
		first, last := columns[0].Index, columns[len(columns)-1].Index
		switch {
		case holdsClasses(t, first) && (!holdsClasses(t, last) || isBlack(t, last)) && (!isBlack(t, first) || isBlack(t, last)):
			label, columns = first, columns[1:]
		case holdsClasses(t, last) && (!holdsClasses(t, first) || isBlack(t, first)):
			label, columns = last, columns[:len(columns)-1]
		default:
			return nil, false, errors.New(`the labels could be in its first column or its last: add a header that calls one "label"`)
		}
		t.Notes = append(t.Notes, "took the labels from "+t.Describe(label))
	}
	if !isImage(len(columns)) {
		return nil, false, fmt.Errorf("its rows have %d pixels, which is neither a square nor what the model takes", len(columns))
	}
	if label >= 0 {
		columns = append(columns, table.NumberColumn{Index: label, Mark: table.Point})
	}
	return columns, label >= 0, nil
}

func holdsClasses(t *table.Table, column int) bool {
	const mostClasses = 100
	return !slices.ContainsFunc(t.Rows, func(row table.Row) bool {
		value, ok := table.ParseNumber(row.Cells[column], table.Point)
		return !ok || value != math.Trunc(value) || value < 0 || value >= mostClasses
	})
}

// isBlack is what the corners of digits are.
func isBlack(t *table.Table, column int) bool {
	return !slices.ContainsFunc(t.Rows, func(row table.Row) bool {
		value, _ := table.ParseNumber(row.Cells[column], table.Point)
		return value != 0
	})
}

func readPixels(t *table.Table, columns []table.NumberColumn, labelled bool) (images, labels *arrayfile.Array, err error) {
	size := len(columns)
	if labelled {
		size, labels = size-1, &arrayfile.Array{}
	}
	var parts [][]float32
	rows := 0
	err = t.EachPart(func() error {
		block, pixels := t.ReadBlock(columns), make([]float32, 0, size*len(t.Rows))
		for i, value := range block {
			switch column := columns[i%len(columns)]; {
			case column.Err != nil:
				return column.Err
			case math.IsNaN(value):
				return fmt.Errorf("line %d has no value in %s", t.Rows[i/len(columns)].Line, t.Describe(column.Index))
			case i%len(columns) < size:
				pixels = append(pixels, float32(value))
			default:
				labels.Floats = append(labels.Floats, float32(value))
			}
		}
		parts, rows = append(parts, pixels), rows+len(t.Rows)
		return nil
	})
	if err == nil {
		err = memlimit.Check("the images", 4*float64(rows*size))
	}
	if err != nil {
		return nil, nil, err
	}
	return &arrayfile.Array{Dims: []int{rows, size}, Floats: slices.Concat(parts...)}, labels, nil
}
