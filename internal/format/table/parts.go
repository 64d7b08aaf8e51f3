package table

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/bfml/bfml/internal/store/memlimit"
)

const (
	// lookAhead keeps the last part long enough to show the table's end.
	lookAhead = 1 << 16
	// bytesPerByte is about what a part's text and rows take in memory.
	bytesPerByte = 16
)

// partSize is how much of a file is held as rows at a time. Tests shrink it.
var partSize = 2 << 20

// parts cuts a file's text between records.
type parts struct {
	source  *bufio.Reader
	size    int
	pending []byte
	lines   int // in the parts so far
	done    bool
}

// part is decoded text, and the number of lines before it.
type part struct {
	text  string
	above int
}

func newParts(source *bufio.Reader, size int) *parts {
	head, _ := source.Peek(lookAhead)
	if wide := wideEncoding(head); wide != nil {
		source = bufio.NewReaderSize(wide.NewDecoder().Reader(source), lookAhead)
	}
	return &parts{source: source, size: size}
}

func (p *parts) next() (_ part, notes []string, err error) {
	end := 0
	for size := p.size; end == 0 && !p.done; size *= 2 {
		if p.pending, err = readUpTo(p.pending, p.source, size); err != nil {
			return part{}, nil, err
		}
		if _, err := p.source.Peek(lookAhead); err == nil {
			end = lastRecordEnd(p.pending)
			continue
		}
		rest, err := io.ReadAll(p.source)
		if err != nil {
			return part{}, nil, err
		}
		p.pending, p.done = append(p.pending, rest...), true
		end = len(p.pending)
	}
	if err := memlimit.Check(fmt.Sprintf("reading on from line %d", p.lines+1), bytesPerByte*float64(end)); err != nil {
		return part{}, nil, err
	}
	next := part{above: p.lines}
	next.text, notes, err = decodeNarrow(p.pending[:end], p.lines)
	p.pending = slices.Delete(p.pending, 0, end)
	p.lines += strings.Count(next.text, "\n")
	return next, notes, err
}

// lastRecordEnd returns the offset after the last line end outside a quoted cell, or 0 if the lines are too few to judge by.
func lastRecordEnd(content []byte) int {
	const fewestLines = 20
	lineEnd := byte('\n')
	if bytes.IndexByte(content, lineEnd) < 0 {
		lineEnd = '\r'
	}
	if bytes.Count(content, []byte{lineEnd}) < fewestLines {
		return 0
	}
	end, atCellStart, quoted := 0, true, false
	for i, c := range content {
		switch {
		case c == '"' && (quoted || atCellStart):
			quoted, atCellStart = !quoted, true // so that "" opens the cell again
		case quoted || c == ' ':
		case c == lineEnd:
			end, atCellStart = i+1, true
		default:
			atCellStart = c == ',' || c == ';' || c == '\t' || c == '|'
		}
	}
	if end == 0 { // a quotation mark that never closes is no quoting
		return bytes.LastIndexByte(content, lineEnd) + 1
	}
	return end
}
