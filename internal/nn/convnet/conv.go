package convnet

import (
	"math"
	"sync"

	"github.com/bfml/bfml/internal/nn/kernels"
	"github.com/bfml/bfml/internal/nn/raster"
)

// Conv is a convolution followed by ReLU and 2x2 max-pooling.
type Conv struct {
	In raster.ImageShape
	Block
	Pad int
	W   []float32 // a row of Filters weights per tap (row, column, channel), then a row of biases

	findCorners sync.Once
	cornerList  []int
}

// Scratch is working memory for one Conv on one thread. The zero value is ready.
type Scratch struct {
	padded     []float32 // the image with its border
	patches    []float32 // [positions, taps+1]; the four positions of a pooling window are adjacent
	responses  []float32 // [positions, Filters]
	transposed []float32 // [Filters, taps+1]
}

// dead is the winner of a window whose four responses ReLU sets to zero.
const dead = 4

// Out is the shape after pooling.
func (c *Conv) Out() raster.ImageShape {
	side := func(in int) int { return (in + 2*c.Pad - c.Kernel + 1) / 2 }
	return raster.ImageShape{Channels: c.Filters, Height: side(c.In.Height), Width: side(c.In.Width)}
}

func (c *Conv) taps() int      { return c.Kernel * c.Kernel * c.In.Channels }
func (c *Conv) positions() int { return 4 * c.Out().Height * c.Out().Width }
func (c *Conv) paddedRow() int { return (c.In.Width + 2*c.Pad) * c.In.Channels }

// Forward maps one image x to y, and notes in winners which position won each pooling window.
func (c *Conv) Forward(x, y []float32, winners []uint8, s *Scratch) {
	filters, width := c.Filters, c.taps()+1
	c.gatherPatches(x, s)
	s.responses = kernels.Grow(s.responses, c.positions()*filters)
	kernels.SgemmSerial(false, false, c.positions(), filters, width, 1, s.patches, width, c.W, filters, 0, s.responses, filters)

	// Positive floats order as their bits do, so integer maxima give ReLU, the pooled value and
	// its position with no branch to mispredict.
	key := func(v float32, position int64) int64 { return int64(int32(math.Float32bits(v)))<<3 | position }
	for at := 0; at < len(y); at += filters {
		window := s.responses[4*at:][:4*filters]
		for f := range filters {
			best := max(dead, key(window[f], 0), key(window[filters+f], 1), key(window[2*filters+f], 2), key(window[3*filters+f], 3))
			y[at+f], winners[at+f] = math.Float32frombits(uint32(best>>3)), uint8(best&7)
		}
	}
}

// Backward takes the gradient dy of one image's output. It adds the gradient of the weights to
// dW and writes that of the input to dx; either may be nil.
func (c *Conv) Backward(x, dy []float32, winners []uint8, dW, dx []float32, s *Scratch) {
	filters, width, positions := c.Filters, c.taps()+1, c.positions()
	s.responses = kernels.Grow(s.responses, positions*filters)
	clear(s.responses)
	for at := 0; at < len(dy); at += filters {
		window := s.responses[4*at:][:4*filters]
		for f, winner := range winners[at:][:filters] {
			window[int(winner%dead)*filters+f] = dy[at+f] * float32(1-winner/dead)
		}
	}
	if dW != nil {
		c.gatherPatches(x, s)
		kernels.SgemmSerial(true, false, width, filters, positions, 1, s.patches, width, s.responses, filters, 1, dW, filters)
	}
	if dx != nil {
		s.patches = kernels.Grow(s.patches, positions*width)
		kernels.SgemmSerial(false, false, positions, width-1, filters, 1, s.responses, filters, s.transposed, width, 0, s.patches, width)
		c.scatterPatches(dx, s)
	}
}

// BeginBackward readies s for calls of Backward that ask for dx, until the weights change.
func (c *Conv) BeginBackward(s *Scratch) {
	s.transposed = kernels.Grow(s.transposed, len(c.W))
	transpose(s.transposed, c.W, c.taps()+1, c.Filters)
}

func transpose(dst, src []float32, rows, columns int) {
	for column := range columns {
		for row := range dst[column*rows:][:rows] {
			dst[column*rows+row] = src[row*columns+column]
		}
	}
}

// shortRun is the length up to which inline moves beat a call.
const shortRun = 8

func (c *Conv) gatherPatches(x []float32, s *Scratch) {
	row, channels := c.paddedRow(), c.In.Channels
	// Short runs are moved whole, overshooting into what is written next; both buffers have room for that.
	s.padded = kernels.Grow(s.padded, (c.In.Height+2*c.Pad)*row+shortRun)
	clear(s.padded)
	for y, length := 0, c.In.Width*channels; y < c.In.Height; y++ {
		copy(s.padded[(y+c.Pad)*row+c.Pad*channels:], x[y*length:][:length])
	}
	run, width := c.Kernel*channels, c.taps()+1
	s.patches = kernels.Grow(s.patches, c.positions()*width+shortRun)
	patches, padded, to := s.patches, s.padded, 0
	for _, from := range c.corners() {
		for end := to + width - 1; to < end; to, from = to+run, from+row {
			if run > shortRun {
				copy(patches[to:to+run], padded[from:])
				continue
			}
			dst, src := patches[to:to+shortRun], padded[from:from+shortRun]
			*(*[4]float32)(dst) = [4]float32(src)
			*(*[4]float32)(dst[4:]) = [4]float32(src[4:])
		}
		patches[to] = 1
		to++
	}
}

func (c *Conv) scatterPatches(dx []float32, s *Scratch) {
	row, channels := c.paddedRow(), c.In.Channels
	s.padded = kernels.Grow(s.padded, (c.In.Height+2*c.Pad)*row)
	clear(s.padded)
	run, width := c.Kernel*channels, c.taps()+1
	for position, corner := range c.corners() {
		if run == 3 && c.Kernel == 3 {
			// The paper's LF, whose gradient every step of an attack takes twice.
			from := (*[9]float32)(s.patches[position*width:])
			add3(s.padded[corner:], from[0], from[1], from[2])
			add3(s.padded[corner+row:], from[3], from[4], from[5])
			add3(s.padded[corner+2*row:], from[6], from[7], from[8])
			continue
		}
		for ky := range c.Kernel {
			to, from := s.padded[corner+ky*row:][:run], s.patches[position*width+ky*run:][:run]
			if run > shortRun {
				kernels.Axpy(1, from, to)
				continue
			}
			for i, v := range from {
				to[i] += v
			}
		}
	}
	for y, length := 0, c.In.Width*channels; y < c.In.Height; y++ {
		copy(dx[y*length:][:length], s.padded[(y+c.Pad)*row+c.Pad*channels:])
	}
}

func add3(to []float32, a, b, c float32) { to[2], to[1], to[0] = to[2]+c, to[1]+b, to[0]+a }

// corners lists, for each position, the offset of its patch in the padded image.
func (c *Conv) corners() []int {
	c.findCorners.Do(func() {
		out, row, channels := c.Out(), c.paddedRow(), c.In.Channels
		for y := range out.Height {
			for x := range out.Width {
				for quarter := range 4 {
					c.cornerList = append(c.cornerList, (2*y+quarter/2)*row+(2*x+quarter%2)*channels)
				}
			}
		}
	})
	return c.cornerList
}
