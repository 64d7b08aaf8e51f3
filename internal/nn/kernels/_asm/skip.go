package main

import (
	"math/bits"

	. "github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/ir"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

// These follow skip.go of package kernels.
const (
	stripDepth, stripVectors = 64, 8
	stripSize                = 16
	stripA, stripSums        = 8, 12 // the fields after the mask
	readAhead                = 2
	cacheLine                = 64
)

func (t target) genMarkStrips() {
	t.function("markStrips", "func(strips *byte, a *float32, rows *byte, count, first int) int",
		"Writes a strip for each term of rows, from first bytes into its row of a, and returns how many inputs are not zero.")
	const notEqual = 0x04 // true for a NaN
	strips, a, rows, count, total, zero := loadArgument("strips"), loadArgument("a"), loadArgument("rows"), loadArgument("count"), GP64(), t.zero()
	XORQ(total, total)
	Label("row")
	offsets, at, mask := clone(Mem{Base: rows}), GP64(), GP64()
	ADDQ(argument("first"), offsets)
	MOVQ(offsets, Mem{Base: strips, Disp: stripA})
	MOVLQZX(Mem{Base: strips, Disp: stripA}, at)
	XORQ(mask, mask)
	for lane := 0; lane < stripDepth; lane += t.lanes() {
		part, from := GP64(), Mem{Base: a, Index: at, Scale: 1, Disp: lane * t.size}
		if t.set == avx512 {
			k := K()
			VCMPPS(Imm(notEqual), from, zero, k)
			KMOVW(k, part.As32())
		} else {
			v := YMM()
			VCMPPS(Imm(notEqual), from, zero, v)
			VMOVMSKPS(v, part.As32())
		}
		SHLQ(Imm(uint64(lane)), part)
		ORQ(part, mask)
	}
	MOVQ(mask, Mem{Base: strips})
	POPCNTQ(mask, mask)
	ADDQ(mask, total)
	ADDQ(Imm(stripSize), strips)
	ADDQ(Imm(8), rows)
	DECQ(count)
	JNZ(LabelRef("row"))
	Store(total, ReturnIndex(0))
	finish()
}

func (t target) genAddStrips() {
	t.function("addStrips", "func(strips, places *byte, a, b, sums, bias, residual, c, next *float32, count, bPanel, fetch int, floor float32)",
		"See stripCall. Distances are in bytes.")
	strips, places := loadArgument("strips"), loadArgument("places")
	panels := []Register{loadArgument("b")}
	for len(panels)*t.set.tileVectors < stripVectors {
		panels = append(panels, clone(panels[len(panels)-1]))
		ADDQ(argument("bPanel"), panels[len(panels)-1])
	}
	var sums []VecVirtual
	for range stripVectors {
		sums = append(sums, t.newRegister())
	}
	eachSum := func(row Register, visit func(sum VecVirtual, at Mem)) {
		for j, sum := range sums {
			visit(sum, Mem{Base: row, Disp: j * t.set.vectorBytes})
		}
	}
	load := func(sum VecVirtual, at Mem) { VMOVUPS(at, sum) }
	store := func(sum VecVirtual, at Mem) { VMOVUPS(sum, at) }
	// within is the address in an argument whose offset stands in a list.
	within := func(name string, list Register, at int) Register {
		r := GP64()
		MOVLQZX(Mem{Base: list, Disp: at}, r)
		ADDQ(argument(name), r)
		return r
	}
	prefetch := func(from Register, bytes int) {
		for line := 0; line < bytes; line += cacheLine {
			PREFETCHT0(Mem{Base: from, Disp: line})
		}
	}
	unless := func(name, label string) {
		CMPQ(argument(name), Imm(0))
		JE(LabelRef(label))
	}

	Label("strip")
	unless("bias", "resume")
	eachSum(loadArgument("bias"), load)
	unless("residual", "started")
	eachSum(within("residual", places, 0), func(sum VecVirtual, at Mem) { VADDPS(at, sum, sum) })
	prefetch(within("residual", places, 4*readAhead), stripVectors*t.set.vectorBytes)
	JMP(LabelRef("started"))
	Label("resume")
	eachSum(within("sums", strips, stripSums), load)
	Label("started")

	prefetch(within("a", strips, readAhead*stripSize+stripA), stripDepth*t.size)
	unless("fetch", "fetched")
	left, next := loadArgument("fetch"), loadArgument("next")
	Label("fetch")
	line := clone(next)
	for range panels {
		PREFETCHT1(Mem{Base: line})
		ADDQ(argument("bPanel"), line)
	}
	ADDQ(Imm(cacheLine), next)
	SUBQ(Imm(cacheLine), left)
	JG(LabelRef("fetch"))
	MOVQ(next, argument("next"))
	Label("fetched")

	mask, inputs := clone(Mem{Base: strips}), within("a", strips, stripA)
	TESTQ(mask, mask)
	JZ(LabelRef("summed"))
	Instruction(&ir.Instruction{Opcode: "PCALIGN", Operands: []Op{U8(cacheLine)}})
	Label("input")
	k, x := GP64(), t.newRegister()
	TZCNTQ(mask, k)
	t.broadcast(Mem{Base: inputs, Index: k, Scale: uint8(t.size)}, x)
	SHLQ(Imm(uint64(bits.TrailingZeros(uint(t.set.tileVectors*t.set.vectorBytes)))), k)
	for j, sum := range sums {
		t.fma231(Mem{Base: panels[j/t.set.tileVectors], Index: k, Scale: 1, Disp: j % t.set.tileVectors * t.set.vectorBytes}, x, sum)
	}
	BLSRQ(mask, mask)
	JNZ(LabelRef("input"))
	Label("summed")

	unless("c", "keep")
	floor := t.splat(argument("floor"))[0]
	eachSum(within("c", places, 0), func(sum VecVirtual, at Mem) {
		VMAXPS(sum, floor, sum) // in this order a NaN stays
		store(sum, at)
	})
	prefetch(within("c", places, 4*readAhead), stripVectors*t.set.vectorBytes)
	JMP(LabelRef("done"))
	Label("keep")
	eachSum(within("sums", strips, stripSums), store)
	Label("done")
	ADDQ(Imm(stripSize), strips)
	ADDQ(Imm(4), places)
	DECQ(argument("count"))
	JNZ(LabelRef("strip"))
	finish()
}
