// Package journal keeps every paid evaluation of a run on disk, so that a
// deterministic method can be replayed up to where it was stopped.
package journal

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"sync"
	"time"

	"github.com/bfml/bfml/internal/store/atomicfile"
	"github.com/bfml/bfml/internal/store/filelock"
)

// Every commit reaches the operating system, so it survives a kill. Forcing it
// onto the disk is slower than a cheap evaluation, so that happens within
// syncPeriod: a power cut loses at most this much computing.
const syncPeriod = 100 * time.Millisecond

// Journal is an open, locked journal file. Writing to it is safe for concurrent use.
// A nil *Journal holds nothing and discards what it is given.
type Journal struct {
	path   string
	unlock func()
	file   *os.File
	header headerLine

	stored     map[int]place
	lines      []place // every record in the file's order, also those that were voided
	revision   int
	first, end int // the index at which that revision began, and the one after the last stored

	slots    int64 // where they begin
	nextSlot int
	// The best point in the slots, and when the revision began.
	best, inherited keptPoint

	mu      sync.Mutex
	coder   lineCoder
	pending []byte
	sync    *time.Timer // runs while something written is not on the disk
	syncErr error
}

// Open starts the journal at path. If one is there already, resume must be set
// and its settings must equal header's; otherwise Open changes nothing.
func Open(path string, header Header, resume bool) (*Journal, error) {
	return OpenWith(path, header, Layout{Revision: 1}, resume)
}

// OpenWith is Open with the layout that a new journal gets.
func OpenWith(path string, header Header, layout Layout, resume bool) (*Journal, error) {
	lock, err := filelock.Acquire(path + ".lock")
	if errors.Is(err, filelock.ErrHeld) {
		return nil, fmt.Errorf("journal %s is in use by another run", path)
	} else if err != nil {
		return nil, fmt.Errorf("cannot lock the journal: %w", err)
	}
	j := &Journal{path: path, unlock: lock.Release}
	if err := j.open(header, layout, resume); err != nil {
		if j.file != nil {
			_ = j.file.Close()
		}
		j.unlock()
		return nil, fmt.Errorf("journal %s: %w", path, err)
	}
	return j, nil
}

func (j *Journal) open(header Header, layout Layout, resume bool) error {
	info, err := os.Stat(j.path)
	switch {
	case errors.Is(err, fs.ErrNotExist), err == nil && info.Mode().IsRegular() && info.Size() == 0:
		start, err := headerLine{formatVersion, header, layout}.encode()
		if err != nil {
			return err
		}
		if err := atomicfile.WriteBytes(j.path, start); err != nil {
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
	end, err := j.load()
	if err != nil {
		return err
	}
	if err := header.Continues(j.header.Header); err != nil {
		return err
	}
	if err := j.file.Truncate(end); err != nil {
		return err
	}
	_, err = j.file.Seek(end, io.SeekStart)
	return err
}

// Format is the version of the file's format.
func (j *Journal) Format() int { return j.header.Format }

// RaiseFormat must precede a void line or a digest, which format 2 lacks. It changes one digit of the header.
func (j *Journal) RaiseFormat() error {
	if j.header.Format == formatVersion {
		return nil
	}
	j.header.Format = formatVersion
	_, err := j.file.WriteAt([]byte{'0' + formatVersion}, int64(len(`{"bfml_journal":`)))
	return err
}

// WaitsOutOutages is that of the layout with which the journal was begun.
func (j *Journal) WaitsOutOutages() bool { return j.header.WaitsOutOutages }

// FirstBudget is the budget that the run was started with.
func (j *Journal) FirstBudget() float64 { return j.header.Budget }

// Revision returns the revision of the method that wrote last, and the index of its first record.
func (j *Journal) Revision() (revision, first int) { return j.revision, j.first }

// End is the index after the last that is stored.
func (j *Journal) End() int { return j.end }

// HoldsPoints reports whether records have their points. If not, the journal has room for the best one.
func (j *Journal) HoldsPoints() bool { return j != nil && j.header.BestSize == 0 }

// Revise hands the run to another revision of its method. All that is stored becomes [Journal.Earlier].
func (j *Journal) Revise(revision int) error {
	j.revision, j.first, j.inherited = revision, j.end, j.best
	// The slots go on changing, and a replay of this revision must start where it did.
	line := fmt.Appendf(j.pending, "%s %d %d %d %c", revisionWord, j.revision, j.first, j.best.index, pointMark)
	j.pending = seal(packing.AppendEncode(line, j.best.point), len(j.pending))
	return j.Commit()
}

// Upgrade replaces a journal of format 1 by the one that fill writes. It leaves the old one if fill fails.
func (j *Journal) Upgrade(bestSize int, fill func(successor *Journal) error) error {
	layout := Layout{Revision: 1, BestSize: bestSize}
	successor := &Journal{path: j.path + ".upgrade", unlock: func() {}}
	_ = os.Remove(successor.path)
	defer os.Remove(successor.path)
	if err := successor.open(j.header.Header, layout, false); err != nil {
		return err
	}
	if err := errors.Join(fill(successor), successor.Close()); err != nil {
		return err
	}
	if err := errors.Join(j.file.Close(), os.Rename(successor.path, j.path)); err != nil {
		return err
	}
	return j.open(j.header.Header, layout, true)
}

// Append adds the index-th evaluation without its point. Nothing is written until Commit.
func (j *Journal) Append(index int, key uint64, values ...float64) {
	j.Add(Record{Index: index, Key: key, Values: values})
}

// Add adds a record. Indexes may come in any order. Nothing is written until Commit.
func (j *Journal) Add(r Record) {
	if j == nil {
		return
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	j.pending, j.end = j.coder.append(j.pending, r), max(j.end, r.Index+1)
}

// Commit writes what was added. Call it before those values are used.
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
	if j.sync == nil {
		j.sync = time.AfterFunc(syncPeriod, j.syncNow)
	}
	return errors.Join(err, j.syncErr)
}

func (j *Journal) syncNow() {
	j.mu.Lock()
	j.sync = nil
	j.mu.Unlock()
	if err := j.file.Sync(); err != nil && !errors.Is(err, os.ErrClosed) {
		j.mu.Lock()
		defer j.mu.Unlock()
		j.syncErr = err
	}
}

type keptPoint struct {
	index int
	point []byte
}

// InheritedBest returns the point that earlier revisions kept last with the index of its record, or nothing.
func (j *Journal) InheritedBest() (index int, point []byte) {
	return j.inherited.index, j.inherited.point
}

// KeepBest stores the point of the index-th record, unless a later one is kept.
// It writes over the older of two slots, so a crash leaves one of them whole.
func (j *Journal) KeepBest(index int, point func() []byte) error {
	if j == nil || j.header.BestSize == 0 || index <= j.best.index {
		return nil
	}
	line := appendSlot(nil, index, point())
	if len(line) != slotLength(j.header.BestSize) {
		return fmt.Errorf("journal %s has no room for a point of this size", j.path)
	}
	_, err := j.file.WriteAt(line, j.slots+int64(j.nextSlot*len(line)))
	j.best.index, j.nextSlot = index, 1-j.nextSlot
	return err
}

// Close commits, syncs and unlocks the journal.
func (j *Journal) Close() error {
	if j == nil {
		return nil
	}
	defer j.unlock()
	return errors.Join(j.Commit(), j.file.Sync(), j.file.Close())
}
