package journal

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"strconv"
)

// ErrDiverged says that a replay has left the recorded path.
var ErrDiverged = errors.New("resume with the version of bfml and the kind of processor that wrote it")

// place is where a record stands in the file. Answers can be large, so they are read when wanted.
type place struct {
	index  int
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
	j.slots, j.best.index, j.stored, j.lines = end, -1, map[int]place{}, nil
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
	if number, ok := bytes.CutPrefix(body, []byte(voidWord+" ")); ok {
		from, err := strconv.Atoi(string(number))
		if err == nil {
			j.forget(from)
		}
		return err == nil
	}
	index, key, ok := decodeIdentity(body)
	if ok {
		at := place{index, key, offset, len(body)}
		j.stored[index], j.lines, j.end = at, append(j.lines, at), max(j.end, index+1)
	}
	return ok
}

func (j *Journal) forget(from int) {
	maps.DeleteFunc(j.stored, func(index int, _ place) bool { return index >= from })
	j.end = min(j.end, from)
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
	record, err := j.Find(index, key)
	return record.Values, err
}

// Find is Lookup for the whole record, which is zero if there is none.
func (j *Journal) Find(index int, key uint64) (Record, error) {
	if j == nil {
		return Record{}, nil
	}
	at, ok := j.stored[index]
	if !ok {
		return Record{}, nil
	}
	if at.key != key {
		return Record{}, fmt.Errorf("journal %s: evaluation %d was made at another point; %w", j.path, index+1, ErrDiverged)
	}
	return j.read(new(lineCoder), at)
}

// Holds reports whether the index-th evaluation of the run was stored with this key.
func (j *Journal) Holds(index int, key uint64) bool {
	at, ok := j.stored[index]
	return ok && at.key == key
}

// Earlier visits what earlier revisions of the method paid for, in the order that the answers came.
func (j *Journal) Earlier(visit func(Record)) error { return j.visitBelow(j.first, visit) }

func (j *Journal) visitBelow(end int, visit func(Record)) error {
	var coder lineCoder
	for _, at := range j.lines {
		// A line that no longer counts may hold the point that later ones are changes of.
		record, err := j.read(&coder, at)
		if err != nil {
			return err
		}
		if at.index < end && j.stored[at.index] == at {
			visit(record)
		}
	}
	return nil
}

// Read visits every record of the journal at path, whose run may be under way.
func Read(path string, visit func(Record)) (err error) {
	j := &Journal{path: path}
	if j.file, err = os.Open(path); err != nil {
		return err
	}
	defer j.file.Close()
	if _, err := j.load(); err != nil {
		return fmt.Errorf("journal %s: %w", path, err)
	}
	return j.visitBelow(j.end, visit)
}

// VoidFailures withdraws the end of the journal, from the first failure after HF's last success, if HF failed
// at least so many times there. Nothing shows that the objective was at work then.
func (j *Journal) VoidFailures(least int) error {
	from, failures := j.end, 0
	for index := j.end - 1; index >= j.first; index-- {
		at, ok := j.stored[index]
		if !ok {
			continue
		}
		record, err := j.read(new(lineCoder), at)
		if err != nil {
			return err
		}
		if record.Kind == HF && !record.Failed() {
			break
		}
		if record.Failed() {
			from = index
		}
		if record.Kind == HF {
			failures++
		}
	}
	if failures < least {
		return nil
	}
	j.forget(from)
	j.pending = seal(fmt.Appendf(j.pending, "%s %d", voidWord, from), len(j.pending))
	return errors.Join(j.RaiseFormat(), j.Commit())
}
