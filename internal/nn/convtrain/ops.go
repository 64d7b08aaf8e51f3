package convtrain

import (
	"hash"
	"hash/fnv"
	"math"

	"github.com/chewxy/hm"
	"gorgonia.org/gorgonia"
	"gorgonia.org/tensor"

	"github.com/bfml/bfml/internal/nn/convnet"
	"github.com/bfml/bfml/internal/nn/kernels"
)

// matrixOp is a gorgonia operation from float32 matrices to one that it owns and reuses.
type matrixOp struct {
	name    string // unique in its graph, which merges equal operations
	arity   int
	result  *tensor.Dense
	compute func(result []float32, inputs [][]float32)
	// derive gives the gradient of each input, or nil, from that of the result.
	derive  func(inputs gorgonia.Nodes, gradient *gorgonia.Node) gorgonia.Nodes
	derived []bool // which inputs derive gives a gradient
}

func newMatrix(rows, columns int) *tensor.Dense {
	return matrixOver(kernels.Aligned[float32](rows*columns), columns)
}

func matrixOver(values []float32, columns int) *tensor.Dense {
	return tensor.New(tensor.WithShape(len(values)/columns, columns), tensor.WithBacking(values))
}

func floats(value gorgonia.Value) []float32 { return value.(*tensor.Dense).Float32s() }

func (op *matrixOp) apply(inputs ...*gorgonia.Node) *gorgonia.Node {
	op.arity = len(inputs)
	return gorgonia.Must(gorgonia.ApplyOp(op, inputs...))
}

func (op *matrixOp) Arity() int { return op.arity }

func (op *matrixOp) Type() hm.Type {
	types := make([]hm.Type, op.arity+1)
	for i := range types {
		types[i] = gorgonia.TensorType{Dims: 2, Of: tensor.Float32}
	}
	return hm.NewFnType(types...)
}

func (op *matrixOp) InferShape(...gorgonia.DimSizer) (tensor.Shape, error) {
	return op.result.Shape().Clone(), nil
}

func (op *matrixOp) Do(values ...gorgonia.Value) (gorgonia.Value, error) {
	inputs := make([][]float32, len(values))
	for i, value := range values {
		inputs[i] = floats(value)
	}
	op.compute(op.result.Float32s(), inputs)
	return op.result, nil
}

func (op *matrixOp) DiffWRT(int) []bool { return op.derived }

func (op *matrixOp) SymDiff(inputs gorgonia.Nodes, _, gradient *gorgonia.Node) (gorgonia.Nodes, error) {
	return op.derive(inputs, gradient), nil
}

func (op *matrixOp) ReturnsPtr() bool      { return false }
func (op *matrixOp) CallsExtern() bool     { return false }
func (op *matrixOp) OverwritesInput() int  { return -1 }
func (op *matrixOp) String() string        { return op.name }
func (op *matrixOp) WriteHash(h hash.Hash) { h.Write([]byte(op.name)) }

func (op *matrixOp) Hashcode() uint32 {
	h := fnv.New32a()
	op.WriteHash(h)
	return h.Sum32()
}

// groupSize images share one sum of weight gradients. It is fixed, so that the order of the
// additions does not depend on the number of threads.
const groupSize = 8

