package results

import (
	"errors"
	"io"
	"io/fs"
	"path/filepath"
)

// LineSearchFile holds one line search of bf-ssd, sampled for drawing.
const LineSearchFile = "line-search.csv"

// LinePoint is one step along a line search. HF is NaN where it was not evaluated.
type LinePoint struct {
	Step, HF, Surrogate float64
	Knot, Chosen        bool
}

var lineHeader = []string{"step", "hf", "surrogate", "knot", "chosen"}

// SaveLineSearch writes line-search.csv into dir.
func SaveLineSearch(dir string, line []LinePoint) error {
	flag := map[bool]string{false: "0", true: "1"}
	return WriteCSV(filepath.Join(dir, LineSearchFile), lineHeader, func(yield func([]string) bool) {
		for _, p := range line {
			if !yield([]string{NumberCell(p.Step), NumberCell(p.HF), NumberCell(p.Surrogate), flag[p.Knot], flag[p.Chosen]}) {
				return
			}
		}
	})
}

// LoadLineSearch reads what SaveLineSearch wrote, or nothing if the folder has no such file.
func LoadLineSearch(dir string) (line []LinePoint, err error) {
	err = readLimited(filepath.Join(dir, LineSearchFile), func(r io.Reader) error {
		return readRows(r, lineHeader, func(row []string) error {
			n, err := parseNumbers(row)
			if err == nil {
				line = append(line, LinePoint{n[0], n[1], n[2], n[3] != 0, n[4] != 0})
			}
			return err
		})
	})
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	return line, err
}
