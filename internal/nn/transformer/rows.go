package transformer

import (
	"math"
	"slices"

	"github.com/bfml/bfml/internal/nn/kernels"
)

// A grid is a matrix whose rows are stride apart.
type grid struct {
	data   []float32
	stride int
}

// from returns the grid that starts at a row and column of g. It is empty past the last row.
func (g grid) from(row, column int) grid {
	return grid{g.data[min(row*g.stride+column, len(g.data)):], g.stride}
}

func (g grid) row(i, width int) []float32 { return g.data[i*g.stride:][:width] }

// resize makes room for rows of the given width. Rows are an odd number of cache
// lines apart, because rows 4 KB apart compete for one set of the L1 cache.
func (g *grid) resize(rows, width int) {
	const line = 16
	g.stride = ((width+line-1)/line | 1) * line
	g.data = kernels.Grow(g.data, rows*g.stride)
}

func copyRows(rows, width int, dst, src grid) {
	for i := range rows {
		copy(dst.row(i, width), src.row(i, width))
	}
}

// A linear is a packed Linear layer.
type linear struct {
	weight *kernels.Packed[float32]
	bias   []float32 // may be nil
}

func packLinear(a Affine) linear {
	inputs := len(a.Weight) / len(a.Bias)
	return linear{kernels.Pack(true, inputs, len(a.Bias), a.Weight, inputs), slices.Clone(a.Bias)}
}

// apply sets dst = activation(src·Wᵀ + bias).
func (l linear) apply(rows int, dst, src grid, activation kernels.Activation) {
	l.weight.Mul(rows, src.data, src.stride, dst.data, dst.stride, kernels.Fused[float32]{Bias: l.bias, Activation: activation})
}

// An activation is done to a row, or along with the product where the kernels can.
type activation struct {
	applyToRow func(row []float32)
	fused      kernels.Activation
}

var (
	gelu        = activation{func(row []float32) { kernels.GELU(row, row) }, kernels.ActGELU}
	activations = map[string]activation{
		"gelu": gelu, "gelu_python": gelu, "relu": {func(row []float32) { combine(kernels.Larger, row, row, []float32{0}) }, kernels.ActReLU},
		"gelu_new": {applyToRow: tanhGELU}, "gelu_pytorch_tanh": {applyToRow: tanhGELU}, "silu": {applyToRow: swish}, "swish": {applyToRow: swish},
	}
)

// applyTo sets dst = a(src·Wᵀ + bias).
func (a activation) applyTo(l linear, rows int, dst, src grid) {
	l.apply(rows, dst, src, a.fused)
	_, width := l.weight.Dims()
	for i := 0; i < rows && a.fused == kernels.NoActivation; i++ {
		a.applyToRow(dst.row(i, width))
	}
}

// combine sets dst = op(a, b), where b may be one value for all.
func combine(op kernels.Op, dst, a, b []float32) {
	kernels.Function{Op: op}.Map(1, len(dst), kernels.Rows{Data: dst, Step: 1}, kernels.Rows{Data: a, Step: 1}, kernels.Rows{Data: b, Step: min(len(b)-1, 1)})
}

func swish(row []float32) { combine(kernels.Swish, row, row, row) }

var tanhGELUTerms = []float32{1.5957691216057308 * 0.044715, 1.5957691216057308} // the second is 2√(2/π)

// tanhGELU is x·(1 + tanh u)/2 = x·sigmoid(2u), for u = √(2/π)·(x + 0.044715·x³).
func tanhGELU(row []float32) {
	scratch := scratchGrids.Get()
	defer scratchGrids.Put(scratch)
	scratch.resize(1, len(row))
	u := scratch.row(0, len(row))
	combine(kernels.Multiply, u, row, row)
	combine(kernels.Multiply, u, u, tanhGELUTerms[:1])
	combine(kernels.Add, u, u, tanhGELUTerms[1:])
	combine(kernels.Multiply, u, u, row)
	combine(kernels.Sigmoid, u, u, u)
	combine(kernels.Multiply, row, row, u)
}

var scratchGrids kernels.FreeList[grid]

// normalize is LayerNorm, or RMSNorm for a norm without a bias. dst may be src.
func (c *Config) normalize(rows int, dst, src grid, norm Affine) {
	for i := range rows {
		out, in := dst.row(i, c.Width), src.row(i, c.Width)
		if norm.Bias != nil {
			kernels.LayerNorm(out, in, norm.Weight, norm.Bias, c.Epsilon)
			continue
		}
		scale := [1]float32{float32(1 / math.Sqrt(float64(kernels.Dot(in, in)/float32(c.Width)+c.Epsilon)))}
		combine(kernels.Multiply, out, in, scale[:])
		combine(kernels.Multiply, out, out, norm.Weight)
	}
}
