package table

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/bfml/bfml/internal/store/memlimit"
)

var (
	objectStart = regexp.MustCompile(`^\s*((#|//|\x60{3}).*\s*)*(\[\s*)?\{\s*["']`)
	// A line of prose may open with "[1]", and one of CSV with a list.
	arrayStart = regexp.MustCompile(`^\s*\[\s*(\n|$|\[\s*[-\d"]|"(?:[^"\\\n]|\\.)*"\s*(,|\]\s*(\n|$))|[-+.\deE]+\s*,)`)
)

func isJSON(text string) bool {
	if objectStart.MatchString(text) {
		return true
	}
	if !arrayStart.MatchString(text) {
		return false
	}
	text = strings.TrimSpace(text)
	rest := strings.TrimSpace(text[valueEnd(text):])
	return rest == "" || rest[0] == '['
}

// IsJSON reports whether the table was read from JSON.
func (t *Table) IsJSON() bool { return t.fields != nil }

// startJSON reads JSON Lines part by part, and a single document whole.
func (t *Table) startJSON(first part) (err error) {
	t.fields = map[string]int{}
	t.split = func(p part) ([]Row, error) {
		lines := lineCounter{part: p}
		var rows []Row
		for record := range sequence(p.text, 0) {
			if err := record.check(lines.at(record)); err != nil {
				return nil, err
			}
			if rows, err = t.appendRecord(rows, member{value: record}, lines.at(record)); err != nil {
				return nil, err
			}
		}
		return t.padded(rows), nil
	}
	line, rest, _ := strings.Cut(strings.TrimSpace(first.text), "\n")
	if rest == "" || line == "" || (value{text: line}).check(0) != nil {
		for t.parts.size = MaxBytes; !t.isLastPart(); {
			next, err := t.nextPart()
			if err != nil {
				return err
			}
			first.text += next.text
		}
	}
	text := strings.TrimSpace(first.text)
	if valueEnd(text) < len(text) {
		t.Rows, err = t.split(first)
		return err
	}
	lines := &lineCounter{part: first}
	document := value{text, strings.Index(first.text, text[:1])}
	if err := document.check(lines.at(document)); err != nil {
		return err
	}
	return t.readDocument(document, lines)
}

// lineCounter finds the lines of values, quickly if they come in order.
type lineCounter struct {
	part
	offset, lines int
}

func (c *lineCounter) at(v value) int {
	if v.offset < c.offset {
		c.offset, c.lines = 0, 0
	}
	c.lines += strings.Count(c.text[c.offset:v.offset], "\n")
	c.offset = v.offset
	return c.above + c.lines + 1
}

// readDocument finds the rows of a list or object of records, of an object of columns, or of an object that wraps one of these.
func (t *Table) readDocument(document value, lines *lineCounter) (err error) {
	members := document.members()
	records := members
	switch {
	case document.isArray() || len(members) == 0:
	case slices.ContainsFunc(members, func(m member) bool { return m.name == "text" && m.isScalar() }):
		records = []member{{value: document}}
	case isMatrix(members) && holdsColumns(members):
		return t.readColumns(members, lines)
	case isMatrix(members):
	default:
		data, err := wrappedData(document, members)
		switch {
		case err != nil:
			return err
		case len(data) > 0 && data[0].isArray() && data[0].isFlat():
			return t.readColumns(data, lines)
		case len(data) > 0:
			return t.readWrapped(data[0], members, lines)
		}
		records = []member{{value: document}}
	}
	for _, record := range records {
		if t.Rows, err = t.appendRecord(t.Rows, record, lines.at(record.value)); err != nil {
			return err
		}
	}
	t.Rows = t.padded(t.Rows)
	return nil
}

func isNumbered(m member) bool {
	_, err := strconv.Atoi(m.name)
	return err == nil
}

func every(members []member, is func(member) bool) bool {
	return !slices.ContainsFunc(members, func(m member) bool { return !is(m) })
}

// isMatrix reports whether the fields are all objects of one kind: numbered, or beginning with the same key.
func isMatrix(fields []member) bool {
	first := fields[0].members()
	return len(first) > 0 && every(fields, func(m member) bool { return m.isObject() }) && (every(fields, isNumbered) || every(first, isNumbered) ||
		len(fields) > 1 && every(fields, func(m member) bool {
			return slices.ContainsFunc(m.members(), func(inner member) bool { return inner.name == first[0].name })
		}))
}

// holdsColumns tells a matrix's way round. Rows are numbered or many, and mix texts with numbers, which columns do not.
func holdsColumns(fields []member) bool {
	first := fields[0].members()
	likeFirst := func(m member) bool { return m.isString() == first[0].isString() || m.text == "null" }
	switch {
	case every(first, isNumbered) != every(fields, isNumbered):
		return every(first, isNumbered)
	case !every(first, likeFirst) || !fields[0].isFlat():
		return false
	}
	return len(first) > len(fields) || !every(fields[len(fields)-1].members(), likeFirst)
}

