package tensorfile

import (
	"encoding/binary"
	"fmt"
	"io"
	"math"

	"github.com/nlpodyssey/safetensors"

	"github.com/bfml/bfml/internal/store/atomicfile"
)

// Write stores tensors as F32. The same tensors and metadata give the same bytes.
func Write(w io.Writer, tensors map[string]Tensor, metadata map[string]string) error {
	views := make(map[string]view, len(tensors))
	for name, t := range tensors {
		n := 1
		for _, size := range t.Shape {
			n *= max(size, 0)
		}
		if n != len(t.Data) {
			return fmt.Errorf("tensor %q has %d values, which is not shape %v", name, len(t.Data), t.Shape)
		}
		views[name] = view{t}
	}
	return safetensors.SerializeToWriter(views, metadata, w)
}

// WriteFile is Write to a file, which it creates or replaces atomically.
func WriteFile(path string, tensors map[string]Tensor, metadata map[string]string) error {
	return atomicfile.Write(path, func(w io.Writer) error { return Write(w, tensors, metadata) })
}

// A view encodes its tensor only when asked, so that one encoded tensor is held at a time.
type view struct{ tensor Tensor }

func (v view) DType() safetensors.DType { return safetensors.F32 }
func (v view) DataLen() uint64          { return 4 * uint64(len(v.tensor.Data)) }

func (v view) Shape() []uint64 {
	shape := make([]uint64, len(v.tensor.Shape))
	for i, n := range v.tensor.Shape {
		shape[i] = uint64(n)
	}
	return shape
}

func (v view) Data() []byte {
	raw := make([]byte, 0, v.DataLen())
	for _, x := range v.tensor.Data {
		raw = binary.LittleEndian.AppendUint32(raw, math.Float32bits(x))
	}
	return raw
}
