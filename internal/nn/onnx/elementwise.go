package onnx

import (
	"math"

	"github.com/bfml/bfml/internal/nn/graph"
	"github.com/bfml/bfml/internal/nn/kernels"
)

var infinity = float32(math.Inf(1))

var elementwiseOperators = map[string]operator{
	"Add": folding(kernels.Add), "Sum": folding(kernels.Add), "Sub": folding(kernels.Subtract), "Mul": multiplication, "Div": division,
	"Max": folding(kernels.Larger), "Min": folding(kernels.Smaller), "PRelu": folding(kernels.Leaky), "Pow": power, "Mod": remainder,
	"Mean": func(c call) *value { return c.times(folding(kernels.Add)(c), 1/float32(len(c.args))) },

	"Erf": smooth(math.Erf), "Sin": smooth(math.Sin), "Cos": smooth(math.Cos), "Sqrt": smooth(math.Sqrt), "Log": logarithm,
	"Ceil": stepped(math.Ceil), "Floor": stepped(math.Floor), "Round": stepped(math.RoundToEven),
	"Sign":       stepped(func(x float64) float64 { return truth(x > 0) - truth(x < 0) }),
	"Softsign":   smooth(func(x float64) float64 { return x / (1 + math.Abs(x)) }),
	"Softplus":   smooth(softplus),
	"Mish":       smooth(func(x float64) float64 { return x * math.Tanh(softplus(x)) }),
	"Tanh":       tanh,
	"Exp":        applying(kernels.Function{Op: kernels.Exponential}),
	"Sigmoid":    applying(kernels.Function{Op: kernels.Sigmoid}),
	"Relu":       applying(graph.ReLU),
	"HardSwish":  applying(kernels.Function{Op: kernels.HardSwish, P: 1.0 / 6, Q: 0.5}),
	"Gelu":       gelu,
	"Abs":        func(c call) *value { return c.abs(c.arg(0)) },
	"Neg":        func(c call) *value { return c.times(c.arg(0), -1) },
	"Reciprocal": func(c call) *value { return c.Map(kernels.Divide, graph.Scalar(1), c.arg(0)) },
	"LeakyRelu":  func(c call) *value { return c.Map(kernels.Leaky, c.arg(0), graph.Scalar(c.float("alpha", 0.01))) },
	"Elu":        func(c call) *value { return scaledELU(c, c.float("alpha", 1), 1) },
	"Selu":       func(c call) *value { return scaledELU(c, c.float("alpha", 1.6732632), c.float("gamma", 1.050701)) },
	"Swish": func(c call) *value {
		require(c.float("alpha", 1) == 1, "alpha must be 1")
		return c.Map(kernels.Swish, c.arg(0))
	},
	"HardSigmoid": func(c call) *value { return c.Apply(ramp(kernels.HardSigmoid, c.node), c.arg(0)) },
	"Clip": func(c call) *value {
		return c.Apply(kernels.Function{Op: kernels.Clamp, P: c.numberFrom("min", 1, -infinity), Q: c.numberFrom("max", 2, infinity)}, c.arg(0))
	},
	"Cast": func(c call) *value {
		to, known := elementTypes[c.int("to", 0)]
		require(known, "element type %d is not supported", c.int("to", 0))
		if c.int("to", 0) == boolType {
			return c.not(c.not(c.arg(0)))
		}
		result := c.cast(c.arg(0), to.integer)
		c.kinds[result] = c.int("to", 0)
		return result
	},
	"CastLike": func(c call) *value { return c.cast(c.arg(0), c.arg(1).Integer) },
}

func (c *compiler) times(x *value, factor float32) *value {
	return c.Map(kernels.Multiply, x, graph.Scalar(factor))
}

func (c *compiler) plus(x *value, term float32) *value {
	return c.Map(kernels.Add, x, graph.Scalar(term))
}

func (c *compiler) abs(x *value) *value { return c.Map(kernels.Leaky, x, graph.Scalar(-1)) }

func (c *compiler) cast(x *value, integer bool) *value {
	if integer && !x.Integer {
		x = c.Stepped(ofOne(math.Trunc), x)
	}
	return x.AsInteger(integer)
}

func ofOne(f func(float64) float64) func(a, b float64) float64 {
	return func(a, _ float64) float64 { return f(a) }
}

func smooth(f func(float64) float64) operator {
	return func(c call) *value { return c.Smooth(ofOne(f), c.arg(0)) }
}

func stepped(f func(float64) float64) operator {
	return func(c call) *value { return c.Stepped(ofOne(f), c.arg(0)) }
}

func applying(f kernels.Function) operator {
	return func(c call) *value { return c.Apply(f, c.arg(0)) }
}

// folding combines any number of inputs from left to right.
func folding(op kernels.Op) operator {
	return func(c call) *value {
		result := c.arg(0)
		for i := 1; i < len(c.args); i++ {
			result = c.Map(op, result, c.arg(i))
		}
		return result
	}
}

func division(c call) *value {
	if c.arg(0).Integer {
		return c.Stepped(func(a, b float64) float64 { return math.Trunc(a / b) }, c.arg(0), c.arg(1))
	}
	return c.Map(kernels.Divide, c.arg(0), c.arg(1))
}

