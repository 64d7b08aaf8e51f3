package journal

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"unsafe"

	"github.com/cespare/xxhash/v2"
)

const formatVersion = 1

var errNotJournal = errors.New("it is not a bfml journal")

// Header says which run a journal belongs to.
type Header struct {
	// Settings holds everything but the budget that decides which points are evaluated.
	Settings map[string]string `json:"settings"`
	// Budget may grow on a resume.
	Budget float64 `json:"budget"`
}

type headerLine struct {
	Format int `json:"bfml_journal"`
	Header
}

func (h Header) encode() ([]byte, error) {
	line, err := json.Marshal(headerLine{formatVersion, h})
	return append(line, '\n'), err
}

func decodeHeader(line []byte) (Header, error) {
	var h headerLine
	if json.Unmarshal(line, &h) != nil || h.Format < 1 {
		return Header{}, errNotJournal
	}
	if h.Format > formatVersion {
		return Header{}, fmt.Errorf("its format %d needs a newer bfml", h.Format)
	}
	return h.Header, nil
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

type record struct {
	key    uint64
	values []float64
}

// appendRecord adds the line "index key value... checksum".
func appendRecord(out []byte, index int, rec record) []byte {
	start := len(out)
	out = strconv.AppendInt(out, int64(index), 10)
	out = strconv.AppendUint(append(out, ' '), rec.key, 16)
	for _, value := range rec.values {
		out = strconv.AppendFloat(append(out, ' '), value, 'g', -1, 64)
	}
	checksum := crc32.ChecksumIEEE(out[start:])
	return append(strconv.AppendUint(append(out, ' '), uint64(checksum), 16), '\n')
}

func decodeRecord(line []byte) (index int, rec record, ok bool) {
	fields := strings.Fields(string(line))
	if len(fields) < 4 {
		return 0, rec, false
	}
	checksum, checksumErr := strconv.ParseUint(fields[len(fields)-1], 16, 32)
	number, indexErr := strconv.ParseUint(fields[0], 10, 64)
	key, keyErr := strconv.ParseUint(fields[1], 16, 64)
	body := line[:max(bytes.LastIndexByte(line, ' '), 0)]
	if errors.Join(checksumErr, indexErr, keyErr) != nil || number > math.MaxInt || uint32(checksum) != crc32.ChecksumIEEE(body) {
		return 0, rec, false
	}
	rec.key = key
	for _, field := range fields[2 : len(fields)-1] {
		value, err := strconv.ParseFloat(field, 64)
		if err != nil {
			return 0, rec, false
		}
		rec.values = append(rec.values, value)
	}
	return int(number), rec, true
}
