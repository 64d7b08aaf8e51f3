package journal

import (
	"bufio"
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
)

// place is where a record stands in the file. Answers can be large, so they are read when wanted.
type place struct {
	key    uint64
	offset int64
	length int
}

// load reads the header and finds the records, and returns where the last whole one ends.
func (j *Journal) load() (end int64, err error) {
	r := bufio.NewReaderSize(j.file, 1<<16)
	line, err := r.ReadSlice('\n')
	if err != nil {
		return 0, errNotJournal
	}
	if j.header, err = decodeHeader(line); err != nil {
		return 0, err
	}
	end, j.revision = int64(len(line)), j.header.Revision
	j.slots, j.best.index, j.stored = end, -1, map[int]place{}
	number := 2
	for slot := 0; slot < 2 && j.header.BestSize > 0; slot++ {
		if line, err = r.ReadBytes('\n'); err != nil || len(line) != slotLength(j.header.BestSize) {
			return 0, fmt.Errorf("line %d, which holds the best point, is cut short", number)
		}
		if index, point, ok := decodeSlot(line); ok && index > j.best.index {
			j.best, j.nextSlot = keptPoint{index, point}, 1-slot
		}
		end, number = end+int64(len(line)), number+1
	}
	for ; ; number++ {
		line, err := r.ReadBytes('\n')
		if errors.Is(err, io.EOF) {
			return end, nil
		} else if err != nil {
			return 0, err
		}
		if !j.loadLine(line, end) {
			if _, err := r.Peek(1); errors.Is(err, io.EOF) {
				return end, nil
			}
			return 0, fmt.Errorf("line %d is damaged; delete that line and its evaluation will be repeated", number)
		}
		end += int64(len(line))
	}
}

func (j *Journal) loadLine(line []byte, offset int64) bool {
	body, ok := unseal(line)
	if !ok {
		return false
	}
	if bytes.HasPrefix(body, []byte(revisionWord)) {
		numbers, packed, _ := bytes.Cut(body, []byte{pointMark})
		_, err := fmt.Sscanf(string(numbers), revisionWord+" %d %d %d", &j.revision, &j.first, &j.inherited.index)
		if err == nil {
			j.inherited.point, err = packing.AppendDecode(nil, packed)
		}
		return err == nil
	}
	index, key, ok := decodeIdentity(body)
	if ok {
		j.stored[index], j.end = place{key, offset, len(body)}, max(j.end, index+1)
	}
	return ok
}

func (j *Journal) read(c *lineCoder, at place) (Record, error) {
	body := make([]byte, at.length)
	if _, err := j.file.ReadAt(body, at.offset); err != nil {
		return Record{}, fmt.Errorf("journal %s: %w", j.path, err)
	}
	record, ok := c.decode(body)
	if !ok {
		return record, fmt.Errorf("journal %s: evaluation %d cannot be read", j.path, record.Index+1)
	}
	if KeyOf(record.Kind, record.Point) != record.Key {
		record.Point = nil
	}
	return record, nil
}

// Lookup returns the values stored for the index-th evaluation of the run, or
// nil if there are none. It fails if they were stored for another key.
func (j *Journal) Lookup(index int, key uint64) ([]float64, error) {
	if j == nil {
		return nil, nil
	}
	at, ok := j.stored[index]
	if !ok {
		return nil, nil
	}
	if at.key != key {
		return nil, fmt.Errorf("journal %s: evaluation %d was made at another point; resume with the version of bfml and the kind of processor that wrote it", j.path, index+1)
	}
	record, err := j.read(new(lineCoder), at)
	return record.Values, err
}

// Earlier visits what earlier revisions of the method paid for, in the order that the answers came.
func (j *Journal) Earlier(visit func(Record)) error {
	var places []place
	for index, at := range j.stored {
		if index < j.first {
			places = append(places, at)
		}
	}
	slices.SortFunc(places, func(a, b place) int { return cmp.Compare(a.offset, b.offset) })
	var coder lineCoder
	for _, at := range places {
		record, err := j.read(&coder, at)
		if err != nil {
			return err
		}
		visit(record)
	}
	return nil
}
