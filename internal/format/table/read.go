package table

import (
	"bufio"
	"bytes"
	"cmp"
	"errors"
	"io"
	"runtime"
	"slices"
	"strings"

	"github.com/bfml/bfml/internal/format/foreign"
)

// Parse reads all of a file's content. Errors name the line but not the file.
func Parse(content []byte) (*Table, error) { return read(bytes.NewReader(content), len(content)+1) }

// Read is Parse for a file that may be large: Rows holds its first megabytes, and Next gives the rest.
// The extent and the header are decided on the first part.
func Read(content io.Reader) (*Table, error) { return read(content, partSize) }

func read(content io.Reader, size int) (*Table, error) {
	t := &Table{}
	if err := t.readFirstRows(bufio.NewReaderSize(content, lookAhead), size); err != nil {
		return nil, err
	}
	if len(t.Rows) == 0 {
		return nil, errEmpty
	}
	if t.Header == nil {
		return t, t.findExtent()
	}
	t.width, t.to = len(t.Header), len(t.Header)
	if err := t.trimRows(); err != nil || len(t.Rows) == 0 {
		return nil, cmp.Or(err, errEmpty)
	}
	return t, nil
}

var errEmpty = errors.New("it is empty")

// readFirstRows also sets the header, in the formats that state one.
func (t *Table) readFirstRows(source *bufio.Reader, size int) error {
	head, _ := source.Peek(foreign.HeadSize)
	if err := foreign.Explain(head); err != nil {
		return err
	}
	if bytes.HasPrefix(head, []byte("PK\x03\x04")) {
		content, err := readUpTo(nil, source, MaxBytes+1)
		if err == nil {
			t.Rows, t.Notes, err = readWorkbook(content)
		}
		return err
	}
	t.parts = newParts(source, size)
	first, err := t.nextPart()
	if err != nil {
		return err
	}
	switch {
	case isJSON(first.text):
		return t.startJSON(first)
	case arffStart.MatchString(first.text):
		first, err = t.startARFF(first)
	case fastTextStart.MatchString(first.text) && !isDelimitedLabel(first.text):
		t.startFastText()
	case libsvmStart.MatchString(first.text):
		err = errors.New("it is in libsvm's sparse format (target index:value …): save it as CSV")
	default:
		first = t.startDelimited(first)
	}
	if err == nil {
		t.Rows, err = t.split(first)
	}
	return err
}

func (t *Table) nextPart() (part, error) {
	next, notes, err := t.parts.next()
	for _, note := range notes {
		if !slices.ContainsFunc(t.Notes, func(old string) bool {
			return old == note || strings.HasSuffix(old, legacyNote) && strings.HasSuffix(note, legacyNote)
		}) {
			t.Notes = append(t.Notes, note)
		}
	}
	return next, err
}

func (t *Table) isLastPart() bool { return t.parts == nil || t.parts.done }

// Next replaces Rows by the next part of the table, and reports whether there is one.
func (t *Table) Next() (bool, error) {
	for t.Rows = nil; len(t.Rows) == 0 && !t.isLastPart(); {
		// Left to itself, the collector lets the parts pile up to the size of all that the caller keeps.
		if t.partsRead++; t.partsRead%2 == 0 {
			runtime.GC()
		}
		next, err := t.nextPart()
		if err != nil {
			return false, err
		}
		if t.Rows, err = t.split(next); err != nil {
			return false, err
		}
		if err := t.trimRows(); err != nil {
			return false, err
		}
		t.dropRepeatedHeaders()
		if t.dropsTotals {
			t.DropTotals()
		}
	}
	return len(t.Rows) > 0, nil
}

// EachPart calls use for the rows at hand, and again after each Next.
func (t *Table) EachPart(use func() error) (err error) {
	for more := true; more && err == nil; {
		if err = use(); err == nil {
			more, err = t.Next()
		}
	}
	return err
}
