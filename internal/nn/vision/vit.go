package vision

import (
	"cmp"
	"fmt"
	"math"

	"github.com/bfml/bfml/internal/nn/onnx"
)

// viT is ViTForImageClassification (Dosovitskiy et al. 2021). Tokens are the rows of x.
func (b *builder) viT(x string, c *config) string {
	const embeddings = "vit.embeddings."
	filters := b.dims(embeddings + "patch_embeddings.projection.weight")
	width := filters[0]
	if c.Heads < 1 || width%c.Heads != 0 {
		b.err = cmp.Or(b.err, fmt.Errorf("its width of %d does not divide into %d heads", width, c.Heads))
		return x
	}
	norm := func(x, layer string) string {
		return b.Node("LayerNormalization", onnx.Attributes{"epsilon": onnx.Float(c.Epsilon)}, b.inputs(x, layer)...)
	}
	x = b.Node("Conv", onnx.Attributes{"strides": onnx.Ints(filters[2], filters[3])}, b.inputs(x, embeddings+"patch_embeddings.projection")...)
	x = b.transpose(b.reshape(x, width, -1), 1, 0)
	x = b.Node("Concat", onnx.Attributes{"axis": onnx.Ints(0)}, b.reshape(b.tensor(embeddings+"cls_token"), 1, width), x)
	x = b.Node("Add", nil, x, b.reshape(b.tensor(embeddings+"position_embeddings"), -1, width))

	blockName := func(n int) string { return fmt.Sprintf("vit.encoder.layer.%d.", n) }
	for n := 0; b.has(blockName(n) + "layernorm_before"); n++ {
		block := blockName(n)
		tokens := norm(x, block+"layernorm_before")
		asking := tokens
		// The head reads the class token alone, so the last block need not update the others.
		if !b.has(blockName(n+1) + "layernorm_before") {
			x, asking = b.firstRow(x), b.firstRow(tokens)
		}
		attended := b.attend(asking, tokens, block+"attention.attention.", c.Heads, width)
		x = b.Node("Add", nil, b.linear(attended, block+"attention.output.dense"), x)
		hidden := b.activate(b.linear(norm(x, block+"layernorm_after"), block+"intermediate.dense"), cmp.Or(c.Activation, "gelu"))
		x = b.Node("Add", nil, b.linear(hidden, block+"output.dense"), x)
	}
	return b.linear(norm(x, "vit.layernorm"), "classifier")
}

func (b *builder) firstRow(x string) string {
	return b.Node("Slice", nil, x, b.Ints(0), b.Ints(1), b.Ints(0))
}

func (b *builder) attend(asking, tokens, layer string, heads, width int) string {
	byHead := func(x, name string, order ...int) string {
		return b.transpose(b.reshape(b.linear(x, layer+name), -1, heads, width/heads), order...)
	}
	scores := b.Node("MatMul", nil, byHead(asking, "query", 1, 0, 2), byHead(tokens, "key", 1, 2, 0))
	scores = b.Node("Mul", nil, scores, b.Scalar(float32(1/math.Sqrt(float64(width/heads)))))
	mixed := b.Node("MatMul", nil, b.Node("Softmax", onnx.Attributes{"axis": onnx.Ints(-1)}, scores), byHead(tokens, "value", 1, 0, 2))
	return b.reshape(b.transpose(mixed, 1, 0, 2), -1, width)
}
