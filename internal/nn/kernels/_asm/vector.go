package main

import (
	"math"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

func (t target) genDot() {
	t.function("dot", "func(x, y *"+t.name+", n int) (sum "+t.name+")", "Returns the inner product.")
	x, y, n, index := loadArgument("x"), loadArgument("y"), loadArgument("n"), GP64()
	sums := []vector{t.zeros(), t.zeros(), t.zeros(), t.zeros()}
	lanes, end := vectorBytes/t.size, clone(n)
	XORQ(index, index)
	ANDQ(I32(-len(sums)*lanes), end)
	JZ(LabelRef("fold"))
	Label("unrolled")
	for _, sum := range sums {
		p := position{t, index, nil}
		update(t.fma231, sum, p.read(x), p.read(y))
		ADDQ(Imm(uint64(lanes)), index)
	}
	CMPQ(index, end)
	JL(LabelRef("unrolled"))
	Label("fold")
	sum := t.apply(t.add, t.apply(t.add, sums[0], sums[1]), t.apply(t.add, sums[2], sums[3]))
	t.eachFrom("rest", index, n, func(p position) { update(t.fma231, sum, p.read(x), p.read(y)) })
	total := t.reduce(t.add, sum)[0].AsX()
	VZEROUPPER()
	Store(total, Return("sum"))
	RET()
}

func (t target) genAxpy() {
	t.function("axpy", "func(x, y *"+t.name+", n int, alpha "+t.name+")", "Adds alpha times x to y.")
	x, y, alpha := loadArgument("x"), loadArgument("y"), t.splat(argument("alpha"))
	t.each("loop", loadArgument("n"), func(p position) { p.write(y, update(t.fma231, p.read(y), alpha, p.read(x))) })
	finish()
}

func (t target) abs(x vector) vector { return t.apply(VANDPS, x, t.bits(1<<31-1)) }

// polynomial evaluates the Go array of that name, whose highest power comes first.
func (t target) polynomial(name string, length int, x vector) vector {
	coefficient := func(i int) vector { return t.splat(NewDataAddr(Symbol{Name: "·" + name}, 4*i)) }
	sum := t.copyOf(coefficient(0))
	for i := 1; i < length; i++ {
		update(VFMADD213PS, sum, x, coefficient(i))
	}
	return sum
}

// rounder, added to a small x, leaves round(x)+127 in the low bits: the exponent of 2^round(x).
const rounder = 3<<22 + 127

// scaledExp2 returns 2^fraction times the power of two that rounded holds.
func (t target) scaledExp2(fraction, rounded vector) vector {
	power := t.build(func(i int) VecVirtual {
		r := t.newRegister()
		VPSLLD(Imm(23), rounded[i], r)
		return r
	})
	return t.apply(VMULPS, t.polynomial("exp2Polynomial", 6, fraction), power)
}

func (t target) exp(x vector) vector {
	// Half the result is computed, so that the exponents run from 0 (zero) to 254.
	const shift = rounder - 1
	x = t.apply(VMAXPS, t.constant(-87.4), t.apply(VMINPS, t.constant(88.9), x))
	rounded := update(VFMADD231PS, t.copyOf(t.constant(shift)), x, t.constant(math.Log2E))
	fraction := t.apply(VSUBPS, t.constant(shift), rounded)
	update(VFMADD231PS, fraction, x, t.constant(math.Log2E))
	update(VFMADD231PS, fraction, x, t.constant(float32(math.Log2E-float64(float32(math.Log2E)))))
	half := t.scaledExp2(fraction, rounded)
	return t.apply(VADDPS, half, half)
}

// upperTail returns u = min(|x|, 6) and the normal distribution's mass above u.
func (t target) upperTail(x vector) (u, mass vector) {
	u = t.apply(VMINPS, t.constant(6), t.abs(x))
	logarithm := t.polynomial("tailPolynomial", 8, u)
	rounded := t.apply(VADDPS, logarithm, t.constant(rounder))
	return u, t.scaledExp2(t.apply(VSUBPS, logarithm, t.apply(VSUBPS, rounded, t.constant(rounder))), rounded)
}

func (t target) genElementwise(name, doc string, f func(p position, dst Register, x vector) vector) {
	t.function(name, "func(dst, src *float32, n int)", doc)
	dst, src := loadArgument("dst"), loadArgument("src")
	t.each("loop", loadArgument("n"), func(p position) { p.write(dst, f(p, dst, p.read(src))) })
	finish()
}

func (t target) gelu(x vector) vector {
	u, mass := t.upperTail(x)
	return update(VFNMADD231PS, t.apply(VMAXPS, t.zeros(), x), u, mass)
}

// geluSlope reads x a second time, to save a register.
func (t target) geluSlope(x vector, again func() vector) vector {
	u, mass := t.upperTail(x)
	rise := t.apply(VSUBPS, t.constant(0.5), mass)
	density := t.exp(t.apply(VMULPS, t.apply(VMULPS, u, u), t.constant(-0.5)))
	update(VFMADD231PS, rise, t.apply(VMULPS, u, t.constant(float32(1/math.Sqrt(2*math.Pi)))), density)
	signed := t.apply(VXORPS, rise, t.apply(VANDPS, again(), t.bits(1<<31)))
	return t.apply(VADDPS, signed, t.constant(0.5))
}

func (t target) genExp() {
	t.genElementwise("exp", "Computes exp.", func(_ position, _ Register, x vector) vector { return t.exp(x) })
}

func (t target) genGELU() {
	t.genElementwise("gelu", "Computes GELU.", func(_ position, _ Register, x vector) vector { return t.gelu(x) })
}

func (t target) genGELUGrad() {
	t.genElementwise("geluGrad", "Multiplies dst by GELU's derivative at src.", func(p position, dst Register, x vector) vector {
		return t.apply(VMULPS, t.geluSlope(x, func() vector { return p.read(loadArgument("src")) }), p.read(dst))
	})
}

func (t target) genSoftmax() {
	t.function("softmax", "func(x *float32, m, n, ld int, scale float32)", "Takes the softmax of m rows; m and n are positive.")
	x, m, n, ld := loadArgument("x"), loadArgument("m"), loadArgument("n"), loadArgument("ld")
	lowest := func() vector { return t.constant(float32(math.Inf(-1))) }
	Label("row")
	top := t.copyOf(lowest())
	t.each("top", n, func(p position) { update(VMAXPS, top, top, p.padded(p.read(x), lowest)) })
	top = t.reduce(VMAXPS, top)
	sum := t.zeros()
	t.each("exp", n, func(p position) {
		e := t.exp(t.apply(VMULPS, t.apply(VSUBPS, p.read(x), top), t.splat(argument("scale"))))
		p.write(x, e)
		update(VADDPS, sum, sum, p.padded(e, t.zeros))
	})
	share := t.apply(VDIVPS, t.constant(1), t.reduce(VADDPS, sum))
	t.each("divide", n, func(p position) { p.write(x, t.apply(VMULPS, p.read(x), share)) })
	LEAQ(Mem{Base: x, Index: ld, Scale: 4}, x)
	DECQ(m)
	JNZ(LabelRef("row"))
	finish()
}

func (t target) genLayerNorm() {
	t.function("layerNorm", "func(dst, src, gain, bias *float32, n int, count, epsilon float32)", "Normalizes one row; count is n.")
	dst, src, gain, bias, n := loadArgument("dst"), loadArgument("src"), loadArgument("gain"), loadArgument("bias"), loadArgument("n")
	average := func(sum vector) vector { return t.apply(VDIVPS, t.reduce(VADDPS, sum), t.splat(argument("count"))) }
	sum := t.zeros()
	t.each("mean", n, func(p position) { update(VADDPS, sum, sum, p.read(src)) })
	mean, squares := average(sum), t.zeros()
	t.each("variance", n, func(p position) {
		centred := p.padded(t.apply(VSUBPS, p.read(src), mean), t.zeros)
		update(VFMADD231PS, squares, centred, centred)
	})
	deviation := t.apply(VADDPS, average(squares), t.splat(argument("epsilon")))
	for _, part := range deviation {
		VSQRTPS(part, part)
	}
	scale := t.apply(VDIVPS, t.constant(1), deviation)
	t.each("scale", n, func(p position) {
		normal := t.apply(VMULPS, t.apply(VSUBPS, p.read(src), mean), scale)
		p.write(dst, update(VFMADD231PS, p.read(bias), normal, p.read(gain)))
	})
	finish()
}
