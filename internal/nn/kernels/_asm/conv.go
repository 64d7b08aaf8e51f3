package main

import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

// The interpolation points, as in winograd.go.
const (
	near = 5.0 / 8
	far  = 3.0 / 2
)

// eachItem repeats body `items` times, moving each pointer on by the argument named beside it.
func eachItem(body func(), pointers []Register, strides ...string) {
	items := loadArgument("items")
	Label("item")
	body()
	for i, pointer := range pointers {
		ADDQ(argument(strides[i]), pointer)
	}
	DECQ(items)
	JNZ(LabelRef("item"))
	finish()
}

func (t target) genMax4() {
	t.function("max4", "func(dst, a, b, c, d *float32, items, n, dstItem, srcItem int)", "Takes the largest magnitude of four arrays.")
	dst, a, b, c, d := loadArgument("dst"), loadArgument("a"), loadArgument("b"), loadArgument("c"), loadArgument("d")
	n := loadArgument("n")
	eachItem(func() {
		t.each("loop", n, func(p position) {
			// Without their signs floats order as their bits do, with NaN on top.
			abs := func(base Register) vector { return t.abs(p.read(base)) }
			p.write(dst, t.apply(VPMAXUD, t.apply(VPMAXUD, abs(a), abs(b)), t.apply(VPMAXUD, abs(c), abs(d))))
		})
	}, []Register{dst, a, b, c, d}, "dstItem", "srcItem", "srcItem", "srcItem", "srcItem")
}

// The transforms hold many values at once, so they work on single registers, not 64-byte vectors.

func (t target) combine(op func(...Op), x, y Register) VecVirtual {
	r := t.newRegister()
	op(y, x, r)
	return r
}

// plus returns x + factor·y.
func (t target) plus(x, factor, y Register) VecVirtual {
	r := t.newRegister()
	VMOVAPS(x, r)
	VFMADD231PS(y, factor, r)
	return r
}

// eachRegister loops over the byte offsets below the argument `bytes`.
func (t target) eachRegister(body func(offset Register)) {
	offset := GP64()
	XORQ(offset, offset)
	Label("register")
	body(offset)
	ADDQ(Imm(uint64(t.set.vectorBytes)), offset)
	CMPQ(offset, argument("bytes"))
	JL(LabelRef("register"))
}

// taps returns a function that gives base+offset on its first call, and one stride more on each further one.
func taps(base, offset, stride Register) func() Mem {
	var at Register
	return func() Mem {
		if at == nil {
			at = GP64()
			LEAQ(Mem{Base: base, Index: offset, Scale: 1}, at)
		} else {
			ADDQ(stride, at)
		}
		return Mem{Base: at}
	}
}

func (t target) readSix(next func() Mem) (x [6]Register) {
	for i := range x {
		x[i] = t.load(next(), nil)
	}
	return x
}

func (t target) genWinogradIn() {
	t.function("winogradIn", "func(dst, src *float32, items, bytes, dstTap, srcTap, dstItem, srcItem int)", "See WinogradIn. Distances are in bytes.")
	dst, src, dstTap, srcTap := loadArgument("dst"), loadArgument("src"), loadArgument("dstTap"), loadArgument("srcTap")
	constant := func(x float32) Register { return t.constant(x)[0] }
	product, sum := constant(near*near*far*far), constant(-near*near-far*far)
	eachItem(func() {
		t.eachRegister(func(offset Register) {
			d, out := t.readSix(taps(src, offset, srcTap)), taps(dst, offset, dstTap)
			put := func(v Register) { VMOVUPS(v, out()) }
			put(t.plus(t.plus(d[4], sum, d[2]), product, d[0]))
			for _, points := range [][2]float32{{near, far}, {far, near}} {
				other := constant(-points[1] * points[1])
				even, odd, point := t.plus(d[4], other, d[2]), t.plus(d[3], other, d[1]), constant(points[0])
				put(t.plus(even, point, odd))
				VFNMADD231PS(odd, point, even)
				put(even)
			}
			put(t.plus(t.plus(d[5], sum, d[3]), product, d[1]))
		})
	}, []Register{dst, src}, "dstItem", "srcItem")
}

func (t target) genWinogradOut() {
	t.function("winogradOut", "func(dst, src, bias *float32, items, bytes, srcTap int)", "See WinogradOut. Distances are in bytes.")
	dst, src, bias, srcTap := loadArgument("dst"), loadArgument("src"), loadArgument("bias"), loadArgument("srcTap")
	eachItem(func() {
		t.eachRegister(func(offset Register) {
			next := taps(src, offset, srcTap)
			y := t.sixToTwo(func() []Register {
				return t.sixToTwo(func() []Register { return []Register{t.load(next(), nil)} })
			})
			for i := range y {
				y[i] = t.combine(VADDPS, y[i], t.load(Mem{Base: bias, Index: offset, Scale: 1}, nil))
			}
			// A NaN in the tile's middle reaches y[3], and max keeps its last operand's.
			top := Register(t.zero())
			for _, v := range y {
				top = t.combine(VMAXPS, top, v)
			}
			VMOVUPS(top, Mem{Base: dst, Index: offset, Scale: 1})
		})
	}, []Register{dst, src}, "bytes", "bytes")
}

// sixToTwo is the output transform of six groups of values, which it asks for one by one to save registers.
func (t target) sixToTwo(next func() []Register) []Register {
	first := next()
	second := make([]Register, len(first))
	for _, point := range []float32{near, far} {
		positive, negative, factor := next(), next(), t.constant(point)[0]
		for i := range first {
			first[i] = t.combine(VADDPS, first[i], t.combine(VADDPS, positive[i], negative[i]))
			if difference := t.combine(VSUBPS, positive[i], negative[i]); second[i] == nil {
				second[i] = t.combine(VMULPS, difference, factor)
			} else {
				VFMADD231PS(difference, factor, second[i])
			}
		}
	}
	for i, last := range next() {
		second[i] = t.combine(VADDPS, second[i], last)
	}
	return append(first, second...)
}
