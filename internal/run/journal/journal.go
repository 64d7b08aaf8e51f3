// Package journal keeps every paid evaluation of a run on disk, so that a
// deterministic method can be replayed up to where it was stopped.
package journal

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"sync"
	"time"

	"github.com/gofrs/flock"

	"github.com/bfml/bfml/internal/store/atomicfile"
)

// Every commit reaches the operating system, so it survives a kill. Forcing it
// onto the disk is slower than a cheap evaluation, so that happens once per
// syncPeriod: a power cut loses at most this much computing.
const syncPeriod = 100 * time.Millisecond

// Journal is an open, locked journal file. It is safe for concurrent use.
// A nil *Journal holds nothing and discards what it is given.
type Journal struct {
	mu       sync.Mutex
	path     string
	lock     *flock.Flock
	file     *os.File
	header   Header
	stored   map[int]record
	pending  []byte
	lastSync time.Time
}

// Open starts the journal at path. If one is there already, resume must be set
// and its settings must equal header's; otherwise Open changes nothing.
func Open(path string, header Header, resume bool) (*Journal, error) {
	lock := flock.New(path + ".lock")
	locked, err := lock.TryLock()
	if err != nil {
		return nil, fmt.Errorf("cannot lock the journal: %w", err)
	}
	if !locked {
		return nil, fmt.Errorf("journal %s is in use by another run", path)
	}
	j := &Journal{path: path, lock: lock, stored: map[int]record{}}
	if err := j.open(header, resume); err != nil {
		if j.file != nil {
			_ = j.file.Close()
		}
		_ = lock.Unlock()
		return nil, fmt.Errorf("journal %s: %w", path, err)
	}
	return j, nil
}

func (j *Journal) open(header Header, resume bool) error {
	info, err := os.Stat(j.path)
	switch {
	case errors.Is(err, fs.ErrNotExist), err == nil && info.Mode().IsRegular() && info.Size() == 0:
		line, err := header.encode()
		if err != nil {
			return err
		}
		if err := atomicfile.WriteBytes(j.path, line); err != nil {
			return err
		}
	case err != nil:
		return err
	case !resume:
		return errors.New("it exists already; resume it or choose another path")
	}
	if j.file, err = os.OpenFile(j.path, os.O_RDWR, 0); err != nil {
		return err
	}
	end, err := j.load(bufio.NewReaderSize(j.file, 1<<16))
	if err != nil {
		return err
	}
	if err := header.Continues(j.header); err != nil {
		return err
	}
	if err := j.file.Truncate(end); err != nil {
		return err
	}
	_, err = j.file.Seek(end, io.SeekStart)
	return err
}

// load reads the header and records, and returns where the last whole record ends.
func (j *Journal) load(r *bufio.Reader) (end int64, err error) {
	line, err := r.ReadSlice('\n')
	if err != nil {
		return 0, errNotJournal
	}
	if j.header, err = decodeHeader(line); err != nil {
		return 0, err
	}
	end = int64(len(line))
	for number := 2; ; number++ {
		line, err := r.ReadBytes('\n')
		if errors.Is(err, io.EOF) {
			return end, nil
		} else if err != nil {
			return 0, err
		}
		index, rec, ok := decodeRecord(line)
		if !ok {
			if _, err := r.Peek(1); errors.Is(err, io.EOF) {
				return end, nil
			}
			return 0, fmt.Errorf("line %d is damaged; delete that line and its evaluation will be repeated", number)
		}
		j.stored[index] = rec
		end += int64(len(line))
	}
}

// FirstBudget is the budget that the run was started with.
func (j *Journal) FirstBudget() float64 { return j.header.Budget }

// Lookup returns the values stored for the index-th evaluation of the run, or
// nil if there are none. It fails if they were stored for another key.
func (j *Journal) Lookup(index int, key uint64) ([]float64, error) {
	if j == nil {
		return nil, nil
	}
	rec, ok := j.stored[index]
	if ok && rec.key != key {
		return nil, fmt.Errorf("journal %s: evaluation %d was made at another point; resume with the version of bfml and the kind of processor that wrote it", j.path, index+1)
	}
	return rec.values, nil
}

// Append adds the index-th evaluation. Indexes may come in any order. Nothing is written until Commit.
func (j *Journal) Append(index int, key uint64, values ...float64) {
	if j == nil {
		return
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	j.pending = appendRecord(j.pending, index, record{key, values})
}

// Commit writes what was appended. Call it before those values are used.
func (j *Journal) Commit() error {
	if j == nil {
		return nil
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	if len(j.pending) == 0 {
		return nil
	}
	_, err := j.file.Write(j.pending)
	j.pending = j.pending[:0]
	if err == nil && time.Since(j.lastSync) >= syncPeriod {
		err = j.file.Sync()
		j.lastSync = time.Now()
	}
	return err
}

// Close commits, syncs and unlocks the journal.
func (j *Journal) Close() error {
	if j == nil {
		return nil
	}
	return errors.Join(j.Commit(), j.file.Sync(), j.file.Close(), j.lock.Unlock())
}