func (t *Table) readColumns(columns []member, lines *lineCounter) error {
	places := map[string]int{}
	for index, column := range columns {
		t.Header = append(t.Header, column.name)
		cells := column.members()
		if column.isArray() && index > 0 && len(cells) != len(t.Rows) {
			return fmt.Errorf("the list %s has %d values, and %s has %d", Quote(column.name), len(cells), Quote(columns[0].name), len(t.Rows))
		}
		if err := checkCells(max(len(t.Rows), len(cells)), len(columns)); err != nil {
			return err
		}
		for place, cell := range cells {
			if known, ok := places[cell.name]; ok {
				place = known
			} else if column.isObject() {
				place, places[cell.name] = len(t.Rows), len(t.Rows)
			}
			if place == len(t.Rows) {
				t.Rows = append(t.Rows, Row{Line: lines.at(cell.value), Cells: make([]string, len(columns))})
			}
			t.Rows[place].Cells[index] = trim(cell.cell())
		}
	}
	return nil
}

// wrappedData returns the field that holds the table, or the lists that are its columns, or nil if the object is itself one record.
func wrappedData(document value, fields []member) (data []member, err error) {
	var lists []string
	var columns []member
	largest, columnBytes := fields[0], 0
	for _, field := range fields {
		switch inner := field.members(); {
		case !field.isArray() || len(inner) == 0:
		case field.isFlat():
			columns, columnBytes = append(columns, field), columnBytes+len(field.name)+len(field.text)
		case field.name == "data":
			return []member{field}, nil
		case inner[0].isObject():
			lists, data = append(lists, field.name), []member{field}
		}
		if len(field.text) > len(largest.text) {
			largest = field
		}
	}
	switch {
	case len(lists) > 1:
		return nil, fmt.Errorf("it holds several lists of records, %s: save the one you want as a file of its own", QuoteAll(lists))
	case len(lists) == 1:
		return data, nil
	case len(columns) == len(fields) || 2*columnBytes > len(document.text):
		return columns, nil
	case !largest.isScalar() && (len(fields) == 1 || 2*len(largest.text) > len(document.text)):
		return []member{largest}, nil
	}
	return nil, nil
}

func (t *Table) readWrapped(data member, fields []member, lines *lineCounter) error {
	const deepest = 5
	if t.wrappers++; t.wrappers > deepest {
		return errors.New("its JSON is nested too deeply to be a table")
	}
	t.note("read the JSON field %s", Quote(data.name))
	if err := t.readDocument(data.value, lines); err != nil || t.Header != nil || len(t.Rows) == 0 {
		return err
	}
	// pandas and others write the names of a list of lists beside it.
	for _, field := range fields {
		if names := field.members(); field.name == "columns" && len(names) == len(t.Rows[0].Cells) {
			for _, name := range names {
				t.Header = append(t.Header, name.cell())
			}
			break
		}
	}
	return nil
}

// appendRecord adds an object as a row of named cells, and a list or a plain value as one of unnamed cells.
func (t *Table) appendRecord(rows []Row, record member, line int) ([]Row, error) {
	row := Row{Line: line}
	switch {
	case record.isObject() != (len(t.fields) > 0) && (len(rows) > 0 || t.width > 0):
		return nil, fmt.Errorf("line %d: JSON objects are mixed with other values", line)
	case record.isObject():
		if t.Header == nil {
			t.Header = []string{}
		}
		row.Cells = make([]string, len(t.Header))
		if record.name != "" && !isNumbered(record) {
			t.setField(&row, "key", record.name)
		}
		t.flatten(&row, "", record.value, 0)
	case record.isArray():
		for _, element := range record.members() {
			row.Cells = append(row.Cells, element.cell())
		}
	default:
		row.Cells = []string{record.cell()}
	}
	if len(rows)%4096 == 4095 || len(t.Header) > 4096 {
		if err := checkCells(len(rows), len(t.Header)); err != nil {
			return nil, err
		}
	}
	return appendRow(rows, row), nil
}

// flatten names the fields of inner objects as "outer.inner", and takes a list of one for its element. Other lists stay as their JSON.
func (t *Table) flatten(row *Row, name string, v value, depth int) {
	const deepest = 8
	if members := v.members(); depth < deepest && (v.isObject() || len(members) == 1) {
		for _, inner := range members {
			t.flatten(row, strings.Trim(name+"."+inner.name, "."), inner.value, depth+1)
		}
		return
	}
	t.setField(row, name, v.cell())
}

func (t *Table) setField(row *Row, name, cell string) {
	column, known := t.fields[name]
	if !known {
		if column, known = t.fields[Fold(name)]; !known && t.width > 0 {
			t.note("left out the field %s, which first appears on line %d", Quote(name), row.Line)
			column = -1
		} else if !known {
			column, t.Header = len(t.Header), append(t.Header, name)
			row.Cells = append(row.Cells, "")
		}
		t.fields[name], t.fields[Fold(name)] = column, column
	}
	if column >= 0 {
		row.Cells[column] = cell
	}
}

func (t *Table) padded(rows []Row) []Row {
	for i, row := range rows {
		rows[i].Cells = append(row.Cells, make([]string, max(len(t.Header)-len(row.Cells), 0))...)
	}
	return rows
}

// maxCells bounds a padded grid: one far-off cell or rare field must not cost gigabytes.
const maxCells = 50_000_000

func checkCells(rows, columns int) error {
	if rows*columns > maxCells {
		return fmt.Errorf("it is above the limit of %d cells", maxCells)
	}
	const bytesPerCell = 16
	return memlimit.Check(fmt.Sprintf("%d rows of %d cells", rows, columns), float64(bytesPerCell*rows*columns))
}
