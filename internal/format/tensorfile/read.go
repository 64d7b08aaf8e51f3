// Package tensorfile reads and writes float tensors in the safetensors format.
package tensorfile

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"maps"
	"math"
	"os"
	"slices"
	"unsafe"

	"github.com/nlpodyssey/safetensors"
	"github.com/x448/float16"

	"github.com/bfml/bfml/internal/store/memlimit"
)

// A Tensor is a row-major array.
type Tensor struct {
	Shape []int
	Data  []float32
}

// A File reads tensors one at a time, and is safe for concurrent use. Its errors start with its name.
type File struct {
	name   string
	source io.ReaderAt
	header
	// shards has the file of each tensor, where they are several.
	shards map[string]*File
}

// Open checks the header of the file at path. The caller closes the File.
func Open(path string) (*File, error) {
	source, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	f, err := openFile(source)
	if err != nil {
		_ = source.Close()
	}
	return f, err
}

func openFile(source *os.File) (*File, error) {
	info, err := source.Stat()
	if err != nil {
		return nil, err
	}
	if info.IsDir() {
		return nil, fmt.Errorf("%s: is a folder, not a safetensors file", source.Name())
	}
	return newFile(source.Name(), source, info.Size())
}

// FromBytes is Open for content in memory, which it does not copy. Errors call it name.
func FromBytes(name string, content []byte) (*File, error) {
	return newFile(name, bytes.NewReader(content), int64(len(content)))
}

func newFile(name string, source io.ReaderAt, size int64) (*File, error) {
	h, err := readHeader(source, size)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	return &File{name: name, source: source, header: h}, nil
}

// Close releases the file, if there is one.
func (f *File) Close() error {
	for _, shard := range f.shards {
		_ = shard.Close() // a shard holds many tensors, and so is closed more than once
	}
	if closer, ok := f.source.(io.Closer); ok {
		return closer.Close()
	}
	return nil
}

// Name is the path or name that the file was opened with.
func (f *File) Name() string { return f.name }

// Metadata returns the file's own key-value pairs, or nil.
func (f *File) Metadata() map[string]string { return f.metadata }

// Names lists the floating-point tensors in sorted order.
func (f *File) Names() []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(f.tensors)), func(name string) bool {
		return !isFloat(f.tensors[name].DType)
	})
}

// Shape returns the shape of a tensor, and whether the file has it.
func (f *File) Shape(name string) ([]int, bool) {
	info, ok := f.tensors[name]
	if !ok {
		return nil, false
	}
	shape := make([]int, len(info.Shape))
	for i, n := range info.Shape {
		shape[i] = int(n)
	}
	return shape, true
}

// Tensor reads a tensor of any shape.
func (f *File) Tensor(name string) (Tensor, error) {
	shape, _ := f.Shape(name)
	data, err := f.Read(name, shape...)
	return Tensor{shape, data}, err
}

// Read returns the values of a tensor, which must have the given shape.
func (f *File) Read(name string, shape ...int) ([]float32, error) {
	return f.ReadInto(nil, name, shape...)
}

// ReadInto is Read that uses buffer's memory where that is large enough.
func (f *File) ReadInto(buffer []float32, name string, shape ...int) ([]float32, error) {
	info, err := f.floatTensor(name)
	if err != nil {
		return nil, err
	}
	if stored, _ := f.Shape(name); !slices.Equal(stored, shape) {
		return nil, fmt.Errorf("%s: tensor %q has shape %v, want %v", f.name, name, stored, shape)
	}
	n := elements(info)
	if cap(buffer) < n {
		if err := memlimit.Check(fmt.Sprintf("%s: tensor %q", f.name, name), 4*float64(n)); err != nil {
			return nil, err
		}
		buffer = make([]float32, n)
	}
	if err := f.ReadAt(buffer[:n], name, 0); err != nil {
		return nil, err
	}
	return buffer[:n], nil
}

// ReadAt fills dst with a tensor's values from flat index first on, such as one row of an embedding.
func (f *File) ReadAt(dst []float32, name string, first int) error {
	if shard := f.shards[name]; shard != nil {
		return shard.ReadAt(dst, name, first)
	}
	info, err := f.floatTensor(name)
	if err != nil {
		return err
	}
	if first < 0 || len(dst) > elements(info)-first {
		return fmt.Errorf("%s: tensor %q has %d values, too few for %d from index %d", f.name, name, elements(info), len(dst), first)
	}
	offset := f.dataStart + int64(info.DataOffsets[0]) + int64(first)*int64(info.DType.Size())
	if err := f.decode(dst, info.DType, offset); err != nil {
		if errors.Is(err, io.EOF) {
			err = errors.New("the file was cut off after it was opened")
		}
		return fmt.Errorf("%s: cannot read tensor %q: %w", f.name, name, err)
	}
	return nil
}

func (f *File) floatTensor(name string) (*safetensors.TensorInfo, error) {
	info, ok := f.tensors[name]
	if !ok {
		return nil, fmt.Errorf("%s: has no tensor %q", f.name, name)
	}
	if !isFloat(info.DType) {
		return nil, fmt.Errorf("%s: tensor %q has type %s, want F32, F16, BF16 or F64", f.name, name, info.DType)
	}
	return info, nil
}

var littleEndian = binary.NativeEndian.Uint16([]byte{1, 0}) == 1

func (f *File) decode(dst []float32, kind safetensors.DType, offset int64) error {
	if len(dst) == 0 {
		return nil
	}
	if kind == safetensors.F32 && littleEndian {
		_, err := f.source.ReadAt(unsafe.Slice((*byte)(unsafe.Pointer(&dst[0])), 4*len(dst)), offset)
		return err
	}
	const chunk = 1 << 15
	size := int(kind.Size())
	buffer := make([]byte, min(len(dst), chunk)*size)
	for part := range slices.Chunk(dst, chunk) {
		raw := buffer[:len(part)*size]
		if _, err := f.source.ReadAt(raw, offset); err != nil {
			return err
		}
		offset += int64(len(raw))
		for i := range part {
			part[i] = toFloat32(kind, raw[i*size:])
		}
	}
	return nil
}

func toFloat32(kind safetensors.DType, raw []byte) float32 {
	switch kind {
	case safetensors.F16:
		return float16.Frombits(binary.LittleEndian.Uint16(raw)).Float32()
	case safetensors.BF16:
		return math.Float32frombits(uint32(binary.LittleEndian.Uint16(raw)) << 16)
	case safetensors.F64:
		return float32(math.Float64frombits(binary.LittleEndian.Uint64(raw)))
	default:
		return math.Float32frombits(binary.LittleEndian.Uint32(raw))
	}
}

func isFloat(kind safetensors.DType) bool {
	return kind == safetensors.F32 || kind == safetensors.F16 || kind == safetensors.BF16 || kind == safetensors.F64
}

func elements(info *safetensors.TensorInfo) int {
	return int((info.DataOffsets[1] - info.DataOffsets[0]) / info.DType.Size())
}
