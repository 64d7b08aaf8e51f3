package kernels

import "math"

// Terms lists the products that make up a sum, by their offsets in two arrays. The zero value is empty.
type Terms struct {
	list         []term
	lastA, lastB int
}

// Add appends a term. Its offsets are from 0 to 2³⁰ - 1.
func (t *Terms) Add(a, b int) {
	if uint(a|b) >= 1<<30 {
		panic("kernels: a term's offset is out of range")
	}
	t.list, t.lastA, t.lastB = append(t.list, term{4 * uint32(a), 4 * uint32(b)}), max(t.lastA, a), max(t.lastB, b)
}

// Reset empties the list, and keeps its memory.
func (t *Terms) Reset() { *t = Terms{list: t.list[:0]} }

// Len is the number of terms.
func (t *Terms) Len() int { return len(t.list) }

// PanelWidth is the most columns that a Panel has.
func PanelWidth() int { return panelWidth[float32]() }

// A Panel is one call of the matrix kernel: C = bias + residual + A·B, then perhaps ReLU.
// Each sum runs from its first term to its last, so its bits do not depend on M or N.
type Panel struct {
	M, N, K          int
	A, B, C          []float32
	ARow, BRow, CRow int
	Terms            *Terms    // where set, replaces K: the columns of A and the starts of B's rows
	Bias, Residual   []float32 // or nil; Residual is laid out as C, and may be C
	ReLU             bool
	// Over calls of Total rows in all, of which Done came before, the kernel fetches as much as it
	// reads of B from Ahead values further on.
	Ahead, Done, Total int
}

// Run computes the product.
func (p *Panel) Run() {
	var b block[float32]
	lastA, lastB, lastC := p.K-1, (p.K-1)*p.BRow, (p.M-1)*p.CRow+p.N
	b.m, b.n, b.k, b.aCol = p.M, p.N, p.K, 1
	if p.Terms != nil {
		b.k, b.terms, lastA, lastB = len(p.Terms.list), p.Terms.list, p.Terms.lastA, p.Terms.lastB
	}
	if min(p.M, p.N, b.k) < 1 || p.N > PanelWidth() || min(p.ARow, p.BRow, p.CRow) < 0 ||
		(p.M-1)*p.ARow+lastA >= len(p.A) || lastB+p.N > len(p.B) || lastC > len(p.C) ||
		p.Bias != nil && p.N > len(p.Bias) || p.Residual != nil && lastC > len(p.Residual) {
		panic("kernels: the matrices of a Panel do not fit")
	}
	b.a, b.aRow, b.b, b.bRow, b.c, b.cRow = p.A, p.ARow, p.B, p.BRow, p.C, p.CRow
	b.bias, b.residual, b.relu = p.Bias, p.Residual, p.ReLU
	if p.Total > 0 {
		b.aheadStep = min(ceilDiv(4*p.BRow, ceilDiv(p.Total, tileRows)), cacheLine)
		skipped := p.Done / tileRows * b.aheadStep
		if p.Terms == nil {
			skipped *= b.k
		}
		b.ahead = 4*p.Ahead + skipped
	}
	b.run()
}

// A Window combines, for each channel of each of a line of pixels, the inputs that its terms name:
// it adds them up times their weights or, where Weights is nil, takes the largest.
type Window struct {
	Pixels             int
	Dst, Src, Weights  []float32
	DstPixel, SrcPixel int
	Terms              *Terms    // offsets in Src and Weights
	Start              []float32 // one value for each channel
	ReLU               bool
}

// Run computes the line.
func (w *Window) Run() {
	n, last := len(w.Start), w.Pixels-1
	if last < 0 || min(w.DstPixel, w.SrcPixel) < 0 || last*w.DstPixel+n > len(w.Dst) ||
		w.Terms.Len() > 0 && (last*w.SrcPixel+w.Terms.lastA+n > len(w.Src) || w.Weights != nil && w.Terms.lastB+n > len(w.Weights)) {
		panic("kernels: the arrays of a Window do not fit")
	}
	w.run()
}

func floorOf(relu bool) float32 {
	if relu {
		return 0
	}
	return float32(math.Inf(-1))
}

func (w *Window) runPortable() {
	floor := floorOf(w.ReLU)
	for pixel := range w.Pixels {
		out := w.Dst[pixel*w.DstPixel:][:len(w.Start)]
		copy(out, w.Start)
		for _, t := range w.Terms.list {
			in := w.Src[pixel*w.SrcPixel+int(t.a/4):][:len(out)]
			if w.Weights == nil {
				for i, x := range in {
					out[i] = max(out[i], x)
				}
				continue
			}
			for i, weight := range w.Weights[t.b/4:][:len(out)] {
				out[i] += weight * in[i]
			}
		}
		for i, x := range out {
			out[i] = max(x, floor)
		}
	}
}
