package journal

import (
	"bytes"
	"encoding/base64"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"math"
	"slices"
	"strconv"
)

// Kind says what an evaluation bought.
type Kind uint8

// The kinds of evaluations. Format 1 does not tell them apart.
const (
	HF Kind = iota
	LF
	Gradient
)

// Record is one paid evaluation.
type Record struct {
	// Index counts the run's records from 0.
	Index int
	Key   uint64
	Kind  Kind
	// Values are nil where only their Digest was stored.
	Values []float64
	Digest uint64
	// Point is nil where it was not stored.
	Point []float64
	// Unrecorded counts the LF evaluations since the record before that were paid for and not stored.
	Unrecorded int
}

// Failed reports whether the answer holds a NaN or an infinity.
func (r Record) Failed() bool {
	return slices.ContainsFunc(r.Values, func(v float64) bool { return math.IsNaN(v) || math.IsInf(v, 0) })
}

// A line is "index key field... checksum". A field is a number of the answer, or starts with one of these marks.
const (
	kindMark       = ':'
	unrecordedMark = '#'
	packedMark     = '*' // all numbers of the answer
	digestMark     = '!' // in place of the answer
	pointMark      = '='
	changesMark    = '~' // the places and values in which the point differs from the last whole one
)

const (
	mostPlainValues = 4
	changeSize      = 4 + 8
	revisionWord    = "revision"
	voidWord        = "void"
)

var packing = base64.RawStdEncoding

// lineCoder writes or reads the records of one file, in the file's order.
type lineCoder struct {
	base    []float64 // the last point that stood whole
	scratch []byte
}

func (c *lineCoder) append(out []byte, r Record) []byte {
	start := len(out)
	out = strconv.AppendInt(out, int64(r.Index), 10)
	out = strconv.AppendUint(append(out, ' '), r.Key, 16)
	if r.Kind != HF {
		out = append(out, ' ', kindMark, '0'+byte(r.Kind))
	}
	if r.Unrecorded > 0 {
		out = strconv.AppendInt(append(out, ' ', unrecordedMark), int64(r.Unrecorded), 10)
	}
	if r.Values == nil {
		out = strconv.AppendUint(append(out, ' ', digestMark), r.Digest, 16)
	} else if len(r.Values) > mostPlainValues {
		c.scratch = AppendFloats(c.scratch[:0], r.Values)
		out = packing.AppendEncode(append(out, ' ', packedMark), c.scratch)
	} else {
		for _, value := range r.Values {
			out = strconv.AppendFloat(append(out, ' '), value, 'g', -1, 64)
		}
	}
	if r.Point != nil {
		mark := c.packPoint(r.Point)
		out = packing.AppendEncode(append(out, ' ', mark), c.scratch)
	}
	return seal(out, start)
}

// packPoint leaves the shorter form of a point in c.scratch. The probes of a gradient differ in one coordinate each.
func (c *lineCoder) packPoint(point []float64) (mark byte) {
	c.scratch = c.scratch[:0]
	if len(c.base) == len(point) {
		for i := 0; i < len(point) && len(c.scratch) <= 2*len(point); i++ {
			if bits := math.Float64bits(point[i]); bits != math.Float64bits(c.base[i]) {
				c.scratch = binary.LittleEndian.AppendUint64(binary.LittleEndian.AppendUint32(c.scratch, uint32(i)), bits)
			}
		}
		if len(c.scratch) <= 2*len(point) {
			return changesMark
		}
	}
	c.base, c.scratch = append(c.base[:0], point...), AppendFloats(c.scratch[:0], point)
	return pointMark
}

// decode reads the body of a record's line. Where a deleted line held the base of a point, the point is wrong, which its key shows.
func (c *lineCoder) decode(body []byte) (r Record, ok bool) {
	fields := bytes.Split(body, []byte{' '})
	r.Index, r.Key, ok = decodeIdentity(body)
	if !ok {
		return r, false
	}
	for _, field := range fields[2:] {
		if len(field) == 0 || !c.decodeField(&r, field) {
			return r, false
		}
	}
	return r, len(r.Values) > 0 || r.Digest != 0
}

