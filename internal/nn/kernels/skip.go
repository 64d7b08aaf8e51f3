package kernels

import "slices"

// After a ReLU half or more of the inputs are zero. This file holds a product that skips them one by one.
// What is left of each sum keeps its order, so with finite weights the result is a Panel's.
//
// It loads a weight for every multiply-add, where a Panel uses each six times. So it goes through the
// weights in layers that fit the first cache, and keeps its sums in memory between them.

// StripDepth is the number of rows of weights in a layer.
const StripDepth = 64

// readAhead is how far the kernel looks past the end of a list, for addresses to prefetch.
const readAhead = 2

// SkippingPanels is how many full panels of weights a Skipping product takes side by side, or 0 on a path that has none.
func SkippingPanels() int {
	switch activePath {
	case avx512:
		return 2
	case avx2:
		return 4
	default:
		return 0
	}
}

// A strip is StripDepth adjacent inputs of one row.
type strip struct {
	_    uint64 // a bit for each input that is not zero, which only the assembly writes and reads
	term        // the offsets of the inputs in A, and of their row's sums
}

// A layer is the strips that meet the same rows of weights.
type layer struct{ end, weightRow int }

// Skipping computes C = bias + residual + A·B, then perhaps ReLU. It is told of A once, and then runs for any number of B.
type Skipping struct {
	a, sums []float32
	width   int
	places  []int32 // of C's rows
	lastC   int

	rows    Terms // what the next layers take
	strips  []strip
	layers  []layer
	empty   []strip // a layer that has every row, and no inputs
	nonZero int
	depth   int // of B
}

// Reset starts a product whose inputs lie in a.
func (s *Skipping) Reset(a []float32) {
	s.a, s.width, s.lastC, s.nonZero, s.depth = a, SkippingPanels()*PanelWidth(), 0, 0, 0
	s.places, s.strips, s.layers, s.empty = s.places[:0], s.strips[:0], s.layers[:0], s.empty[:0]
	s.rows.Reset()
}

// AddRow appends a row to C, at an offset.
func (s *Skipping) AddRow(offset int) {
	if uint(offset) >= 1<<29 {
		panic("kernels: a row's offset is out of range")
	}
	s.empty = append(s.empty, strip{term: term{b: uint32(4 * len(s.places) * s.width)}})
	s.places, s.lastC = append(s.places, int32(4*offset)), max(s.lastC, offset)
}

// Feed says where in A a row has the inputs for the next call of Multiply. Rows come in rising order, and may be left out.
func (s *Skipping) Feed(row, offset int) { s.rows.Add(offset, row*s.width) }

// Multiply adds to the sums of the rows that were fed so many inputs, times the rows of B from weightRow on.
// It gives up, and returns false, as soon as nearly all inputs are other than zero.
func (s *Skipping) Multiply(depth, weightRow int) bool {
	defer s.rows.Reset()
	count := s.rows.Len()
	if count == 0 {
		return true
	}
	if depth%StripDepth != 0 || weightRow < 0 || s.rows.lastA+depth > min(len(s.a), 1<<30) || max(s.rows.lastB/s.width+1, count) > len(s.places) {
		panic("kernels: the rows of a Skipping product do not fit")
	}
	s.strips, s.depth = slices.Grow(s.strips, count*depth/StripDepth+readAhead), max(s.depth, weightRow+depth)
	for k := 0; k < depth; k += StripDepth {
		start := len(s.strips)
		s.strips = s.strips[:start+count]
		s.nonZero += markStrips(s.strips[start:], s.a, s.rows.list, k)
		s.layers = append(s.layers, layer{len(s.strips), weightRow + k})
		if s.Density() > 0.95 {
			return false
		}
	}
	return true
}

// Density is the share of the inputs so far that are not zero.
func (s *Skipping) Density() float64 {
	return float64(s.nonZero) / float64(max(len(s.strips), 1)*StripDepth)
}

// SkippingColumns are the columns that one run of a Skipping product gives.
type SkippingColumns struct {
	// B starts with the panels, which are PanelSize apart.
	B         []float32
	PanelSize int
	// Unless Next is 0, the kernel reads ahead in B, and at the end in the panels that start there.
	Next              int
	C, Bias, Residual []float32 // as in a Panel
	ReLU              bool
}

// A stripCall is one call of the kernel. It starts the sums if bias is set, and ends them in c if that is.
type stripCall struct {
	strips                     []strip
	b, next, bias, residual, c []float32
	fetch                      int // bytes of each panel, for each strip
}

var noBias [2 * 64]float32

// Run computes some columns.
func (s *Skipping) Run(p *SkippingColumns) {
	row, count, lastC := PanelWidth(), len(s.places), s.lastC+s.width
	if count == 0 || lastC > len(p.C) || p.Residual != nil && lastC > len(p.Residual) || p.Bias != nil && s.width > len(p.Bias) ||
		s.depth*row > p.PanelSize || (SkippingPanels()-1)*p.PanelSize+s.depth*row > len(p.B) {
		panic("kernels: the matrices of a Skipping product do not fit")
	}
	s.sums, s.places, s.empty = Grow(s.sums, count*s.width), slices.Grow(s.places, readAhead), slices.Grow(s.empty, readAhead)
	call, start := stripCall{bias: p.Bias, residual: p.Residual}, 0
	if call.bias == nil {
		call.bias = noBias[:]
	}
	run := func(strips []strip) {
		call.strips = strips
		s.addStrips(&call, p.PanelSize, floorOf(p.ReLU))
		call.bias, call.fetch = nil, 0
	}
	// Only a layer that has every row can start or end the sums.
	for i, l := range s.layers {
		strips, next := s.strips[start:l.end], p.Next+s.layers[0].weightRow*row
		if i == 0 && len(strips) < count {
			run(s.empty)
		}
		if i+1 < len(s.layers) {
			next = s.layers[i+1].weightRow * row
		} else if len(strips) == count {
			call.c = p.C
		}
		if p.Next > 0 && next < len(p.B) {
			call.next, call.fetch = p.B[next:], ceilDiv(4*StripDepth*row, len(strips))
		}
		call.b, start = p.B[l.weightRow*row:], l.end
		run(strips)
	}
	if call.c == nil {
		call.c = p.C
		run(s.empty)
	}
}
