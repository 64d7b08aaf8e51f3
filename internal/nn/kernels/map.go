package kernels

import "math"

// An Op is a function of two numbers a and b, with parameters P and Q. Many ignore b.
type Op int

// The functions. A slope is a times the derivative at b.
const (
	Copy Op = iota
	Add
	Subtract
	Multiply
	Divide
	Larger
	Smaller
	Equal       // 1 or 0
	Clamp       // a, held between P and Q
	Between     // a where P < b < Q, and 0 elsewhere
	Leaky       // a, times b where a is negative
	HardSigmoid // P·a + Q, held between 0 and 1
	HardSwish   // a times its HardSigmoid
	HardSwishSlope
	Exponential
	Sigmoid
	Swish // a times its Sigmoid
	SwishSlope
	Gaussian // GELU
	GaussianSlope
	Quantize // a·b, rounded half to even, and held between P and Q
)

// A Function is an Op with its parameters.
type Function struct {
	Op   Op
	P, Q float32
}

// Rows is a matrix whose element (i, j) is Data[i*Row+j*Step]. Step is 1, or 0 for one value to a row.
type Rows struct {
	Data      []float32
	Row, Step int
}

func (r *Rows) holds(rows, n int) bool {
	return r.Row >= 0 && uint(r.Step) <= 1 && (rows-1)*r.Row+(n-1)*r.Step < len(r.Data)
}

// Map sets dst = f(a, b) for rows of n values, one row after another. dst may be a or b.
func (f Function) Map(rows, n int, dst, a, b Rows) {
	if min(rows, n) < 1 || dst.Step != 1 || !dst.holds(rows, n) || !a.holds(rows, n) || !b.holds(rows, n) {
		panic("kernels: the matrices of Map do not fit")
	}
	f.mapRows(rows, n, dst, a, b)
}

func (f Function) mapPortable(rows, n int, dst, a, b Rows) {
	for i := range rows {
		out, x, y := dst.Data[i*dst.Row:][:n], a.Data[i*a.Row:], b.Data[i*b.Row:]
		switch {
		case f.Op == Copy && a.Step == 1:
			copy(out, x)
		case f.Op == Gaussian && a.Step == 1:
			geluPortable(out, x[:n])
		case f.Op == Add:
			for j := range out {
				out[j] = x[j*a.Step] + y[j*b.Step]
			}
		case f.Op == Multiply:
			for j := range out {
				out[j] = x[j*a.Step] * y[j*b.Step]
			}
		default:
			for j := range out {
				out[j] = f.At(x[j*a.Step], y[j*b.Step])
			}
		}
	}
}

// At is f(a, b) in plain Go. It may differ from Map by rounding.
func (f Function) At(a, b float32) float32 {
	ramp := func(x float32) float32 { return min(max(f.P*x+f.Q, 0), 1) }
	sigmoid := func(x float32) float32 { return float32(1 / (1 + math.Exp(-float64(x)))) }
	switch f.Op {
	case Copy:
	case Add:
		return a + b
	case Subtract:
		return a - b
	case Multiply:
		return a * b
	case Divide:
		return a / b
	case Larger:
		return max(a, b)
	case Smaller:
		return min(a, b)
	case Equal:
		return keepIf(a == b, 1)
	case Clamp:
		return min(max(a, f.P), f.Q)
	case Quantize:
		return min(max(float32(math.RoundToEven(float64(float32(a*b)))), f.P), f.Q)
	case Between:
		return keepIf(f.P < b && b < f.Q, a)
	case Leaky:
		return max(a, 0) + b*min(a, 0)
	case HardSigmoid:
		return ramp(a)
	case HardSwish:
		return a * ramp(a)
	case HardSwishSlope:
		gate := ramp(b)
		return a * (gate + keepIf(0 < gate && gate < 1, f.P*b))
	case Exponential:
		return float32(math.Exp(float64(a)))
	case Sigmoid:
		return sigmoid(a)
	case Swish:
		return a * sigmoid(a)
	case SwishSlope:
		gate := sigmoid(b)
		return a * gate * (1 + b*(1-gate))
	case Gaussian, GaussianSlope:
		x, y := [1]float32{a}, [1]float32{b}
		if f.Op == Gaussian {
			geluPortable(x[:], x[:])
		} else {
			geluGradPortable(x[:], y[:])
		}
		return x[0]
	}
	return a
}

func keepIf(condition bool, x float32) float32 {
	if condition {
		return x
	}
	return 0
}
