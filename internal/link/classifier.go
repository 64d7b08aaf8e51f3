package link

import (
	"context"
	"encoding/binary"
	"fmt"
	"math"
	"slices"

	"github.com/bfml/bfml/internal/nn/kernels"
	"github.com/bfml/bfml/internal/nn/raster"
)

// A gradient by differences takes at most this many images, in batches of at most this many values.
const maxProbes, maxProbeValues = 1024, 1 << 22

// classifier is a model that the caller runs.
type classifier struct {
	caller  *caller
	kind    kind
	shape   raster.ImageShape
	classes int
	// labels says that an answer is a class, which becomes one-hot scores.
	labels bool
}

func (c *classifier) Shape() raster.ImageShape { return c.shape }
func (c *classifier) Classes() int             { return c.classes }

// AcceptLabels tells a model that gives labels how many classes there are.
func (c *classifier) AcceptLabels(classes int) {
	if c.labels {
		c.classes = classes
	}
}

func (c *classifier) Scores(ctx context.Context, pixels, scores []float32) error {
	count := len(pixels) / c.shape.Size()
	question := frame{kind: c.kind, index: count, payload: appendPixels(nil, pixels)}
	if !c.labels {
		return c.caller.query(ctx, question, scores[:count*c.classes])
	}
	labels := make([]float32, count)
	if err := c.caller.query(ctx, question, labels); err != nil {
		return err
	}
	clear(scores)
	for i, label := range labels {
		if !(label >= 0 && label < float32(c.classes)) {
			return fmt.Errorf("the model gave the label %v, and the classes are 0 to %d", label, c.classes-1)
		}
		scores[i*c.classes+int(label)] = 1
	}
	return nil
}

// query asks a question that has one answer.
func (c *caller) query(ctx context.Context, question frame, answer []float32) error {
	return c.ask(ctx, []frame{question}, 1, func(_ int, values []float64) error {
		if len(values) != len(answer) {
			return fmt.Errorf("got %d numbers for %d images, in place of %d", len(values), question.index, len(answer))
		}
		for i, value := range values {
			answer[i] = float32(value)
		}
		return nil
	})
}

// surrogate gives logits. Without the caller's gradients it takes differences.
type surrogate struct {
	*classifier
	gradients bool
}

// InputGradient cannot return an error, so one stops the job.
func (s surrogate) InputGradient(pixels, weights, gradient []float32) {
	var err error
	clear(gradient)
	size := s.shape.Size()
	if s.gradients {
		question := frame{kind: kindGradient, index: len(pixels) / size, payload: appendPixels(appendPixels(nil, pixels), weights)}
		err = s.caller.query(s.caller.life, question, gradient[:len(pixels)])
	}
	for i := 0; i < len(pixels)/size && !s.gradients && err == nil; i++ {
		err = s.differences(pixels[i*size:][:size], weights[i*s.classes:][:s.classes], gradient[i*size:][:size])
	}
	if err != nil {
		s.caller.stop(err)
	}
}

// differences moves one tile at a time by a level of an 8-bit image, and gives its pixels their mean slope.
func (s surrogate) differences(image, weights, gradient []float32) error {
	const level = 1.0 / 255
	weighed := func(images []float32) (sums []float32, err error) {
		logits := make([]float32, len(images)/len(image)*s.classes)
		err = s.Scores(s.caller.life, images, logits)
		for row := range slices.Chunk(logits, s.classes) {
			sums = append(sums, kernels.Dot(row, weights))
		}
		return sums, err
	}
	base, err := weighed(image)
	if err != nil {
		return err
	}
	for batch := range slices.Chunk(tiles(s.shape), max(maxProbeValues/len(image), 1)) {
		probes, moved := slices.Repeat(image, len(batch)), make([]float32, len(batch))
		for i, tile := range batch {
			step := float32(math.Copysign(level, float64(0.5-image[tile[0]])))
			for _, at := range tile {
				probes[i*len(image)+at] = min(max(image[at]+step, 0), 1)
				moved[i] += probes[i*len(image)+at] - image[at]
			}
		}
		sums, err := weighed(probes)
		if err != nil {
			return err
		}
		for i, tile := range batch {
			for _, at := range tile {
				gradient[at] = (sums[i] - base[0]) / moved[i]
			}
		}
	}
	return nil
}

// tiles lists the pixels of the smallest squares, each in one channel, of which there are at most maxProbes.
func tiles(shape raster.ImageShape) [][]int {
	side, rows, columns := 1, shape.Height, shape.Width
	for shape.Channels*rows*columns > maxProbes && rows*columns > 1 {
		side++
		rows, columns = (shape.Height+side-1)/side, (shape.Width+side-1)/side
	}
	all := make([][]int, shape.Channels*rows*columns)
	for at := range shape.Size() {
		channel, y, x := at/(shape.Height*shape.Width), at/shape.Width%shape.Height, at%shape.Width
		tile := (channel*rows+y/side)*columns + x/side
		all[tile] = append(all[tile], at)
	}
	return all
}

const bytesPerPixel = 4

func appendPixels(data []byte, pixels []float32) []byte {
	data = slices.Grow(data, bytesPerPixel*len(pixels))
	for _, pixel := range pixels {
		data = binary.LittleEndian.AppendUint32(data, math.Float32bits(pixel))
	}
	return data
}

func parsePixels(data []byte) []float32 {
	pixels := make([]float32, len(data)/bytesPerPixel)
	for i := range pixels {
		pixels[i] = math.Float32frombits(binary.LittleEndian.Uint32(data[i*bytesPerPixel:]))
	}
	return pixels
}
