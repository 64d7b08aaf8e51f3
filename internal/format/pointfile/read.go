// Package pointfile reads and writes one vector of numbers: a starting point, bounds, a result.
package pointfile

import (
	"errors"
	"fmt"
	"math"
	"os"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/bfml/bfml/internal/format/arrayfile"
	"github.com/bfml/bfml/internal/format/table"
	"github.com/bfml/bfml/internal/remote/program"
)

// Vector is what a user gave for a vector.
type Vector struct {
	Values []float64
	// Names are the variables' names, if a file gave every one.
	Names []string
	// Uniform is set where one number was typed, to stand for every coordinate.
	Uniform bool
	// Notes say what was skipped or assumed in a file.
	Notes []string
}

// Read takes one number, a list such as "1,2,3", or the path of a text, CSV, JSON, .xlsx or .npy file.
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
			return Vector{Values: values, Notes: listNotes(text, values)}, nil
		}
		if at := emptyCell.FindStringIndex(text); at != nil {
			return Vector{}, errBlank(1 + strings.Count(text[:at[0]], "\n"))
		}
		if cells, ok := parseAssignments(text); ok {
			return fromCells(cells, nil)
		}
	}
	t, err := table.Parse(content)
	if err != nil {
		return Vector{}, err
	}
	return fromTable(t)
}

var (
	// What pandas writes for a missing value in a table of one column.
	emptyCell = regexp.MustCompile(`(?m)^""$`)
	// Its header for a column without a name, above a value that it would write with a point.
	pandasHeader = regexp.MustCompile(`^0\n-?\d+\.\d`)
	// Lines such as "width = 0.5", "width: 0.5" and "wing width 0.5".
	assignment = regexp.MustCompile(`^(\pL[^,;|\t=:]*?)(?:\s*[=:]\s*|\s+)([^\s=:;|,]*(?:,\d+)?)[;,]?$`)
)

func listNotes(text string, values []float64) []string {
	notes := []string{countNote(values) + ends(values)}
	if pandasHeader.MatchString(text) {
		notes = append(notes, "took the 0 on line 1 for a value: if it is pandas' header, save with header=False")
	}
	return notes
}

// parseAssignments reads a name and a value on each line, perhaps below a header.
func parseAssignments(text string) (cells []cell, ok bool) {
	number := 0
	for line := range strings.Lines(text) {
		number++
		line, _, _ = strings.Cut(line, " #")
		if line = strings.TrimSpace(line); line == "" || line[0] == '#' || line[0] == '[' && isName(line[1:]) || line == "---" {
			continue
		}
		match := assignment.FindStringSubmatch(line)
		if match == nil && len(cells) > 0 && !strings.ContainsAny(line, " \t,;|") && isName(line) {
			match = []string{line, line, ""}
		}
		if match == nil || slices.ContainsFunc(strings.Fields(match[1])[1:], table.IsNumber) {
			return nil, false
		}
		cells = append(cells, cell{name: match[1], text: match[2], line: number})
	}
	if len(cells) > 1 && isName(cells[0].text) && nameHeading.MatchString(cells[0].name) {
		cells = cells[1:]
	}
	return cells, slices.ContainsFunc(cells, func(c cell) bool { return isNumeric(c.text) })
}

// parseList reads what programs write: numbers one to a line, or all on one line, or in one
// pair of brackets, with # comments. All else is left to the reader of tables.
func parseList(text string) (values []float64, ok bool) {
	bracketed := strings.Count(text, "[") == 1 && strings.HasPrefix(strings.TrimSpace(text), "[")
	lines := 0
	for line := range strings.Lines(text) {
		line, comment, _ := strings.Cut(line, "#")
		// A spreadsheet's #DIV/0! stands in place of a value.
		if table.IsMissing("#" + strings.TrimRightFunc(comment, unicode.IsSpace)) {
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
