package onnx

import (
	"encoding/binary"
	"iter"

	"github.com/bfml/bfml/internal/nn/graph"
	"google.golang.org/protobuf/encoding/protowire"
)

func refuse(format string, args ...any) { graph.Refuse(format, args...) }

func require(condition bool, format string, args ...any) { graph.Require(condition, format, args...) }

// field is one field of a protobuf message.
type field struct {
	number protowire.Number
	varint uint64
	bytes  []byte // for every wire type but varint; never nil then
}

func requireWellFormed(length int) {
	if length < 0 {
		refuse("the file is cut off, damaged or not ONNX")
	}
}

func fields(message []byte) iter.Seq[field] {
	return func(yield func(field) bool) {
		for len(message) > 0 {
			number, kind, n := protowire.ConsumeTag(message)
			requireWellFormed(n)
			message = message[n:]
			f := field{number: number}
			switch kind {
			case protowire.VarintType:
				f.varint, n = protowire.ConsumeVarint(message)
			case protowire.BytesType:
				f.bytes, n = protowire.ConsumeBytes(message)
			case protowire.Fixed32Type, protowire.Fixed64Type:
				n = protowire.ConsumeFieldValue(number, kind, message)
				f.bytes = message[:max(n, 0)]
			default:
				n = -1
			}
			requireWellFormed(n)
			message = message[n:]
			if !yield(f) {
				return
			}
		}
	}
}

// child returns the message found by following the given field numbers, or nil.
func child(message []byte, path ...protowire.Number) []byte {
	for _, number := range path {
		var found []byte
		for f := range fields(message) {
			if f.number == number {
				found = f.bytes
			}
		}
		message = found
	}
	return message
}

// varints yields the integers of a repeated field, packed or not.
func (f field) varints(yield func(int64) bool) {
	if f.bytes == nil {
		yield(int64(f.varint))
	}
	for packed := f.bytes; len(packed) > 0; {
		value, n := protowire.ConsumeVarint(packed)
		requireWellFormed(n)
		if packed = packed[n:]; !yield(int64(value)) {
			return
		}
	}
}

func littleEndian(b []byte) uint64 {
	var word [8]byte
	copy(word[:], b)
	return binary.LittleEndian.Uint64(word[:])
}
