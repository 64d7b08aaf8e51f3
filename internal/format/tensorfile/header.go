package tensorfile

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"math"
	"math/bits"
	"slices"

	"github.com/nlpodyssey/safetensors"
)

// maxHeaderBytes allows for about 100,000 tensors; DistilBERT's header has 12 kB.
const maxHeaderBytes = 16 << 20

type header struct {
	metadata  map[string]string
	tensors   map[string]*safetensors.TensorInfo
	dataStart int64
}

// readHeader checks that the tensors fill the file exactly. The library does so only for a file held in memory.
func readHeader(source io.ReaderAt, size int64) (header, error) {
	start := make([]byte, min(size, 64))
	if _, err := io.ReadFull(io.NewSectionReader(source, 0, size), start); err != nil {
		return header{}, err
	}
	if len(start) < 9 || start[8] != '{' || binary.LittleEndian.Uint64(start) > math.MaxUint32 {
		return header{}, otherFormat(start)
	}
	length := int64(binary.LittleEndian.Uint64(start))
	if length > maxHeaderBytes {
		return header{}, fmt.Errorf("the safetensors header claims %d bytes; the limit is %d", length, maxHeaderBytes)
	}
	if 8+length > size {
		return header{}, fmt.Errorf("cut off: it has %d bytes, and its header alone needs %d", size, 8+length)
	}
	text := make([]byte, length)
	if _, err := source.ReadAt(text, 8); err != nil {
		return header{}, err
	}
	var parsed safetensors.Metadata
	if err := json.Unmarshal(text, &parsed); err != nil {
		return header{}, fmt.Errorf("bad safetensors header: %.200s", err.Error())
	}
	h := header{parsed.Metadata(), parsed.Tensors(), 8 + length}
	return h, h.checkLayout(uint64(size))
}

func (h header) checkLayout(fileSize uint64) error {
	names := slices.SortedFunc(maps.Keys(h.tensors), func(a, b string) int {
		return cmp.Or(slices.Compare(h.tensors[a].DataOffsets[:], h.tensors[b].DataOffsets[:]), cmp.Compare(a, b))
	})
	var end uint64
	for _, name := range names {
		info := h.tensors[name]
		from, to := info.DataOffsets[0], info.DataOffsets[1]
		if from != end || to < from || to > math.MaxInt64 {
			return fmt.Errorf("tensor %.100q lies at bytes %d to %d, but the one before it ends at %d", name, from, to, end)
		}
		if size, ok := byteSize(info); !ok || size != to-from {
			return fmt.Errorf("tensor %.100q has %d bytes, which does not fit its type %s and its shape", name, to-from, info.DType)
		}
		end = to
	}
	switch want := uint64(h.dataStart) + end; {
	case fileSize < want:
		return fmt.Errorf("cut off: it has %d of %d bytes", fileSize, want)
	case fileSize > want:
		return fmt.Errorf("has %d bytes after its last tensor", fileSize-want)
	}
	return nil
}

func byteSize(info *safetensors.TensorInfo) (size uint64, ok bool) {
	size = info.DType.Size()
	for _, n := range info.Shape {
		var overflow uint64
		if overflow, size = bits.Mul64(size, n); overflow != 0 || n > math.MaxInt32 {
			return 0, false
		}
	}
	return size, true
}

// otherFormat names what people pass by mistake.
func otherFormat(start []byte) error {
	has := func(prefix string) bool { return bytes.HasPrefix(start, []byte(prefix)) }
	switch {
	case len(start) == 0:
		return errors.New("the file is empty")
	case has("version https://git-lfs"):
		return errors.New("is a Git LFS pointer, not the weights: run `git lfs pull` in its repository")
	case has("PK\x03\x04"), has("\x80\x02"), has("\x80\x03"), has("\x80\x04"), has("\x80\x05"):
		return errors.New("looks like a PyTorch pickle or a zip archive, not safetensors: " +
			"save it with safetensors.torch.save_file(model.state_dict(), \"model.safetensors\")")
	case has("\x1f\x8b"):
		return errors.New("is compressed with gzip, not safetensors: unpack it first")
	case bytes.HasPrefix(bytes.TrimSpace(start), []byte("<")):
		return errors.New("looks like a web page, not safetensors: download the file itself")
	case len(start) < 9:
		return fmt.Errorf("cut off, or not safetensors: it has only %d bytes", len(start))
	}
	return errors.New("not a safetensors file")
}
