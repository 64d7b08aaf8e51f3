package results

import (
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"path/filepath"
	"strconv"
)

// EigenvaluesFile holds the kernel matrix's largest eigenvalues.
const EigenvaluesFile = "eigenvalues.csv"

var eigenvaluesHeader = []string{"rank", "eigenvalue"}

// KRRProblem holds the fields that krr adds to the problem.
type KRRProblem struct {
	Features     []string `json:"features"`
	TargetColumn string   `json:"target_column"`
	// TableNotes says what the table's reader skipped or assumed.
	TableNotes []string `json:"table_notes,omitempty"`
	Gamma      float64  `json:"gamma"`
	Lambda     float64  `json:"lambda"`
	Landmarks  int      `json:"landmarks"`

	Standardized bool `json:"standardized"`
	// Means and Deviations standardize each feature and, last, the target.
	Means      []float64 `json:"means,omitempty"`
	Deviations []float64 `json:"deviations,omitempty"`

	HeldOutRows int `json:"heldout_rows"`
	// Exact has the errors of the exact solution, and TrainingMean those of always predicting the mean.
	Exact        KRRRun `json:"exact_solution,omitzero"`
	TrainingMean KRRRun `json:"training_mean"`

	Tuned *TunedKRR `json:"tuned,omitempty"`
}

// TunedKRR is the model that --tune found, but for its coefficients.
type TunedKRR struct {
	// Widths are in the features' own units.
	Widths         []float64 `json:"widths"`
	Mean           float64   `json:"mean"`
	Centers        int       `json:"centers"`
	ValidationRMSE Number    `json:"validation_rmse"`
}

// KRRRun holds the fields that krr adds to a run: its errors, in the target's units.
type KRRRun struct {
	TrainingRMSE Number  `json:"training_rmse"`
	HeldOutRMSE  *Number `json:"heldout_rmse,omitempty"`
}

// KRRErrors has a row for each method, the exact solution and the mean. It is empty for other problems.
func (d *Document) KRRErrors() Table {
	p := d.Problem.KRRProblem
	if p == nil {
		return Table{}
	}
	table := Table{Header: []string{"predictions of", "training RMSE"}}
	if p.HeldOutRows > 0 {
		table.Header = append(table.Header, "held-out RMSE")
	}
	add := func(name string, runs ...*KRRRun) {
		var training, heldOut []float64
		for _, run := range runs {
			training, heldOut = append(training, run.training()), append(heldOut, run.heldOut())
		}
		table.Rows = append(table.Rows, []string{name, MeanAndDeviation(training), MeanAndDeviation(heldOut)}[:len(table.Header)])
	}
	for _, group := range d.ByMethod() {
		var runs []*KRRRun
		for _, run := range group.Runs {
			// Only the best run of a tuning is fitted.
			if p.Tuned == nil || run.KRRRun != nil {
				runs = append(runs, run.KRRRun)
			}
		}
		if runs != nil {
			add(group.Method, runs...)
		}
	}
	if p.Tuned == nil {
		add("exact solution", &p.Exact)
	}
	add("training mean", &p.TrainingMean)
	return table
}

// KRRWidths has the settings that a tuning chose.
func (d *Document) KRRWidths() Table {
	p, table := d.Problem.KRRProblem, Table{Header: []string{"setting", "value"}}
	for i := range min(len(p.Features), len(p.Tuned.Widths)) {
		table.Rows = append(table.Rows, []string{"width of " + p.Features[i], fmt.Sprintf("%.3g", p.Tuned.Widths[i])})
	}
	table.Rows = append(table.Rows, []string{"lambda", fmt.Sprintf("%.3g", p.Lambda)})
	return table
}

func (r *KRRRun) training() float64 {
	if r == nil {
		return math.NaN()
	}
	return float64(r.TrainingRMSE)
}

func (r *KRRRun) heldOut() float64 {
	if r == nil || r.HeldOutRMSE == nil {
		return math.NaN()
	}
	return float64(*r.HeldOutRMSE)
}

// SaveEigenvalues writes [EigenvaluesFile] into dir.
func SaveEigenvalues(dir string, values []float64) error {
	return WriteCSV(filepath.Join(dir, EigenvaluesFile), eigenvaluesHeader, func(yield func([]string) bool) {
		for i, value := range values {
			if !yield([]string{strconv.Itoa(i + 1), NumberCell(value)}) {
				return
			}
		}
	})
}

// LoadEigenvalues reads them back, largest first, or nothing if the folder has no such file.
func LoadEigenvalues(dir string) (values []float64, err error) {
	err = readLimited(filepath.Join(dir, EigenvaluesFile), func(r io.Reader) error {
		return readRows(r, eigenvaluesHeader, func(row []string) error {
			numbers, err := parseNumbers(row[1:])
			values = append(values, numbers...)
			return err
		})
	})
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	return values, err
}

// LoadNumbers reads the first columns of a CSV file that bfml wrote, below its header.
func LoadNumbers(path string, columns int) (rows [][]float64, err error) {
	err = readLimited(path, func(r io.Reader) error {
		records, err := csv.NewReader(r).ReadAll()
		if err != nil || len(records) == 0 || len(records[0]) < columns {
			return errors.Join(errors.New("it is not as bfml wrote it"), err)
		}
		for _, record := range records[1:] {
			numbers, err := parseNumbers(record[:columns])
			if err != nil {
				return err
			}
			rows = append(rows, numbers)
		}
		return nil
	})
	return rows, err
}
