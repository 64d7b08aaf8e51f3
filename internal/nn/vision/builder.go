package vision

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/bfml/bfml/internal/format/tensorfile"
	"github.com/bfml/bfml/internal/nn/onnx"
)

// builder adds PyTorch's layers to a graph. The tensors' shapes give the sizes, and the runtime
// checks that they fit. It keeps its first error, so that a network reads as its forward pass.
type builder struct {
	onnx.Graph
	file   *tensorfile.File
	prefix string // of every tensor's name
	used   map[string]bool
	err    error
}

func newBuilder(file *tensorfile.File) *builder {
	b := &builder{file: file, used: map[string]bool{}}
	// transformers wraps a timm network under this name.
	if names := file.Names(); len(names) > 0 && strings.HasPrefix(names[0], "timm_model.") {
		b.prefix = "timm_model."
	}
	return b
}

// finish refuses a file with layers that the network left out, since its logits would be wrong.
func (b *builder) finish() error {
	for _, name := range b.file.Names() {
		if b.err == nil && !b.used[name] && !strings.HasSuffix(name, "num_batches_tracked") {
			return fmt.Errorf("its tensor %.80q belongs to a layer that bfml does not know: export the model to ONNX", name)
		}
	}
	return b.err
}

// has reports whether a layer exists.
func (b *builder) has(layer string) bool {
	_, found := b.file.Shape(b.prefix + layer + ".weight")
	return found
}

// dims is the shape of a convolution's filters. After an error it is all ones.
func (b *builder) dims(name string) []int {
	shape, _ := b.file.Shape(b.prefix + name)
	if len(shape) == 4 && min(shape[0], shape[1], shape[2], shape[3]) > 0 {
		return shape
	}
	b.err = cmp.Or(b.err, fmt.Errorf("it has no tensor %q with 4 axes", name))
	return []int{1, 1, 1, 1}
}

func (b *builder) tensor(name string) string {
	t, err := b.file.Tensor(b.prefix + name)
	b.err, b.used[b.prefix+name] = cmp.Or(b.err, err), true
	return b.Tensor(t.Shape, t.Data)
}

// inputs are x, and a layer's weight and any bias.
func (b *builder) inputs(x, layer string) []string {
	inputs := []string{x, b.tensor(layer + ".weight")}
	if _, found := b.file.Shape(b.prefix + layer + ".bias"); found {
		inputs = append(inputs, b.tensor(layer+".bias"))
	}
	return inputs
}

// linear takes rows.
func (b *builder) linear(x, layer string) string {
	return b.Node("Gemm", onnx.Attributes{"transB": onnx.Ints(1)}, b.inputs(x, layer)...)
}

func (b *builder) reshape(x string, shape ...int) string {
	return b.Node("Reshape", nil, x, b.Ints(shape...))
}

func (b *builder) transpose(x string, order ...int) string {
	return b.Node("Transpose", onnx.Attributes{"perm": onnx.Ints(order...)}, x)
}

type activation struct {
	op         string
	attributes onnx.Attributes
}

var (
	tanhGELU    = activation{"Gelu", onnx.Attributes{"approximate": onnx.Text("tanh")}}
	activations = map[string]activation{"relu": {op: "Relu"}, "gelu": {op: "Gelu"}, "gelu_new": tanhGELU, "gelu_pytorch_tanh": tanhGELU}
)

func (b *builder) activate(x, name string) string {
	return b.Node(activations[name].op, activations[name].attributes, x)
}
