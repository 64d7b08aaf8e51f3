package onnx

import (
	"encoding/binary"
	"io"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"unsafe"

	"github.com/bfml/bfml/internal/nn/graph"
	"github.com/bfml/bfml/internal/nn/kernels"
	"github.com/x448/float16"
	"golang.org/x/sys/cpu"
)

// elementType describes a TensorProto.DataType. Every number is held as a float32: integers
// serve only as shapes, indices and quantized levels, which are small.
type elementType struct {
	size    int
	integer bool
	decode  func(bits uint64) float32
}

var elementTypes = map[int]elementType{
	floatType: {4, false, func(b uint64) float32 { return math.Float32frombits(uint32(b)) }},
	uint8Type: {1, true, func(b uint64) float32 { return float32(uint8(b)) }},
	int8Type:  {1, true, func(b uint64) float32 { return float32(int8(b)) }},
	4:         {2, true, func(b uint64) float32 { return float32(uint16(b)) }},
	5:         {2, true, func(b uint64) float32 { return float32(int16(b)) }},
	6:         {4, true, func(b uint64) float32 { return float32(int32(b)) }},
	7:         {8, true, func(b uint64) float32 { return float32(int64(b)) }},
	boolType:  {1, true, func(b uint64) float32 { return float32(uint8(b)) }},
	10:        {2, false, func(b uint64) float32 { return float16.Frombits(uint16(b)).Float32() }},
	11:        {8, false, func(b uint64) float32 { return float32(math.Float64frombits(b)) }},
	16:        {2, false, func(b uint64) float32 { return math.Float32frombits(uint32(b) << 16) }},
}

const (
	floatType = 1
	uint8Type = 2
	int8Type  = 3
	boolType  = 9
)

// decodeTensor reads a TensorProto, and allocates only for values that are really there.
func (c *compiler) decodeTensor(message []byte) *value {
	name := string(child(message, 8))
	var shape []int
	var data []float32
	kind, external := 0, map[string]string{}
	for f := range fields(message) {
		switch f.number {
		case 1:
			for dim := range f.varints {
				shape = append(shape, clampIndex(float64(dim)))
				require(len(shape) <= graph.MaxRank, "tensor %.40q has more than %d axes", name, graph.MaxRank)
			}
		case 2:
			kind = int(f.varint)
		case 13:
			external[string(child(f.bytes, 1))] = string(child(f.bytes, 2))
		}
	}
	element, known := elementTypes[kind]
	require(known, "tensor %.40q has the unsupported element type %d", name, kind)
	size := graph.CheckedSize(shape, graph.MaxWeights)

	appendPacked := func(packed []byte) {
		require(len(packed)%element.size == 0 && len(data)+len(packed)/element.size <= size, "the data of tensor %.40q does not fit its shape %v", name, shape)
		if data == nil && len(packed) == 4*size && kind == floatType && !cpu.IsBigEndian {
			data = kernels.Aligned[float32](size)
			copy(bytesOf(data), packed)
			return
		}
		data = slices.Grow(data, len(packed)/element.size)
		for ; kind == floatType && len(packed) >= 4; packed = packed[4:] {
			data = append(data, math.Float32frombits(binary.LittleEndian.Uint32(packed)))
		}
		for at := 0; at < len(packed); at += element.size {
			data = append(data, element.decode(littleEndian(packed[at:at+element.size])))
		}
	}
	if len(external) > 0 {
		appendPacked(c.readExternal(external, size*element.size))
	}
	for f := range fields(message) {
		switch f.number {
		case 4, 9, 10:
			appendPacked(f.bytes)
		case 5, 7:
			for bits := range f.varints {
				data = append(data, element.decode(uint64(bits)))
			}
		}
	}
	require(len(data) == size, "tensor %.40q has %d values, but its shape %v needs %d", name, len(data), shape, size)
	c.held += size
	require(c.held <= graph.MaxWeights, "the model has more than %d weights", graph.MaxWeights)
	c.Allow(size)
	tensor := graph.Constant(data, shape...).AsInteger(element.integer)
	c.kinds[tensor] = kind
	return tensor
}

func bytesOf(x []float32) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(x))), 4*len(x))
}

// readExternal reads a tensor's bytes from a file that lies in the model's folder. They are valid until its next call.
func (c *compiler) readExternal(entry map[string]string, length int) []byte {
	location := filepath.FromSlash(entry["location"])
	require(c.folder != "" && filepath.IsLocal(location), "the weights are in %.80q, outside the model's folder", location)
	path := filepath.Join(c.folder, location)
	info, err := os.Stat(path)
	require(err == nil && info.Mode().IsRegular(), "the weights are in %.80q, which is not a file beside the model", location)
	offset := int64(0)
	if text, stated := entry["offset"]; stated {
		offset, err = strconv.ParseInt(text, 10, 64)
	}
	require(err == nil && offset >= 0 && offset <= info.Size()-int64(length), "the weights in %.80q are cut off", location)
	file, err := os.Open(path)
	require(err == nil, "%w", err)
	defer file.Close()
	graph.RequireRoom("the model's weights", int64(length/2))
	c.external = slices.Grow(c.external[:0], length)
	content := c.external[:length]
	_, err = io.ReadFull(io.NewSectionReader(file, offset, int64(length)), content)
	require(err == nil, "%w", err)
	c.digest.Write(content)
	return content
}
