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

// genMaps emits one function for each Op of map.go. Operands are read when asked for, which saves registers.
func (t target) genMaps() {
	type operand = func() vector
	p, q := func() vector { return t.splat(argument("p")) }, func() vector { return t.splat(argument("q")) }
	one := func() vector { return t.constant(1) }
	for _, simple := range []struct {
		name string
		op   func(...Op)
	}{{"Add", VADDPS}, {"Subtract", VSUBPS}, {"Multiply", VMULPS}, {"Divide", VDIVPS}, {"Larger", VMAXPS}, {"Smaller", VMINPS}} {
		t.genMap(simple.name, func(a, b operand) vector { return t.apply(simple.op, a(), b()) })
	}
	t.genMap("Copy", func(a, _ operand) vector { return a() })
	t.genMap("Equal", func(a, b operand) vector { return t.keepIf(a(), equal, b(), one()) })
	t.genMap("Clamp", func(a, _ operand) vector { return t.clamp(a(), p(), q()) })
	t.genMap("Between", func(a, b operand) vector { return t.keepIf(b(), less, q(), t.keepIf(p(), less, b(), a())) })
	t.genMap("Leaky", func(a, b operand) vector {
		return update(VFMADD231PS, t.apply(VMAXPS, t.zeros(), a()), t.apply(VMINPS, t.zeros(), a()), b())
	})
	t.genMap("HardSigmoid", func(a, _ operand) vector { return t.ramp(a(), p(), q()) })
	t.genMap("HardSwish", func(a, _ operand) vector { x := a(); return t.apply(VMULPS, x, t.ramp(x, p(), q())) })
	t.genMap("HardSwishSlope", func(a, b operand) vector {
		gate := t.ramp(b(), p(), q())
		rise := t.keepIf(gate, less, one(), t.keepIf(t.constant(0), less, gate, t.apply(VMULPS, b(), p())))
		return t.apply(VMULPS, t.apply(VADDPS, gate, rise), a())
	})
	t.genMap("Exponential", func(a, _ operand) vector { return t.exp(a()) })
	t.genMap("Sigmoid", func(a, _ operand) vector { return t.overOnePlusExp(one, a()) })
	t.genMap("Swish", func(a, _ operand) vector { return t.overOnePlusExp(a, a()) })
	t.genMap("SwishSlope", func(a, b operand) vector {
		gate := t.overOnePlusExp(one, b())
		factor := update(VFMADD231PS, t.copyOf(one()), t.apply(VSUBPS, one(), gate), b())
		return t.apply(VMULPS, t.apply(VMULPS, gate, factor), a())
	})
	t.genMap("Gaussian", func(a, _ operand) vector { return t.gelu(a()) })
	t.genMap("GaussianSlope", func(a, b operand) vector { return t.apply(VMULPS, t.geluSlope(b(), b), a()) })
}

func (t target) genMap(name string, f func(a, b func() vector) vector) {
	t.function("map"+name, "func(dst, a, b *float32, items, n, dstRow, aRow, bRow, aMask, bMask int, p, q float32)",
		"See Map. Rows are bytes apart. A mask is -1, or 0 to repeat a row's first value.")
	dst, a, b, n := loadArgument("dst"), loadArgument("a"), loadArgument("b"), loadArgument("n")
	// A repeated value is spread over a vector on the stack, and read from there at index 0.
	operand := func(name string, row Register, spread Mem) func(position) func() vector {
		base := clone(row)
		CMPQ(argument(name+"Mask"), Imm(0))
		JNE(LabelRef(name + "Ready"))
		LEAQ(spread, base)
		for i, part := range t.splat(Mem{Base: row}) {
			VMOVUPS(part, Mem{Base: base, Disp: i * t.set.vectorBytes})
		}
		Label(name + "Ready")
		return func(p position) func() vector {
			return func() vector {
				index := clone(p.index)
				ANDQ(argument(name+"Mask"), index)
				return position{t, index, p.masks}.read(base)
			}
		}
	}
	spreadA, spreadB := AllocLocal(vectorBytes), AllocLocal(vectorBytes)
	eachItem(func() {
		readA, readB := operand("a", a, spreadA), operand("b", b, spreadB)
		t.each("loop", n, func(p position) { p.write(dst, f(readA(p), readB(p))) })
	}, []Register{dst, a, b}, "dstRow", "aRow", "bRow")
}
