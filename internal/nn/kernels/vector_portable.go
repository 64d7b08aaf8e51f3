package kernels

import "math"

// Minimax fits, highest power first. The assembly reads them too.
var (
	// 2^r for |r| ≤ 1/2, to a relative 1e-7.
	exp2Polynomial = [6]float32{0.00132647425, 0.009671518, 0.0555073376, 0.24022242, 0.693146978, 1}
	// log₂ Φ(−u) for 0 ≤ u ≤ 6, so that max(1, u)·Φ(−u) is within 7e-8.
	tailPolynomial = [8]float32{6.46428363e-06, -3.61571955e-05, -0.000479553898, 0.00747768397, -0.052753039, -0.459136228, -1.15111167, -1}
)

const signBit = 1 << 31

func gelu64(x float64) float64 { return 0.5 * x * math.Erfc(-x/math.Sqrt2) }

// geluPortable follows the assembly, at a fifth of the cost of math.Erfc.
func geluPortable(dst, src []float32) {
	const rounder = 3<<22 + 127 // leaves round(x)+127 in the low bits of x+rounder
	p, q := tailPolynomial, exp2Polynomial
	for i, x := range src {
		u := math.Float32frombits(min(math.Float32bits(x)&^signBit, math.Float32bits(6)))
		logTail := ((((((p[0]*u+p[1])*u+p[2])*u+p[3])*u+p[4])*u+p[5])*u+p[6])*u + p[7]
		rounded := float32(logTail) + rounder
		r := logTail - (rounded - rounder)
		tail := (((((q[0]*r+q[1])*r+q[2])*r+q[3])*r+q[4])*r + q[5]) * math.Float32frombits(math.Float32bits(rounded)<<23)
		dst[i] = max(x, 0) - u*tail
	}
}

func geluGradPortable(grad, x []float32) {
	for i, v := range x {
		t := float64(v)
		grad[i] *= float32(0.5*math.Erfc(-t/math.Sqrt2) + t*math.Exp(-t*t/2)/math.Sqrt(2*math.Pi))
	}
}

func expPortable(dst, src []float32) {
	for i, x := range src {
		dst[i] = float32(math.Exp(float64(x)))
	}
}

func softmaxPortable(m, n int, x []float32, ld int, scale float32) {
	for i := range m {
		row := x[i*ld:][:n]
		top, sum := row[0], 0.0
		for _, v := range row {
			top = max(top, v)
		}
		for j, v := range row {
			e := math.Exp(float64((v - top) * scale))
			row[j], sum = float32(e), sum+e
		}
		for j := range row {
			row[j] *= float32(1 / sum)
		}
	}
}

func layerNormPortable(dst, src, gain, bias []float32, epsilon float32) {
	var mean, variance float64
	for _, v := range src {
		mean += float64(v)
	}
	mean /= float64(len(src))
	for _, v := range src {
		variance += (float64(v) - mean) * (float64(v) - mean)
	}
	scale := 1 / math.Sqrt(variance/float64(len(src))+float64(epsilon))
	for j, v := range src {
		dst[j] = float32((float64(v)-mean)*scale)*gain[j] + bias[j]
	}
}

func max4Portable(m, n int, dst []float32, ldd int, src *[4][]float32, lds int) {
	magnitude := func(x float32) uint32 { return math.Float32bits(x) &^ signBit }
	for i := range m {
		row, a, b, c, d := dst[i*ldd:][:n], src[0][i*lds:][:n], src[1][i*lds:][:n], src[2][i*lds:][:n], src[3][i*lds:][:n]
		for j := range row {
			row[j] = math.Float32frombits(max(magnitude(a[j]), magnitude(b[j]), magnitude(c[j]), magnitude(d[j])))
		}
	}
}

func dotPortable[T Float](x, y []T) T {
	var s0, s1, s2, s3 T
	for ; len(x) >= 4 && len(y) >= 4; x, y = x[4:], y[4:] {
		s0, s1, s2, s3 = s0+x[0]*y[0], s1+x[1]*y[1], s2+x[2]*y[2], s3+x[3]*y[3]
	}
	for i, v := range x {
		s0 += v * y[i]
	}
	return (s0 + s1) + (s2 + s3)
}

func axpyPortable[T Float](alpha T, x, y []T) {
	for i, v := range x {
		y[i] += alpha * v
	}
}
