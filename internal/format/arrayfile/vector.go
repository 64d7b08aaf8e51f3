package arrayfile

import (
	"bytes"
	"fmt"
	"math"
)

// IsNPY reports whether content starts as an .npy file does.
func IsNPY(content []byte) bool { return bytes.HasPrefix(content, []byte(npyMagic)) }

// ParseVector reads an .npy file that holds one row or one column, without rounding to float32.
func ParseVector(content []byte) ([]float64, error) {
	array, err := read(bytes.NewReader(content), int64(len(content)))
	if err != nil {
		return nil, err
	}
	for _, dim := range array.Dims {
		if dim != 1 && dim != array.Len() {
			return nil, fmt.Errorf("the array has shape %v; save one row or one column", array.Dims)
		}
	}
	h, err := readNPYHeader(bytes.NewReader(content))
	if err != nil {
		return nil, err
	}
	values := make([]float64, array.Len())
	for i := range values {
		switch stored := content[h.length+i*h.size:]; {
		case h.size == 8 && h.kind == 'f':
			values[i] = math.Float64frombits(h.order.Uint64(stored))
		case h.size == 8 && h.kind == 'i':
			values[i] = float64(int64(h.order.Uint64(stored)))
		case h.size == 8:
			values[i] = float64(h.order.Uint64(stored))
		case h.size == 4 && h.kind == 'i':
			values[i] = float64(int32(h.order.Uint32(stored)))
		case h.size == 4 && h.kind == 'u':
			values[i] = float64(h.order.Uint32(stored))
		default:
			values[i] = float64(array.At(i))
		}
	}
	return values, nil
}
