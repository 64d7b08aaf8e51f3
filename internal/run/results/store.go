package results

import (
	"encoding/csv"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"

	"github.com/bfml/bfml/internal/store/atomicfile"
	"github.com/bfml/bfml/optim"
)

// The files that every run's folder holds.
const (
	ResultFile = "result.json"
	TraceFile  = "trace.csv"
)

// maxFileBytes is far above a result of 10,000 attacked images.
const maxFileBytes = 2 << 30

var traceHeader = []string{"method", "seed", "image", "cost", "best"}

// identity is the cells of trace.csv that say which run a row belongs to.
func (r *Run) identity() [3]string {
	image := ""
	if r.Image != nil {
		image = strconv.Itoa(*r.Image)
	}
	return [3]string{r.Method, strconv.FormatUint(r.Seed, 10), image}
}

// Save writes result.json and trace.csv into dir.
func (d *Document) Save(dir string) error {
	err := WriteCSV(filepath.Join(dir, TraceFile), traceHeader, func(yield func([]string) bool) {
		for i := range d.Runs {
			id := d.Runs[i].identity()
			for _, sample := range d.Runs[i].Trace {
				if !yield(append(id[:], NumberCell(sample.Cost), NumberCell(sample.Best))) {
					return
				}
			}
		}
	})
	return errors.Join(err, atomicfile.Write(filepath.Join(dir, ResultFile), d.WriteJSON))
}

// Load reads what Save wrote. Without a trace.csv the runs have no traces.
func Load(dir string) (*Document, error) {
	path := filepath.Join(dir, ResultFile)
	var d Document
	err := readLimited(path, func(r io.Reader) error {
		if err := json.NewDecoder(r).Decode(&d); err != nil {
			return fmt.Errorf("not a bfml result: %w", err)
		}
		if d.Format > Format {
			return fmt.Errorf("format %d needs a newer bfml", d.Format)
		}
		if d.Format < 1 || d.Problem.Name == "" || len(d.Runs) == 0 {
			return errors.New("not the result of an optimizing command")
		}
		return nil
	})
	if _, journalErr := os.Stat(filepath.Join(dir, "journal")); errors.Is(err, fs.ErrNotExist) && journalErr == nil {
		return nil, fmt.Errorf("%s holds no %s yet; wait for its run's first evaluation, or continue the run with --resume", dir, ResultFile)
	} else if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%s holds no %s; name a folder that --out wrote", dir, ResultFile)
	} else if err != nil {
		return nil, err
	}
	if err := readLimited(filepath.Join(dir, TraceFile), d.readTraces); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	return &d, nil
}

func readLimited(path string, read func(io.Reader) error) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	if info, err := file.Stat(); err == nil && info.Size() > maxFileBytes {
		return fmt.Errorf("%s is larger than the limit of 2 GiB", path)
	}
	if err := read(io.LimitReader(file, maxFileBytes)); err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	return nil
}

func (d *Document) readTraces(r io.Reader) error {
	runs := map[[3]string]*Run{}
	for i := range d.Runs {
		runs[d.Runs[i].identity()] = &d.Runs[i]
	}
	return readRows(r, traceHeader, func(row []string) error {
		run := runs[[3]string(row)]
		if run == nil {
			return fmt.Errorf("no such run is in %s", ResultFile)
		}
		numbers, err := parseNumbers(row[3:])
		if err != nil {
			return err
		}
		run.Trace = append(run.Trace, optim.Sample{Cost: numbers[0], Best: numbers[1]})
		return nil
	})
}

// readRows reads a CSV file that bfml wrote with the given header.
func readRows(r io.Reader, header []string, take func(row []string) error) error {
	rows := csv.NewReader(r)
	if first, err := rows.Read(); err != nil || !slices.Equal(first, header) {
		return fmt.Errorf("the columns are not %v, as bfml wrote them", header)
	}
	for {
		row, err := rows.Read()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		if err := take(row); err != nil {
			line, _ := rows.FieldPos(0)
			return fmt.Errorf("line %d: %w", line, err)
		}
	}
}

func parseNumbers(cells []string) ([]float64, error) {
	numbers := make([]float64, len(cells))
	for i, cell := range cells {
		var err error
		if numbers[i], err = strconv.ParseFloat(cell, 64); err != nil {
			return nil, fmt.Errorf("%q is not a number", cell)
		}
	}
	return numbers, nil
}
