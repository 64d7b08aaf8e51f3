// Package arrayfile reads numeric arrays from IDX, .npy and .npz files. Memory grows only
// as data really arrives, so a header that lies costs nothing.
package arrayfile

import (
	"bufio"
	"bytes"
	"cmp"
	"compress/gzip"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"os"

	"github.com/dustin/go-humanize"
	"github.com/x448/float16"

	"github.com/bfml/bfml/internal/format/foreign"
	"github.com/bfml/bfml/internal/store/memlimit"
)

const (
	// MaxBytes limits one array, as stored and as held in memory.
	MaxBytes = 4 << 30
	maxRank  = 8
)

// Array is a row-major array. Unsigned bytes are kept in Bytes, all else in Floats.
type Array struct {
	Dims   []int
	Bytes  []byte
	Floats []float32
}

// Len is the number of values.
func (a *Array) Len() int { return len(a.Bytes) + len(a.Floats) }

// At returns the value at a flat index.
func (a *Array) At(i int) float32 {
	if a.Bytes != nil {
		return float32(a.Bytes[i])
	}
	return a.Floats[i]
}

// ReadFile reads an IDX or .npy file, plain or gzipped, whatever its name.
func ReadFile(path string) (*Array, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	size := int64(unknownSize)
	if info, err := file.Stat(); err == nil && info.Mode().IsRegular() {
		size = info.Size()
	}
	array, err := read(file, size)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return array, nil
}

// Is reports whether a file begins as an IDX or .npy file that is plain and of the right length, or gzipped.
func Is(path string) bool {
	file, err := os.Open(path)
	if err != nil {
		return false
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil || !info.Mode().IsRegular() {
		return true // looking into a pipe would consume it
	}
	h, _, size, err := begin(file, info.Size())
	length := float64(h.size)
	for _, dim := range h.dims {
		length *= float64(dim)
	}
	return err == nil && (size == unknownSize || float64(size-int64(h.length)) == length)
}

const unknownSize = -1

// read takes the length of the stream, where known, to refuse a cut-off file at once.
func read(source io.Reader, size int64) (*Array, error) {
	h, r, size, err := begin(source, size)
	if err != nil {
		return nil, describeReadError(err)
	}
	array, err := h.readValues(r, size)
	return array, describeReadError(err)
}

// begin returns the header, and the values' stream with its length.
func begin(source io.Reader, size int64) (header, io.Reader, int64, error) {
	r := bufio.NewReader(source)
	if magic, _ := r.Peek(2); bytes.Equal(magic, []byte{0x1f, 0x8b}) {
		unpacked, err := gzip.NewReader(r)
		if err != nil {
			return header{}, nil, 0, err
		}
		r, size = bufio.NewReader(unpacked), unknownSize
	}
	head, _ := r.Peek(foreign.HeadSize)
	if len(head) == 0 {
		return header{}, nil, 0, errors.New("the file is empty or unreadable")
	}
	if err := foreign.Explain(head); err != nil {
		return header{}, nil, 0, err
	}
	readHeader := readIDXHeader
	if IsNPY(head) {
		readHeader = readNPYHeader
	}
	h, err := readHeader(r)
	return h, r, size, err
}

func describeReadError(err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return errors.New("the file is cut off")
	}
	return err
}

// element is a stored number type, named as NumPy does: kind 'u', 'i' or 'f', and a size in bytes.
type element struct {
	kind  byte
	size  int
	order binary.ByteOrder
}

func (e element) decode(b []byte) float32 {
	var bits uint64
	switch e.size {
	case 1:
		bits = uint64(b[0])
	case 2:
		bits = uint64(e.order.Uint16(b))
	case 4:
		bits = uint64(e.order.Uint32(b))
	default:
		bits = e.order.Uint64(b)
	}
	switch unused := 64 - 8*e.size; {
	case e.kind == 'u':
		return float32(bits)
	case e.kind == 'i':
		return float32(int64(bits<<unused) >> unused)
	case e.size == 2:
		return float16.Frombits(uint16(bits)).Float32()
	case e.size == 4:
		return math.Float32frombits(uint32(bits))
	}
	return float32(math.Float64frombits(bits))
}

type header struct {
	element
	dims        []int
	columnMajor bool
	length      int // of the header itself, in bytes
}

func (h header) readValues(r io.Reader, fileSize int64) (*Array, error) {
	isBytes := h.kind == 'u' && h.size == 1
	width := max(h.size, 4)
	if isBytes {
		width = 1
	}
	count := 1
	for _, dim := range h.dims {
		if dim < 1 {
			return nil, fmt.Errorf("the array of shape %v is empty", h.dims)
		}
		if dim > MaxBytes/width/count {
			return nil, fmt.Errorf("an array of shape %v is over the limit of %s", h.dims, humanize.IBytes(MaxBytes))
		}
		count *= dim
	}
	if want := int64(h.length + count*h.size); fileSize != unknownSize && fileSize < want {
		return nil, fmt.Errorf("the file is cut off: shape %v needs %d bytes, and it has %d", h.dims, want, fileSize)
	}

	array := &Array{Dims: h.dims}
	chunk := make([]byte, min(count*h.size, 1<<16))
	for left := count * h.size; left > 0; left -= len(chunk) {
		chunk = chunk[:min(left, len(chunk))]
		if _, err := io.ReadFull(r, chunk); err != nil {
			return nil, err
		}
		var err error
		if isBytes {
			if array.Bytes, err = grow(array.Bytes, len(chunk), count); err != nil {
				return nil, err
			}
			array.Bytes = append(array.Bytes, chunk...)
			continue
		}
		if array.Floats, err = grow(array.Floats, len(chunk)/h.size, count); err != nil {
			return nil, err
		}
		for at := 0; at < len(chunk); at += h.size {
			array.Floats = append(array.Floats, h.decode(chunk[at:]))
		}
	}
	// Reading to the end is also what checks a gzip or zip checksum.
	if n, err := io.ReadFull(r, chunk[:1]); n > 0 {
		return nil, fmt.Errorf("the file holds more data than its shape %v says", h.dims)
	} else if !errors.Is(err, io.EOF) {
		return nil, fmt.Errorf("the file is damaged: %w", err)
	}
	if h.columnMajor {
		if err := cmp.Or(checkRoom[byte](len(array.Bytes)), checkRoom[float32](len(array.Floats))); err != nil {
			return nil, err
		}
		array.Bytes, array.Floats = toRowMajor(array.Bytes, h.dims), toRowMajor(array.Floats, h.dims)
	}
	return array, nil
}

// grow makes room for more values by doubling, up to the final count.
func grow[T byte | float32](values []T, more, final int) ([]T, error) {
	if len(values)+more <= cap(values) {
		return values, nil
	}
	size := min(len(values)+max(more, len(values)), final)
	if err := checkRoom[T](size); err != nil {
		return nil, err
	}
	return append(make([]T, 0, size), values...), nil
}

func checkRoom[T byte | float32](count int) error {
	return memlimit.Check("the array", float64(count)*float64(binary.Size(T(0))))
}

func toRowMajor[T byte | float32](values []T, dims []int) []T {
	if values == nil {
		return nil
	}
	out := make([]T, len(values))
	for from, value := range values {
		to := 0
		for _, dim := range dims {
			to, from = to*dim+from%dim, from/dim
		}
		out[to] = value
	}
	return out
}
