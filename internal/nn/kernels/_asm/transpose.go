package main

import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

// genTranspose emits a function that turns a strip of 32 bytes' worth of rows into as many columns.
// It loads 16 bytes from a row of the strip's upper half and 16 from the lower half into one
// register, so that square only has to transpose within each half of its registers.
func genTranspose(element elementType, square func(rows []VecVirtual) []VecVirtual) {
	target{set: avx2, elementType: element}.function("transpose", "func(dst, src *byte, dstRow, srcRow, steps int)",
		"Transposes a strip of 32 bytes' worth of rows, 16 bytes of each per step.")
	dst, dstRow, srcRow, steps := loadArgument("dst"), loadArgument("dstRow"), loadArgument("srcRow"), loadArgument("steps")
	side := 16 / element.size
	sources := []Register{loadArgument("src")}
	for i := 1; i < 2*side; i++ {
		sources = append(sources, clone(sources[i-1]))
		ADDQ(srcRow, sources[i])
	}
	offset := GP64()
	XORQ(offset, offset)
	Label("loop")
	rows := make([]VecVirtual, side)
	for i := range rows {
		rows[i] = YMM()
		VBROADCASTF128(Mem{Base: sources[i], Index: offset, Scale: 1}, rows[i])
		VINSERTF128(Imm(1), Mem{Base: sources[side+i], Index: offset, Scale: 1}, rows[i], rows[i])
	}
	for _, column := range square(rows) {
		VMOVUPS(column, Mem{Base: dst})
		ADDQ(dstRow, dst)
	}
	ADDQ(Imm(16), offset)
	DECQ(steps)
	JNZ(LabelRef("loop"))
	finish()
}

func interleave(low, high func(...Op), x, y VecVirtual) []VecVirtual {
	out := []VecVirtual{YMM(), YMM()}
	low(y, x, out[0])
	high(y, x, out[1])
	return out
}

func genTranspose32() {
	genTranspose(f32, func(rows []VecVirtual) []VecVirtual {
		upper, lower := interleave(VUNPCKLPS, VUNPCKHPS, rows[0], rows[1]), interleave(VUNPCKLPS, VUNPCKHPS, rows[2], rows[3])
		return append(interleave(VUNPCKLPD, VUNPCKHPD, upper[0], lower[0]), interleave(VUNPCKLPD, VUNPCKHPD, upper[1], lower[1])...)
	})
}

func genTranspose64() {
	genTranspose(f64, func(rows []VecVirtual) []VecVirtual { return interleave(VUNPCKLPD, VUNPCKHPD, rows[0], rows[1]) })
}
