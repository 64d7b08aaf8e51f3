package table

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
)

// ParseJSON reads JSON Lines, or one array of objects, as a table whose header is the field names.
// The text and notes come from Decode.
func ParseJSON(text string, notes []string) (*Table, error) {
	decoder := json.NewDecoder(strings.NewReader(text))
	inArray := strings.HasPrefix(strings.TrimSpace(text), "[")
	if inArray {
		if _, err := decoder.Token(); err != nil {
			return nil, err
		}
	}
	t := &Table{Header: []string{}, Notes: notes}
	columns := map[string]int{}
	line, counted := 1, 0
	nextLine := func() int {
		start := len(text) - len(strings.TrimLeft(text[decoder.InputOffset():], " \t\n,"))
		line, counted = line+strings.Count(text[counted:start], "\n"), start
		return line
	}
	for decoder.More() {
		row := Row{Line: nextLine()}
		var object map[string]json.RawMessage
		if err := decoder.Decode(&object); err != nil {
			if _, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
				return nil, fmt.Errorf("line %d is not a JSON object", row.Line)
			}
			return nil, fmt.Errorf("line %d is not valid JSON: %w", row.Line, err)
		}
		for _, field := range slices.Sorted(maps.Keys(object)) {
			column, known := columns[Fold(field)]
			if !known {
				column = len(t.Header)
				columns[Fold(field)], t.Header = column, append(t.Header, field)
			}
			row.Cells = append(row.Cells, make([]string, len(t.Header)-len(row.Cells))...)
			row.Cells[column] = jsonCell(object[field])
		}
		if t.Rows = appendRow(t.Rows, row); len(t.Rows)*len(t.Header) > maxCells {
			return nil, fmt.Errorf("it is above the limit of %d cells", maxCells)
		}
	}
	if inArray {
		if _, err := decoder.Token(); err != nil {
			return nil, errors.New("the JSON array is cut off")
		}
	}
	lastLine := nextLine()
	if _, err := decoder.Token(); !errors.Is(err, io.EOF) {
		return nil, fmt.Errorf("line %d is not a JSON object", lastLine)
	}
	if len(t.Rows) == 0 {
		return nil, errors.New("it is empty")
	}
	for i, row := range t.Rows {
		t.Rows[i].Cells = append(row.Cells, make([]string, len(t.Header)-len(row.Cells))...)
	}
	return t, nil
}

func jsonCell(value json.RawMessage) string {
	var text string // null leaves it empty
	if json.Unmarshal(value, &text) == nil {
		return text
	}
	return string(value)
}