// convBlock applies convolution, ReLU and pooling as one operation: gorgonia's own spend most of
// a step in im2col, transposes and element-wise passes. w is the node of conv.W.
func convBlock(name string, conv *convnet.Conv, x, w *gorgonia.Node, first bool) *gorgonia.Node {
	batch, in, out := x.Shape()[0], conv.In.Size(), conv.Out().Size()
	winners := make([]uint8, batch*out)
	var scratches kernels.FreeList[convnet.Scratch]
	groups := (batch + groupSize - 1) / groupSize
	inGroups := func(run func(group, from, to int, s *convnet.Scratch)) {
		kernels.Parallel(groups, kernels.TaskFunc(func(group int) {
			s := scratches.Get()
			defer scratches.Put(s)
			run(group, group*groupSize, min(batch, (group+1)*groupSize), s)
		}))
	}

	sums := kernels.Aligned[float32](groups * len(conv.W))
	weightGradient := &matrixOp{name: name + " dW", result: newMatrix(w.Shape()[0], conv.Filters)}
	weightGradient.compute = func(dW []float32, inputs [][]float32) {
		x, dy := inputs[0], inputs[1]
		inGroups(func(group, from, to int, s *convnet.Scratch) {
			sum := sums[group*len(dW):][:len(dW)]
			clear(sum)
			for i := from; i < to; i++ {
				conv.Backward(x[i*in:][:in], dy[i*out:][:out], winners[i*out:], sum, nil, s)
			}
		})
		clear(dW)
		for group := range groups {
			kernels.Axpy(1, sums[group*len(dW):][:len(dW)], dW)
		}
	}

	inputGradient := &matrixOp{name: name + " dx", result: newMatrix(batch, in)}
	inputGradient.compute = func(dx []float32, inputs [][]float32) {
		inGroups(func(_, from, to int, s *convnet.Scratch) {
			conv.BeginBackward(s)
			for i := from; i < to; i++ {
				conv.Backward(nil, inputs[0][i*out:][:out], winners[i*out:], nil, dx[i*in:][:in], s)
			}
		})
	}

	forward := &matrixOp{name: name, result: newMatrix(batch, out), derived: []bool{!first, true}}
	forward.compute = func(y []float32, inputs [][]float32) {
		inGroups(func(_, from, to int, s *convnet.Scratch) {
			for i := from; i < to; i++ {
				conv.Forward(inputs[0][i*in:][:in], y[i*out:][:out], winners[i*out:], s)
			}
		})
	}
	forward.derive = func(inputs gorgonia.Nodes, dy *gorgonia.Node) gorgonia.Nodes {
		gradients := gorgonia.Nodes{nil, weightGradient.apply(inputs[0], dy)}
		if !first {
			gradients[0] = inputGradient.apply(dy)
		}
		return gradients
	}
	return forward.apply(x, w)
}

// addBias adds a row to every row of x. gorgonia's broadcast would first copy the row many times.
func addBias(name string, x, bias *gorgonia.Node) *gorgonia.Node {
	rows, columns := x.Shape()[0], x.Shape()[1]
	columnSums := &matrixOp{name: name + " db", result: newMatrix(1, columns)}
	columnSums.compute = func(sums []float32, inputs [][]float32) {
		clear(sums)
		for row := range rows {
			kernels.Axpy(1, inputs[0][row*columns:][:columns], sums)
		}
	}
	op := &matrixOp{name: name, result: newMatrix(rows, columns), derived: []bool{true, true}}
	op.compute = func(y []float32, inputs [][]float32) {
		copy(y, inputs[0])
		for row := range rows {
			kernels.Axpy(1, inputs[1], y[row*columns:])
		}
	}
	op.derive = func(_ gorgonia.Nodes, dy *gorgonia.Node) gorgonia.Nodes {
		return gorgonia.Nodes{dy, columnSums.apply(dy)}
	}
	return op.apply(x, bias)
}

// crossEntropyGradient is the gradient of the mean cross-entropy between the softmax of logits and
// targets. It stores that mean in loss.
func crossEntropyGradient(logits, targets *gorgonia.Node, loss *float64) *gorgonia.Node {
	rows, classes := logits.Shape()[0], logits.Shape()[1]
	op := &matrixOp{name: "cross-entropy", result: newMatrix(rows, classes), derived: []bool{false, false}}
	op.compute = func(gradient []float32, inputs [][]float32) {
		copy(gradient, inputs[0])
		kernels.Softmax(rows, classes, gradient, classes, 1)
		*loss = 0
		for i, target := range inputs[1] {
			if target > 0 {
				*loss -= float64(target) * math.Log(max(float64(gradient[i]), 1e-30)) / float64(rows)
			}
			// Subnormal numbers would slow every product behind this one.
			if gradient[i] = (gradient[i] - target) / float32(rows); gradient[i]*gradient[i] < 1e-24 {
				gradient[i] = 0
			}
		}
	}
	return op.apply(logits, targets)
}
