// Package link runs one job for the Python package, which starts bfml as its child and answers
// its questions over standard input and output.
//
// A frame is a kind (one byte), an index and a payload's length (four bytes each), and the payload.
// All numbers are little-endian. The caller sends a request, and then an answer for every point or
// query that it is sent. It stops the job by closing its pipe. Either way the last frame is the
// ending. That is followed by its payload's length, in eight bytes, so that a caller who was
// interrupted within a frame can find it from the end.
package link

import (
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"
	"math"
	"slices"
)

// Version rises with any change that the other side must follow.
const Version = 1

type kind byte

const (
	// From the caller.
	kindRequest kind = 'R' // JSON
	kindAnswer  kind = 'A' // float64s for the point with that index
	// For a built-in problem the caller sends kindHF and kindLF, with the points alone, and ends each run.
	kindRunEnd kind = 'F' // the index is 1 if it makes no more runs

	// To the caller. In a question the index is the count of points or images.
	kindHF        kind = 'H' // float64s: the cost so far, then the points
	kindLF        kind = 'L' // the same
	kindFirst     kind = 'P' // the same for HF, but only one is answered; the others are asked again
	kindHFSlopes  kind = 'J' // the same, for one point; the answer is its Jacobian, or one NaN
	kindLFSlopes  kind = 'K' // the same
	kindModel     kind = 'M' // float32 pixels; one answer holds the scores of all images. For a table, float64s: a changed copy of the row with that index
	kindSurrogate kind = 'S' // the same
	kindGradient  kind = 'G' // float32 pixels, then the weights of the surrogate's logits
	kindBest      kind = 'B' // float64s: value, violation, the best point so far, its outputs
	kindRunStart  kind = 'T' // JSON
	kindValues    kind = 'V' // float64s: the cost so far, then a value for each point. The index is 1 once the run is over
	kindNotice    kind = 'N' // text
	kindEnding    kind = 'E' // JSON
)

const (
	headerBytes     = 9
	maxPayloadBytes = 1 << 30
	bytesPerNumber  = 8
)

type frame struct {
	kind    kind
	index   int
	payload []byte
}

// readFrame returns io.EOF or io.ErrUnexpectedEOF at the end of the input. spare, which may be nil, offers memory for the payload.
func readFrame(r io.Reader, spare <-chan []byte) (frame, error) {
	var header [headerBytes]byte
	if _, err := io.ReadFull(r, header[:]); err != nil {
		return frame{}, err
	}
	index, length := binary.LittleEndian.Uint32(header[1:]), binary.LittleEndian.Uint32(header[5:])
	f := frame{kind: kind(header[0]), index: int(index)}
	if !slices.Contains([]kind{kindRequest, kindAnswer, kindHF, kindLF, kindRunEnd}, f.kind) {
		return f, fmt.Errorf("the input is not from the Python package: it has a frame of kind %q", header[0])
	}
	if length > maxPayloadBytes {
		return f, fmt.Errorf("a message of %d MiB is above the limit of %d MiB", length>>20, maxPayloadBytes>>20)
	}
	select {
	case f.payload = <-spare:
	default:
	}
	// Memory grows with what arrives, not with what the header claims.
	for have := 0; have < int(length); have = len(f.payload) {
		more := min(int(length)-have, max(have, cap(f.payload)-have, 1<<16))
		f.payload = slices.Grow(f.payload, more)[:have+more]
		if _, err := io.ReadFull(r, f.payload[have:]); err != nil {
			return f, err
		}
	}
	return f, nil
}

func (f frame) appendTo(data []byte) []byte {
	data = binary.LittleEndian.AppendUint32(append(data, byte(f.kind)), uint32(f.index))
	return append(binary.LittleEndian.AppendUint32(data, uint32(len(f.payload))), f.payload...)
}

// numbers are base64 in JSON, which keeps every bit, and infinities.
type numbers []float64

func appendNumbers(data []byte, values ...float64) []byte {
	for _, value := range values {
		data = binary.LittleEndian.AppendUint64(data, math.Float64bits(value))
	}
	return data
}

// parseNumbers returns nil for no data.
func parseNumbers(data []byte) (numbers, error) { return parseNumbersInto(nil, data) }

// parseNumbersInto uses the memory of buffer.
func parseNumbersInto(buffer numbers, data []byte) (numbers, error) {
	if len(data)%bytesPerNumber != 0 {
		return nil, fmt.Errorf("%d bytes are no whole count of numbers", len(data))
	}
	count := len(data) / bytesPerNumber
	values := slices.Grow(buffer[:0], count)[:count]
	for i := range values {
		values[i] = math.Float64frombits(binary.LittleEndian.Uint64(data[i*bytesPerNumber:]))
	}
	return values, nil
}

func (n numbers) MarshalJSON() ([]byte, error) { return json.Marshal(appendNumbers([]byte{}, n...)) }

func (n *numbers) UnmarshalJSON(text []byte) (err error) {
	var data []byte
	if err = json.Unmarshal(text, &data); err == nil {
		*n, err = parseNumbers(data)
	}
	return err
}
