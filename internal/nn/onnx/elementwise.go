package onnx

import (
	"math"

	"github.com/bfml/bfml/internal/nn/kernels"
)

var elementwiseOperators = map[string]operator{
	"Add": folding(add), "Sum": folding(add), "Sub": folding(subtract), "Mul": folding(multiply), "Div": division,
	"Max":   folding(pairwise(func(a, b float32) float32 { return max(a, b) })),
	"Min":   folding(pairwise(func(a, b float32) float32 { return min(a, b) })),
	"Pow":   folding(pairwise(func(a, b float32) float32 { return float32(math.Pow(float64(a), float64(b))) })),
	"PRelu": folding(pairwise(func(x, slope float32) float32 { return max(x, 0) + slope*min(x, 0) })),

	"Abs": mapping(math.Abs), "Ceil": mapping(math.Ceil), "Erf": mapping(math.Erf), "Exp": mapping(math.Exp),
	"Floor": mapping(math.Floor), "Log": mapping(math.Log), "Sqrt": mapping(math.Sqrt), "Tanh": mapping(math.Tanh),
	"Neg":        mapping(func(x float64) float64 { return -x }),
	"Reciprocal": mapping(func(x float64) float64 { return 1 / x }),
	"Softsign":   mapping(func(x float64) float64 { return x / (1 + math.Abs(x)) }),
	"Softplus":   mapping(softplus),
	"Mish":       mapping(func(x float64) float64 { return x * math.Tanh(softplus(x)) }),
	"HardSwish":  mapping(func(x float64) float64 { return x * min(max(x/6+0.5, 0), 1) }),
	"Relu":       func(c call) *value { return c.unary(c.arg(0), relu) },
	"Sigmoid":    func(c call) *value { return c.unary(c.arg(0), sigmoid) },
	"Gelu":       gelu,
	"Clip":       clip,
	"Cast":       cast,
	"Elu":        func(c call) *value { return scaledELU(c, c.float("alpha", 1), 1) },
	"Selu":       func(c call) *value { return scaledELU(c, c.float("alpha", 1.6732632), c.float("gamma", 1.050701)) },
	"LeakyRelu": func(c call) *value {
		slope := float64(c.float("alpha", 0.01))
		return mapping(func(x float64) float64 { return max(x, 0) + slope*min(x, 0) })(c)
	},
	"HardSigmoid": func(c call) *value {
		slope, offset := float64(c.float("alpha", 0.2)), float64(c.float("beta", 0.5))
		return mapping(func(x float64) float64 { return min(max(slope*x+offset, 0), 1) })(c)
	},
}

// rowFunc combines two rows, each read with a step of 0 or 1.
type rowFunc func(out, a, b []float32, stepA, stepB int)

func add(out, a, b []float32, stepA, stepB int) {
	if stepA == 1 && stepB == 0 {
		for i, x := range a[:len(out)] {
			out[i] = x + b[0]
		}
		return
	}
	for i := range out {
		out[i] = a[i*stepA] + b[i*stepB]
	}
}

func multiply(out, a, b []float32, stepA, stepB int) {
	for i := range out {
		out[i] = a[i*stepA] * b[i*stepB]
	}
}

var (
	subtract = pairwise(func(a, b float32) float32 { return a - b })
	divide   = pairwise(func(a, b float32) float32 { return a / b })
)

func pairwise(f func(a, b float32) float32) rowFunc {
	return func(out, a, b []float32, stepA, stepB int) {
		for i := range out {
			out[i] = f(a[i*stepA], b[i*stepB])
		}
	}
}

func (c *compiler) binary(combine rowFunc, x, y *value) *value {
	shape := broadcastShape(x.shape, y.shape)
	checkedSize(shape, maxWeights)
	w := newWalk(shape, broadcastStrides(x.shape, len(shape)), broadcastStrides(y.shape, len(shape)))
	return c.emit(shape, func(out []float32, in [][]float32, _ []float32) {
		w.rows(func(at, a, b int) { combine(out[at:][:w.length], in[0][a:], in[1][b:], w.stepA, w.stepB) })
	}, x, y)
}

// folding combines any number of inputs from left to right.
func folding(combine rowFunc) operator {
	return func(c call) *value {
		result := c.arg(0)
		for i := 1; i < len(c.args); i++ {
			result = c.binary(combine, result, c.arg(i))
		}
		return result
	}
}

func division(c call) *value {
	quotient := c.binary(divide, c.arg(0), c.arg(1))
	if quotient.integer {
		return c.unary(quotient, each(math.Trunc))
	}
	return quotient
}

func (c *compiler) unary(x *value, apply func(out, in []float32)) *value {
	return c.emit(x.shape, func(out []float32, in [][]float32, _ []float32) { apply(out, in[0]) }, x)
}

func each(f func(float64) float64) func(out, in []float32) {
	return func(out, in []float32) {
		for i, x := range in {
			out[i] = float32(f(float64(x)))
		}
	}
}

func mapping(f func(float64) float64) operator {
	return func(c call) *value { return c.unary(c.arg(0), each(f)) }
}

func relu(out, in []float32) {
	for i, x := range in {
		// The sign bit masks the value: a branch here would be mispredicted half the time.
		bits := int32(math.Float32bits(x))
		out[i] = math.Float32frombits(uint32(bits &^ (bits >> 31)))
	}
}

func sigmoid(out, in []float32) {
	for i, x := range in {
		out[i] = min(-x, 87)
	}
	kernels.Exp(out, out)
	for i, e := range out {
		out[i] = 1 / (1 + e)
	}
}

func softplus(x float64) float64 { return max(x, 0) + math.Log1p(math.Exp(-math.Abs(x))) }

func scaledELU(c call, alpha, scale float32) *value {
	return mapping(func(x float64) float64 { return float64(scale) * (max(x, 0) + float64(alpha)*math.Expm1(min(x, 0))) })(c)
}

func gelu(c call) *value {
	if c.attributes["approximate"].text != "tanh" {
		return c.unary(c.arg(0), kernels.GELU)
	}
	return mapping(func(x float64) float64 { return x / 2 * (1 + math.Tanh(math.Sqrt(2/math.Pi)*(x+0.044715*x*x*x))) })(c)
}

func clip(c call) *value {
	bound := func(attribute string, input int, otherwise float32) float32 {
		v := c.optional(input)
		if v == nil {
			return c.float(attribute, otherwise)
		}
		require(len(v.data) == 1, "the bounds must be constant numbers")
		return v.data[0]
	}
	low, high := bound("min", 1, -math.MaxFloat32), bound("max", 2, math.MaxFloat32)
	return c.unary(c.arg(0), func(out, in []float32) {
		for i, x := range in {
			out[i] = min(max(x, low), high)
		}
	})
}

func cast(c call) *value {
	to, known := elementTypes[c.int("to", 0)]
	require(known, "element type %d is not supported", c.int("to", 0))
	result := *c.arg(0)
	if to.integer && !result.integer {
		result = *c.unary(c.arg(0), each(math.Trunc))
	}
	result.integer = to.integer
	return &result
}
