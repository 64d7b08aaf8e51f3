package main

import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

// Predicates of VCMPPS. Both are false for a NaN.
const (
	equal = 0x00
	less  = 0x11
)

// keepIf returns v where x and y meet the predicate, and zero elsewhere.
func (t target) keepIf(x vector, predicate uint64, y, v vector) vector {
	return t.build(func(i int) VecVirtual {
		r := t.newRegister()
		if t.set == avx512 {
			mask := K()
			VCMPPS(Imm(predicate), y[i], x[i], mask)
			VMOVAPS_Z(v[i], mask, r)
		} else {
			VCMPPS(Imm(predicate), y[i], x[i], r)
			VANDPS(v[i], r, r)
		}
		return r
	})
}

func (t target) p() vector   { return t.splat(argument("p")) }
func (t target) q() vector   { return t.splat(argument("q")) }
func (t target) one() vector { return t.constant(1) }

func (t target) clamp(x, low, high vector) vector {
	return t.apply(VMINPS, high, t.apply(VMAXPS, low, x)) // in this order a NaN stays
}

func (t target) ramp(x, slope, offset vector) vector {
	return t.clamp(update(VFMADD231PS, t.copyOf(offset), x, slope), t.constant(0), t.constant(1))
}

// overOnePlusExp returns top / (1 + exp(-x)).
func (t target) overOnePlusExp(top func() vector, x vector) vector {
	bottom := t.apply(VADDPS, t.exp(t.apply(VXORPS, x, t.bits(1<<31))), t.constant(1))
	return t.apply(VDIVPS, top(), bottom)
}

// An operand is read when it is asked for, which saves registers.
type operand = func() vector

// genMaps emits one function for each Op of map.go.
func (t target) genMaps() {
	for _, simple := range []struct {
		name string
		op   func(...Op)
	}{{"Add", VADDPS}, {"Subtract", VSUBPS}, {"Multiply", VMULPS}, {"Divide", VDIVPS}, {"Larger", VMAXPS}, {"Smaller", VMINPS}} {
		t.genMap(simple.name, func(t target, a, b operand) vector { return t.apply(simple.op, a(), b()) })
	}
	t.genMap("Copy", func(t target, a, _ operand) vector { return a() })
	t.genMap("Equal", func(t target, a, b operand) vector { return t.keepIf(a(), equal, b(), t.one()) })
	t.genMap("Clamp", func(t target, a, _ operand) vector { return t.clamp(a(), t.p(), t.q()) })
	t.genMap("Quantize", func(t target, a, b operand) vector {
		x := t.apply(VMULPS, a(), b())
		for _, part := range x {
			if t.set == avx512 {
				VRNDSCALEPS(Imm(0), part, part)
			} else {
				VROUNDPS(Imm(0), part, part)
			}
		}
		return t.clamp(x, t.p(), t.q())
	})
	t.genMap("Between", func(t target, a, b operand) vector {
		return t.keepIf(b(), less, t.q(), t.keepIf(t.p(), less, b(), a()))
	})
	t.genMap("Leaky", func(t target, a, b operand) vector {
		return update(VFMADD231PS, t.apply(VMAXPS, t.zeros(), a()), t.apply(VMINPS, t.zeros(), a()), b())
	})
	t.genMap("HardSigmoid", func(t target, a, _ operand) vector { return t.ramp(a(), t.p(), t.q()) })
	t.genMap("HardSwish", func(t target, a, _ operand) vector { x := a(); return t.apply(VMULPS, x, t.ramp(x, t.p(), t.q())) })
	t.genMap("HardSwishSlope", func(t target, a, b operand) vector {
		gate := t.ramp(b(), t.p(), t.q())
		rise := t.keepIf(gate, less, t.one(), t.keepIf(t.constant(0), less, gate, t.apply(VMULPS, b(), t.p())))
		return t.apply(VMULPS, t.apply(VADDPS, gate, rise), a())
	})
	t.genMap("Exponential", func(t target, a, _ operand) vector { return t.exp(a()) })
	t.genMap("Sigmoid", func(t target, a, _ operand) vector { return t.overOnePlusExp(t.one, a()) })
	t.genMap("Swish", func(t target, a, _ operand) vector { return t.overOnePlusExp(a, a()) })
	t.genMap("SwishSlope", func(t target, a, b operand) vector {
		gate := t.overOnePlusExp(t.one, b())
		factor := update(VFMADD231PS, t.copyOf(t.one()), t.apply(VSUBPS, t.one(), gate), b())
		return t.apply(VMULPS, t.apply(VMULPS, gate, factor), a())
	})
	t.genMap("Gaussian", func(t target, a, _ operand) vector { return t.gelu(a()) })
	t.genMap("GaussianSlope", func(t target, a, b operand) vector { return t.apply(VMULPS, t.geluSlope(b(), b), a()) })
}

func (t target) genMap(name string, f func(t target, a, b operand) vector) {
	t.function("map"+name, "func(dst, a, b *float32, items, n, dstRow, aRow, bRow, aMask, bMask int, p, q float32)",
		"See Map. Rows are bytes apart. A mask is -1, or 0 to repeat a row's first value.")
	dst, a, b, n := loadArgument("dst"), loadArgument("a"), loadArgument("b"), loadArgument("n")
	// Long chains of operations overlap, and share their constants, where there are registers for several.
	wide := t
	if t.set == avx512 {
		wide.unroll = 4
	}
	// A repeated value is spread over a vector on the stack, and read from there at index 0.
	reader := func(name string, row Register, spread Mem) func(position) func() vector {
		base := clone(row)
		CMPQ(argument(name+"Mask"), Imm(0))
		JNE(LabelRef(name + "Ready"))
		LEAQ(spread, base)
		for i, part := range wide.splat(Mem{Base: row}) {
			VMOVUPS(part, Mem{Base: base, Disp: i * t.set.vectorBytes})
		}
		Label(name + "Ready")
		return func(p position) func() vector {
			return func() vector {
				index := clone(p.index)
				ANDQ(argument(name+"Mask"), index)
				return position{p.target, index, p.masks}.read(base)
			}
		}
	}
	spreadA, spreadB := AllocLocal(4*vectorBytes), AllocLocal(4*vectorBytes)
	eachItem(func() {
		readA, readB := reader("a", a, spreadA), reader("b", b, spreadB)
		body := func(p position) { p.write(dst, f(p.target, readA(p), readB(p))) }
		index := GP64()
		XORQ(index, index)
		if lanes := wide.unroll * t.lanes(); lanes > 0 {
			end := clone(n)
			ANDQ(I32(-lanes), end)
			JZ(LabelRef("rest"))
			Label("unrolled")
			body(position{wide, index, nil})
			ADDQ(Imm(uint64(lanes)), index)
			CMPQ(index, end)
			JL(LabelRef("unrolled"))
			Label("rest")
		}
		t.eachFrom("loop", index, n, body)
	}, []Register{dst, a, b}, "dstRow", "aRow", "bRow")
}
