// Package pointfile reads and writes one vector of numbers: a starting point, bounds, a result.
package pointfile

import (
	"errors"
	"fmt"
	"math"
	"os"
	"slices"
	"strings"

	"github.com/bfml/bfml/internal/format/arrayfile"
	"github.com/bfml/bfml/internal/format/table"
	"github.com/bfml/bfml/internal/remote/program"
)

// Vector is what a user gave for a vector.
type Vector struct {
	Values []float64
	// Uniform is set where one number was typed, to stand for every coordinate.
	Uniform bool
	// Notes say what was skipped or assumed in a file.
	Notes []string
}

// Read takes one number, a list such as "1,2,3", or the path of a text, CSV, .xlsx or .npy file.
// Infinities are allowed, NaN is not.
func Read(given string) (Vector, error) {
	typed, isList := parseList(given)
	// A typed list is no file name, but a file may be called "1".
	if info, statErr := os.Stat(given); isList && (statErr != nil || info.IsDir()) {
		return Vector{Values: typed, Uniform: len(typed) == 1}, refuseNaN(typed)
	}
	content, err := table.ReadFile(given)
	if errors.Is(err, os.ErrNotExist) {
		return Vector{}, fmt.Errorf("%s is neither a number, a list of numbers nor a file", table.Quote(given))
	}
	if err != nil {
		return Vector{}, err
	}
	vector, err := parse(content)
	if err == nil {
		err = refuseNaN(vector.Values)
	}
	if err != nil {
		return Vector{}, fmt.Errorf("%s: %w", given, err)
	}
	return vector, nil
}

func refuseNaN(values []float64) error {
	if i := slices.IndexFunc(values, math.IsNaN); i >= 0 {
		return fmt.Errorf("value %d is missing or NaN", i+1)
	}
	return nil
}

func parse(content []byte) (Vector, error) {
	if arrayfile.IsNPY(content) {
		values, err := arrayfile.ParseVector(content)
		return Vector{Values: values}, err
	}
	if text, _, err := table.Decode(content); err == nil {
		if values, ok := parseList(text); ok {
			return Vector{Values: values}, nil
		}
	}
	t, err := table.Parse(content)
	if err != nil {
		return Vector{}, err
	}
	return fromTable(t)
}

// parseList reads what programs write: numbers one to a line, or all on one line, or in one
// pair of brackets, with # comments. All else is left to the reader of tables.
func parseList(text string) (values []float64, ok bool) {
	bracketed := strings.Count(text, "[") == 1 && strings.HasPrefix(strings.TrimSpace(text), "[")
	lines := 0
	for line := range strings.Lines(text) {
		line, comment, _ := strings.Cut(line, "#")
		// A spreadsheet's #DIV/0! stands in place of a value.
		if table.IsMissing("#" + strings.TrimSpace(comment)) {
			return nil, false
		}
		if line = strings.TrimSpace(line); strings.Trim(line, "[]") == "" {
			continue
		}
		numbers, err := program.ParseNumbers(line)
		// Commas must part every pair or none, or they are decimal marks or empty cells.
		commas := strings.Count(line, ",")
		if bracketed && strings.HasSuffix(line, ",") {
			commas--
		}
		if err != nil || commas != 0 && commas != len(numbers)-1 {
			return nil, false
		}
		values = append(values, numbers...)
		lines++
	}
	return values, lines > 0 && (bracketed || lines == 1 || lines == len(values))
}