func remainder(c call) *value {
	whole := math.Trunc
	if c.int("fmod", 0) == 0 {
		whole = math.Floor
	}
	quotient := c.Stepped(func(a, b float64) float64 { return whole(a / b) }, c.arg(0), c.arg(1))
	return c.Map(kernels.Subtract, c.arg(0), c.Map(kernels.Multiply, quotient, c.arg(1)))
}

func power(c call) *value {
	x := c.arg(0)
	switch exponent, _ := c.arg(1).Number(); exponent {
	case 2:
		return c.Map(kernels.Multiply, x, x).Expand(c.arg(1).Shape)
	case 3:
		return c.Map(kernels.Multiply, c.Map(kernels.Multiply, x, x), x).Expand(c.arg(1).Shape)
	}
	return c.Smooth(math.Pow, x, c.arg(1))
}

// logarithm of a Softmax is taken from the logits, since probabilities underflow.
func logarithm(c call) *value {
	x := c.arg(0)
	if n := c.maker(c.inputs[0], "Softmax", 1); n != nil {
		return logSoftmax(call{c.scope, n, []*value{c.lookUp(n.inputs[0])}})
	}
	return c.Smooth(ofOne(math.Log), x)
}

func softplus(x float64) float64 { return max(x, 0) + math.Log1p(math.Exp(-math.Abs(x))) }

func tanh(c call) *value { return c.plus(c.times(c.Map(kernels.Sigmoid, c.times(c.arg(0), 2)), 2), -1) }

func scaledELU(c call, alpha, scale float32) *value {
	above := c.Apply(graph.ReLU, c.arg(0))
	below := c.plus(c.Map(kernels.Exponential, c.Map(kernels.Subtract, c.arg(0), above)), -1)
	return c.times(c.Map(kernels.Add, above, c.times(below, alpha)), scale)
}

func gelu(c call) *value {
	x, form := c.arg(0), c.attributes["approximate"].text
	require(form == "" || form == "none" || form == "tanh", "approximate %.20q is not supported", form)
	if form != "tanh" {
		return c.Map(kernels.Gaussian, x)
	}
	cubic := c.Map(kernels.Multiply, c.plus(c.times(c.Map(kernels.Multiply, x, x), 0.044715), 1), x)
	return c.Map(kernels.Multiply, x, c.Map(kernels.Sigmoid, c.times(cubic, float32(math.Sqrt(8/math.Pi)))))
}

func ramp(op kernels.Op, n *node) kernels.Function {
	return kernels.Function{Op: op, P: n.float("alpha", 0.2), Q: n.float("beta", 0.5)}
}

// multiplication finds the activations that exporters spell out as x times a gate of x.
func multiplication(c call) *value {
	if len(c.args) == 2 && c.args[0] != nil && c.args[1] != nil {
		for side := range 2 {
			x, scaleOfX := c.unscaled(c.inputs[side])
			other, scale := c.unscaled(c.inputs[1-side])
			if f, factor := c.gate(other, x); factor != 0 {
				return c.times(c.Apply(f, c.lookUp(x)), factor*scale*scaleOfX)
			}
			// GELU's half may come last.
			if half, _ := c.args[1-side].Number(); half == 0.5 && len(c.args[1-side].Shape) == 0 {
				if n := c.maker(c.inputs[side], "Mul", 2); n != nil {
					if f, factor := c.gate(n.inputs[1], n.inputs[0]); factor == 2 {
						return c.Apply(f, c.lookUp(n.inputs[0]))
					}
				}
			}
		}
	}
	return folding(kernels.Multiply)(c)
}

// withNumber returns the other input of the node of op that has given a tensor from it and a scalar.
func (s *scope) withNumber(name, op string) (other string, number float32) {
	n := s.maker(name, op, 2)
	for side := 1; n != nil && (side == 1 || side == 0 && op != "Div"); side-- {
		if number, ok := s.lookUp(n.inputs[side]).Number(); ok && len(s.lookUp(n.inputs[side]).Shape) == 0 {
			return n.inputs[1-side], number
		}
	}
	return "", 0
}

// unscaled takes a constant factor off a tensor.
func (s *scope) unscaled(name string) (rest string, factor float32) {
	if rest, factor := s.withNumber(name, "Mul"); rest != "" {
		return rest, factor
	}
	if rest, divisor := s.withNumber(name, "Div"); rest != "" && !s.lookUp(rest).Integer {
		return rest, 1 / divisor
	}
	return name, 1
}

// gate tells whether x times the named tensor is factor times an activation of x. If not, factor is 0.
func (s *scope) gate(name, x string) (f kernels.Function, factor float32) {
	if n := s.maker(name, "Sigmoid", 1); n != nil && n.inputs[0] == x {
		return kernels.Function{Op: kernels.Swish}, 1
	}
	if n := s.maker(name, "HardSigmoid", 1); n != nil && n.inputs[0] == x {
		return ramp(kernels.HardSwish, n), 1
	}
	erf, one := s.withNumber(name, "Add")
	if n := s.maker(erf, "Erf", 1); n != nil && one == 1 {
		if inner, scale := s.unscaled(n.inputs[0]); inner == x && math.Abs(float64(scale)*math.Sqrt2-1) < 1e-6 {
			return kernels.Function{Op: kernels.Gaussian}, 2
		}
	}
	return f, 0
}
