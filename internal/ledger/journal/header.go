package journal

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"unsafe"

	"github.com/cespare/xxhash/v2"
)

const formatVersion = 3

var errNotJournal = errors.New("it is not a bfml journal")

// Header says which run a journal belongs to.
type Header struct {
	// Settings holds everything but the budget that decides which points are evaluated.
	Settings map[string]string `json:"settings"`
	// Budget may grow on a resume.
	Budget float64 `json:"budget"`
}

// Layout is what a new journal says of itself.
type Layout struct {
	// Revision is that of the method which began the run.
	Revision int `json:"revision"`
	// BestSize is the room, in bytes, for the best point of a journal whose records hold none.
	BestSize int `json:"best_size,omitempty"`
	// WaitsOutOutages says by which rule the run checks an objective that fails, and so where those checks stand.
	WaitsOutOutages bool `json:"waits_out_outages,omitempty"`
}

type headerLine struct {
	Format int `json:"bfml_journal"`
	Header
	Layout
}

// maxBestSize is that of a point with a million variables, many times over.
const maxBestSize = 1 << 30

// encode returns the start of a new journal: the header, and two empty slots if it has room for a best point.
func (h headerLine) encode() ([]byte, error) {
	line, err := json.Marshal(h)
	line = append(line, '\n')
	if h.BestSize > 0 {
		empty := append(bytes.Repeat([]byte{'-'}, slotLength(h.BestSize)-1), '\n')
		line = slices.Concat(line, empty, empty)
	}
	return line, err
}

func decodeHeader(line []byte) (headerLine, error) {
	var h headerLine
	if json.Unmarshal(line, &h) != nil || h.Format < 1 || h.BestSize < 0 || h.BestSize > maxBestSize {
		return h, errNotJournal
	}
	if h.Format > formatVersion {
		return h, fmt.Errorf("its format %d needs a newer bfml", h.Format)
	}
	if h.Format == 1 {
		h.Layout = Layout{Revision: 1}
	}
	return h, nil
}

// Continues reports why a run with header h cannot resume one that had header old.
func (h Header) Continues(old Header) error {
	names := slices.AppendSeq(slices.Collect(maps.Keys(h.Settings)), maps.Keys(old.Settings))
	slices.Sort(names)
	for _, name := range names {
		if was, now := old.Settings[name], h.Settings[name]; was != now {
			return fmt.Errorf("cannot resume with changed settings: %s was %s and is now %s", name, describe(was), describe(now))
		}
	}
	if h.Budget < old.Budget {
		return fmt.Errorf("cannot resume with a smaller budget: it was %v and is now %v", old.Budget, h.Budget)
	}
	return nil
}

func describe(setting string) string {
	if setting == "" {
		return "unset"
	}
	return strconv.Quote(setting)
}

// Key identifies a point by its bits, so that a replay notices when it has left the recorded path.
func Key[F float32 | float64](point []F) uint64 {
	var element F
	return xxhash.Sum64(unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(point))), len(point)*int(unsafe.Sizeof(element))))
}

// KeyOf is the key of a record: one point's HF and LF values have different ones.
func KeyOf[F float32 | float64](kind Kind, point []F) uint64 {
	if kind == LF {
		return Key(point) + 1
	}
	return Key(point)
}
