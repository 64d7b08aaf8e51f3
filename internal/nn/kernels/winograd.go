package kernels

// Winograd's F(2, 5) gets two outputs of a five-tap filter from six products,
// so in two dimensions 36 products replace 100 (Lavin and Gray 2016). It
// interpolates at 0, ±near, ±far and ∞, which rounds less than the usual ±1 and ±2.
const (
	near = 5.0 / 8
	far  = 3.0 / 2
)

// WinogradLanes divides the length of every vector that the transforms take.
const WinogradLanes = 16

// WinogradFilter transforms five taps.
func WinogradFilter(g [5]float64) [6]float64 {
	points := [5]float64{0, near, -near, far, -far}
	u := [6]float64{5: g[4]}
	for i, p := range points {
		u[i] = (((g[4]*p+g[3])*p+g[2])*p+g[1])*p + g[0]
		for _, q := range points {
			if q != p {
				u[i] /= p - q
			}
		}
	}
	return u
}

// Taps locates groups of vectors: vector t of group i starts at Data[i*Item+t*Tap].
type Taps struct {
	Data      []float32
	Tap, Item int
}

func (t Taps) check(items, taps, n int) {
	if min(t.Tap, t.Item) < 0 || min(items, n) < 1 || n%WinogradLanes != 0 || len(t.Data) < (items-1)*t.Item+(taps-1)*t.Tap+n {
		panic("kernels: the vectors of a Winograd transform do not fit")
	}
}

// WinogradIn transforms groups of six input vectors of length n.
func WinogradIn(items, n int, dst, src Taps) {
	dst.check(items, 6, n)
	src.check(items, 6, n)
	winogradIn(items, n, dst, src)
}

// WinogradOut turns each tile's 6×6 products, which lie srcTap apart, into its 2×2 outputs, and
// writes their maximum after bias and ReLU. Tiles are adjacent vectors of len(bias) in dst and src.
func WinogradOut(dst, src []float32, srcTap int, bias []float32) {
	n := len(bias)
	Taps{src, srcTap, n}.check(len(dst)/n, 36, n)
	winogradOut(dst[:len(dst)/n*n], src, srcTap, bias)
}

func winogradInPortable(items, n int, dst, src Taps) {
	const product, sum = near * near * far * far, near*near + far*far
	for item := range items {
		var d, v [6][]float32
		for t := range 6 {
			d[t], v[t] = src.Data[item*src.Item+t*src.Tap:][:n], dst.Data[item*dst.Item+t*dst.Tap:][:n]
		}
		for j := range n {
			d1, d2, d3, d4 := d[1][j], d[2][j], d[3][j], d[4][j]
			v[0][j], v[5][j] = d4-sum*d2+product*d[0][j], d[5][j]-sum*d3+product*d1
			even, odd := d4-far*far*d2, d3-far*far*d1
			v[1][j], v[2][j] = even+near*odd, even-near*odd
			even, odd = d4-near*near*d2, d3-near*near*d1
			v[3][j], v[4][j] = even+far*odd, even-far*odd
		}
	}
}

func winogradOutPortable(dst, src []float32, srcTap int, bias []float32) {
	sixToTwo := func(m []float32, tap int) (first, second float32) {
		m1, m2, m3, m4 := m[tap], m[2*tap], m[3*tap], m[4*tap]
		return m[0] + (m1 + m2) + (m3 + m4), near*(m1-m2) + far*(m3-m4) + m[5*tap]
	}
	for at := 0; at < len(dst); at += len(bias) {
		for j, b := range bias {
			var left, right [6]float32
			for row := range 6 {
				left[row], right[row] = sixToTwo(src[6*row*srcTap+at+j:], srcTap)
			}
			y0, y1 := sixToTwo(left[:], 1)
			y2, y3 := sixToTwo(right[:], 1)
			dst[at+j] = max(0, max(y0, y1, y2, y3)+b)
		}
	}
}
