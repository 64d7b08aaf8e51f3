package main

import (
	"fmt"
	"math"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

// A vector is 64 bytes on every target: one AVX-512 register or two of AVX2.
// Sums therefore add up in the same order, and give the same bits, on both.
type vector []VecVirtual

const vectorBytes = 64

func (t target) build(part func(i int) VecVirtual) vector {
	v := make(vector, max(t.unroll, 1)*vectorBytes/t.set.vectorBytes)
	for i := range v {
		v[i] = part(i)
	}
	return v
}

func (t target) zeros() vector { return t.build(func(int) VecVirtual { return t.zero() }) }

// splat returns a read-only vector with one value in every lane.
func (t target) splat(value Op) vector {
	r := t.newRegister()
	t.broadcast(value, r)
	return t.build(func(int) VecVirtual { return r })
}

var constants = map[uint32]Mem{}

func (t target) bits(pattern uint32) vector {
	if _, ok := constants[pattern]; !ok {
		constants[pattern] = ConstData(fmt.Sprintf("bits%08x", pattern), U32(pattern))
	}
	return t.splat(constants[pattern])
}

func (t target) constant(x float32) vector { return t.bits(math.Float32bits(x)) }

// apply returns x op y. Where max or min meets a NaN, it returns y.
func (t target) apply(op func(...Op), x, y vector) vector {
	return t.build(func(i int) VecVirtual {
		r := t.newRegister()
		op(y[i], x[i], r)
		return r
	})
}

// update emits op(y, x, sum), for the instructions that change their last operand.
func update(op func(...Op), sum, x, y vector) vector {
	for i := range sum {
		op(y[i], x[i], sum[i])
	}
	return sum
}

func (t target) copyOf(x vector) vector {
	return t.build(func(i int) VecVirtual {
		r := t.newRegister()
		VMOVAPS(x[i], r)
		return r
	})
}

// reduce folds the lanes of x with op, and returns the result in every lane.
func (t target) reduce(op func(...Op), x vector) vector {
	half, quarter, other := YMM(), XMM(), XMM()
	if t.set == avx512 {
		VEXTRACTF64X4(Imm(1), x[0], half)
		op(half, x[0].AsY(), half)
	} else {
		op(x[1], x[0], half)
	}
	VEXTRACTF128(Imm(1), half, quarter)
	op(quarter, half.AsX(), quarter)
	VPERMILPS(Imm(0b01001110), quarter, other)
	op(other, quarter, quarter)
	if t.size == 4 {
		VPERMILPS(Imm(0b10110001), quarter, other)
		op(other, quarter, quarter)
	}
	return t.splat(quarter)
}

// A position is the current vector of a loop over arrays.
type position struct {
	target
	index Register
	masks []Register // nil except in the last, partial vector
}

func (p position) address(base Register, part int) (Mem, Register) {
	at := Mem{Base: base, Index: p.index, Scale: uint8(p.size), Disp: part * p.set.vectorBytes}
	if p.masks == nil {
		return at, nil
	}
	return at, p.masks[part]
}

func (p position) read(base Register) vector {
	return p.build(func(i int) VecVirtual { return p.load(p.address(base, i)) })
}

func (p position) write(base Register, v vector) {
	for i := range v {
		at, mask := p.address(base, i)
		p.store(v[i], at, mask)
	}
}

// padded returns v with the lanes past the end of the arrays taken from pad.
func (p position) padded(v vector, pad func() vector) vector {
	if p.masks == nil {
		return v
	}
	outside := pad()
	return p.build(func(i int) VecVirtual {
		r := p.newRegister()
		if p.set == avx512 {
			VMOVAPS(outside[i], r)
			VMOVAPS(v[i], p.masks[i], r)
		} else {
			VBLENDVPS(p.masks[i], v[i], outside[i], r)
		}
		return r
	})
}

// each emits a loop over the vectors of arrays of n elements.
func (t target) each(name string, n Register, body func(position)) {
	index := GP64()
	XORQ(index, index)
	t.eachFrom(name, index, n, body)
}

func (t target) eachFrom(name string, index, n Register, body func(position)) {
	lanes, left := uint64(vectorBytes/t.size), clone(n)
	SUBQ(index, left)
	CMPQ(left, Imm(lanes))
	JL(LabelRef(name + "Tail"))
	Label(name)
	body(position{t, index, nil})
	ADDQ(Imm(lanes), index)
	SUBQ(Imm(lanes), left)
	CMPQ(left, Imm(lanes))
	JGE(LabelRef(name))
	Label(name + "Tail")
	TESTQ(left, left)
	JZ(LabelRef(name + "Done"))
	var masks []Register
	for skip := 0; skip < int(lanes); skip += t.lanes() {
		masks = append(masks, t.firstLanes(left, skip))
	}
	body(position{t, index, masks})
	Label(name + "Done")
}

func finish() {
	VZEROUPPER()
	RET()
}
