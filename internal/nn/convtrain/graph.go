package convtrain

import (
	"fmt"
	"sync"

	"gonum.org/v1/gonum/blas"
	"gonum.org/v1/gonum/blas/gonum"
	"gorgonia.org/gorgonia"
	"gorgonia.org/tensor"

	"github.com/bfml/bfml/internal/nn/convnet"
	"github.com/bfml/bfml/internal/nn/kernels"
	"github.com/bfml/bfml/internal/store/memlimit"
)

// fastBLAS is gonum's BLAS with our matrix product.
type fastBLAS struct{ gonum.Implementation }

func (fastBLAS) Sgemm(tA, tB blas.Transpose, m, n, k int, alpha float32, a []float32, lda int, b []float32, ldb int, beta float32, c []float32, ldc int) {
	kernels.Sgemm(tA != blas.NoTrans, tB != blas.NoTrans, m, n, k, alpha, a, lda, b, ldb, beta, c, ldc)
}

var plugInBLAS = sync.OnceFunc(func() { gorgonia.Use(fastBLAS{}) })

// graph computes the loss of one batch and its gradients. Its weight nodes share memory with
// the network.
type graph struct {
	inputs    []float32 // [batch, image size], prepared
	targets   []float32 // [batch, classes]
	loss      float64
	weights   [][]float32
	gradients gorgonia.Nodes // one per weights
	machine   gorgonia.VM
}

func newGraph(net *convnet.Net, batch int) (*graph, error) {
	if err := memlimit.Check(fmt.Sprintf("training on %v images, %d at a time,", net.Shape(), batch), bytesNeeded(net, batch)); err != nil {
		return nil, err
	}
	plugInBLAS()
	size, classes := net.Shape().Size(), net.Classes()
	g := &graph{inputs: make([]float32, batch*size), targets: make([]float32, batch*classes)}
	expression := gorgonia.NewGraph()
	input := func(name string, values []float32, columns int) *gorgonia.Node {
		return gorgonia.NewMatrix(expression, tensor.Float32, gorgonia.WithName(name), gorgonia.WithValue(matrixOver(values, columns)))
	}
	var learned gorgonia.Nodes
	parameter := func(name string, values []float32, columns int) *gorgonia.Node {
		g.weights, learned = append(g.weights, values), append(learned, input(name, values, columns))
		return learned[len(learned)-1]
	}
	dense := func(name string, layer *convnet.Dense, x *gorgonia.Node) *gorgonia.Node {
		product := gorgonia.Must(gorgonia.Mul(x, parameter(name+".weight", layer.Weights(), layer.Out)))
		return addBias(name, product, parameter(name+".bias", layer.Bias(), layer.Out))
	}

	x := input("images", g.inputs, size)
	for i, conv := range net.Convs {
		name := fmt.Sprint("conv", i+1)
		x = convBlock(name, conv, x, parameter(name+".weight", conv.W, conv.Filters), i == 0)
	}
	hidden := gorgonia.Must(gorgonia.Rectify(dense("fc1", net.Hidden, x)))
	logits := dense("fc2", net.Output, hidden)
	dLogits := crossEntropyGradient(logits, input("targets", g.targets, classes), &g.loss)

	var err error
	if g.gradients, err = gorgonia.Backpropagate(gorgonia.Nodes{logits}, gorgonia.Nodes{dLogits}, learned); err != nil {
		return nil, fmt.Errorf("differentiating the network: %w", err)
	}
	g.machine = gorgonia.NewTapeMachine(expression)
	return g, nil
}

// bytesNeeded estimates weights, gradients and moments, a batch's activations, and each thread's patches.
func bytesNeeded(net *convnet.Net, batch int) float64 {
	values := 5*net.Parameters() + batch*(net.Shape().Size()+4*net.Classes())
	for _, conv := range net.Convs {
		out := conv.Out()
		values += 3*batch*out.Size() + kernels.Threads()*4*out.Height*out.Width*(conv.Kernel*conv.Kernel*conv.In.Channels+conv.Filters)
	}
	return 4 * float64(values)
}

func (g *graph) run() error {
	g.machine.Reset()
	return g.machine.RunAll()
}
