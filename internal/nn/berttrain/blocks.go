package berttrain

import (
	"math"
	"slices"

	"github.com/bfml/bfml/internal/nn/kernels"
	"github.com/bfml/bfml/internal/nn/transformer"
)

// Each block keeps what its forward pass saw, and owns the slices that it returns.
// Its backward pass takes the gradient of its output and returns that of its input.

type parameters struct{ value, gradient transformer.Affine }

type linear struct {
	parameters
	input, output, dInput []float32
}

func (l *linear) dims() (rows, inputs, outputs int) {
	outputs = len(l.value.Bias)
	inputs = len(l.value.Weight) / outputs
	return len(l.input) / inputs, inputs, outputs
}

func (l *linear) forward(x []float32) []float32 {
	l.input = x
	rows, inputs, outputs := l.dims()
	l.output = kernels.Grow(l.output, rows*outputs)
	for row := range slices.Chunk(l.output, outputs) {
		copy(row, l.value.Bias)
	}
	kernels.SgemmSerial(false, true, rows, outputs, inputs, 1, x, inputs, l.value.Weight, inputs, 1, l.output, outputs)
	return l.output
}

func (l *linear) backward(d []float32) []float32 {
	rows, inputs, outputs := l.dims()
	for row := range slices.Chunk(d, outputs) {
		kernels.Axpy(1, row, l.gradient.Bias)
	}
	kernels.SgemmSerial(true, false, outputs, inputs, rows, 1, d, outputs, l.input, inputs, 1, l.gradient.Weight, inputs)
	l.dInput = kernels.Grow(l.dInput, len(l.input))
	kernels.SgemmSerial(false, false, rows, inputs, outputs, 1, d, outputs, l.value.Weight, inputs, 0, l.dInput, inputs)
	return l.dInput
}

// norm is LayerNorm.
type norm struct {
	parameters
	input, output, dInput []float32
}

func (n *norm) forward(x []float32) []float32 {
	n.input, n.output = x, kernels.Grow(n.output, len(x))
	kernels.LayerNorm(n.output, x, n.value.Weight, n.value.Bias, transformer.DefaultEpsilon)
	return n.output
}

func (n *norm) backward(d []float32) []float32 {
	gain := n.value.Weight
	width := len(gain)
	dGain, share := n.gradient.Weight[:width], 1/float32(width)
	n.dInput = kernels.Grow(n.dInput, len(d))
	for at := 0; at < len(d); at += width {
		dy, unit := d[at:][:width], n.dInput[at:][:width]
		var mean float32
		for _, v := range n.input[at:][:width] {
			mean += share * v
		}
		for j, v := range n.input[at:][:width] {
			unit[j] = v - mean
		}
		scale := float32(1 / math.Sqrt(float64(share*kernels.Dot(unit, unit))+transformer.DefaultEpsilon))
		var alongUnit float32
		for j := range unit {
			unit[j] *= scale
			dGain[j] += dy[j] * unit[j]
			alongUnit += dy[j] * unit[j] * gain[j]
		}
		alongOnes := kernels.Dot(dy, gain)
		for j := range unit {
			unit[j] = scale * (dy[j]*gain[j] - share*(alongOnes+alongUnit*unit[j]))
		}
		kernels.Axpy(1, dy, n.gradient.Bias)
	}
	return n.dInput
}

type attention struct {
	width, heads int
	scale        float32

	q, k, v, output     []float32
	weights             []float32 // heads × queries × keys, after softmax
	dq, dk, dv, dScores []float32
}

func (a *attention) dims() (queries, keys, headWidth int) {
	return len(a.q) / a.width, len(a.k) / a.width, a.width / a.heads
}

func (a *attention) forward(q, k, v []float32) []float32 {
	a.q, a.k, a.v = q, k, v
	queries, keys, headWidth := a.dims()
	a.weights, a.output = kernels.Grow(a.weights, a.heads*queries*keys), kernels.Grow(a.output, len(q))
	for h := range a.heads {
		weights, at := a.weights[h*queries*keys:], h*headWidth
		kernels.SgemmSerial(false, true, queries, keys, headWidth, 1, q[at:], a.width, k[at:], a.width, 0, weights, keys)
		kernels.Softmax(queries, keys, weights, keys, a.scale)
		kernels.SgemmSerial(false, false, queries, headWidth, keys, 1, weights, keys, v[at:], a.width, 0, a.output[at:], a.width)
	}
	return a.output
}

func (a *attention) backward(d []float32) (dq, dk, dv []float32) {
	queries, keys, headWidth := a.dims()
	a.dq, a.dk, a.dv = kernels.Grow(a.dq, len(a.q)), kernels.Grow(a.dk, len(a.k)), kernels.Grow(a.dv, len(a.v))
	a.dScores = kernels.Grow(a.dScores, queries*keys)
	for h := range a.heads {
		weights, at := a.weights[h*queries*keys:], h*headWidth
		kernels.SgemmSerial(true, false, keys, headWidth, queries, 1, weights, keys, d[at:], a.width, 0, a.dv[at:], a.width)
		kernels.SgemmSerial(false, true, queries, keys, headWidth, 1, d[at:], a.width, a.v[at:], a.width, 0, a.dScores, keys)
		for i := range queries {
			row, p := a.dScores[i*keys:][:keys], weights[i*keys:][:keys]
			mean := kernels.Dot(row, p)
			for j := range row {
				row[j] = a.scale * p[j] * (row[j] - mean)
			}
		}
		kernels.SgemmSerial(false, false, queries, headWidth, keys, 1, a.dScores, keys, a.k[at:], a.width, 0, a.dq[at:], a.width)
		kernels.SgemmSerial(true, false, keys, headWidth, queries, 1, a.dScores, keys, a.q[at:], a.width, 0, a.dk[at:], a.width)
	}
	return a.dq, a.dk, a.dv
}