func decodeIdentity(body []byte) (index int, key uint64, ok bool) {
	fields := bytes.SplitN(body, []byte{' '}, 3)
	if len(fields) < 3 {
		return 0, 0, false
	}
	number, indexErr := strconv.ParseUint(string(fields[0]), 10, strconv.IntSize-2)
	key, keyErr := strconv.ParseUint(string(fields[1]), 16, 64)
	return int(number), key, indexErr == nil && keyErr == nil
}

func (c *lineCoder) decodeField(r *Record, field []byte) (ok bool) {
	mark, rest := field[0], field[1:]
	switch mark {
	case kindMark, unrecordedMark:
		number, err := strconv.ParseUint(string(rest), 10, 31)
		if mark == kindMark {
			r.Kind = Kind(number)
			return err == nil && number <= uint64(Gradient)
		}
		r.Unrecorded = int(number)
		return err == nil
	case digestMark:
		digest, err := strconv.ParseUint(string(rest), 16, 64)
		r.Digest = digest
		return err == nil
	case packedMark, pointMark, changesMark:
		packed, err := packing.AppendDecode(c.scratch[:0], rest)
		c.scratch = packed
		switch mark {
		case packedMark:
			r.Values = Floats(packed)
		case pointMark:
			r.Point = Floats(packed)
			c.base = append(c.base[:0], r.Point...)
		default:
			r.Point = slices.Clone(c.base)
			for ; len(packed) >= changeSize; packed = packed[changeSize:] {
				if i := binary.LittleEndian.Uint32(packed); uint64(i) < uint64(len(r.Point)) {
					r.Point[i] = math.Float64frombits(binary.LittleEndian.Uint64(packed[4:]))
				}
			}
		}
		return err == nil
	}
	value, err := strconv.ParseFloat(string(field), 64)
	r.Values = append(r.Values, value)
	return err == nil
}

// AppendFloats appends the little-endian bytes of values.
func AppendFloats(out []byte, values []float64) []byte {
	for _, value := range values {
		out = binary.LittleEndian.AppendUint64(out, math.Float64bits(value))
	}
	return out
}

// Floats undoes AppendFloats.
func Floats(packed []byte) []float64 {
	values := make([]float64, len(packed)/8)
	for i := range values {
		values[i] = math.Float64frombits(binary.LittleEndian.Uint64(packed[8*i:]))
	}
	return values
}

// seal ends the line that begins at out[start] with its checksum.
func seal(out []byte, start int) []byte {
	return fmt.Appendf(out, " %08x\n", crc32.ChecksumIEEE(out[start:]))
}

// unseal returns a line without its checksum, if that is right.
func unseal(line []byte) (body []byte, ok bool) {
	body = line[:max(bytes.LastIndexByte(line, ' '), 0)]
	checksum, err := strconv.ParseUint(string(bytes.TrimSpace(line[len(body):])), 16, 32)
	return body, err == nil && len(body) > 0 && uint32(checksum) == crc32.ChecksumIEEE(body)
}

// A slot is a line of fixed length, "index point checksum", that is written over.
func slotLength(size int) int { return 16 + 1 + packing.EncodedLen(size) + 1 + 8 + 1 }

func appendSlot(out []byte, index int, point []byte) []byte {
	return seal(packing.AppendEncode(fmt.Appendf(out, "%016d ", index), point), len(out))
}

func decodeSlot(line []byte) (index int, point []byte, ok bool) {
	body, ok := unseal(line)
	number, packed, _ := bytes.Cut(body, []byte{' '})
	index, indexErr := strconv.Atoi(string(number))
	point, pointErr := packing.AppendDecode(nil, packed)
	return index, point, ok && indexErr == nil && pointErr == nil
}
