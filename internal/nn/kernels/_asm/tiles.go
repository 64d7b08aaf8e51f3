package main

import (
	"fmt"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

// eachTile runs body for every register's worth of channels of every Tile. body is emitted twice: for
// whole tiles, and for others, where inside skips what it is given for a pixel that is not there.
func (t target) eachTile(whole int, image []string, body func(offset Register, corners []Register, inside func(pixel int, emit func()))) {
	tiles, present, offset := loadArgument("tiles"), GP32(), GP64()
	Label("tile")
	MOVL(Mem{Base: tiles, Disp: 4}, present)
	XORQ(offset, offset)
	CMPL(present, U32(whole))
	JNE(LabelRef("edge"))
	for _, kind := range []string{"whole", "edge"} {
		Label(kind)
		var corners []Register
		for _, name := range image {
			corner := GP64()
			MOVLQSX(Mem{Base: tiles}, corner)
			LEAQ(Mem{Base: offset, Index: corner, Scale: 4}, corner)
			ADDQ(argument(name), corner)
			corners = append(corners, corner)
		}
		body(offset, corners, func(pixel int, emit func()) {
			if kind == "whole" {
				emit()
				return
			}
			skip := fmt.Sprint("skip", pixel)
			TESTL(U32(1<<pixel), present)
			JZ(LabelRef(skip))
			emit()
			Label(skip)
		})
		ADDQ(Imm(uint64(t.set.vectorBytes)), offset)
		CMPQ(offset, argument("bytes"))
		JL(LabelRef(kind))
		JMP(LabelRef("next"))
	}
	Label("next")
	ADDQ(Imm(8), tiles)
	ADDQ(loadArgument("tileStep"), argument("spectra"))
	DECQ(argument("count"))
	JNZ(LabelRef("tile"))
	finish()
}

func (t target) genTilesIn() {
	t.function("tilesIn", "func(spectra, src *float32, tiles *byte, count, bytes, tileStep, row, pixel int)", "See TilesIn. Distances are in bytes.")
	pixel, threePixels, bytes := loadArgument("pixel"), GP64(), loadArgument("bytes")
	LEAQ(Mem{Base: pixel, Index: pixel, Scale: 2}, threePixels)
	t.eachTile(1<<16-1, []string{"src"}, func(offset Register, corners []Register, inside func(int, func())) {
		at, out := corners[0], taps(loadArgument("spectra"), offset, bytes)
		across := func(y int) []Register {
			var d []Register
			for x, from := range []Mem{{Base: at}, {Base: at, Index: pixel, Scale: 1}, {Base: at, Index: pixel, Scale: 2}, {Base: at, Index: threePixels, Scale: 1}} {
				d = append(d, t.zero())
				inside(4*y+x, func() { VMOVUPS(from, d[x]) })
			}
			ADDQ(argument("row"), at)
			return []Register{t.combine(VSUBPS, d[0], d[2]), t.combine(VSUBPS, d[1], d[3]), t.combine(VADDPS, d[1], d[2]), t.combine(VSUBPS, d[2], d[1])}
		}
		down := func(op func(...Op), x, y []Register) {
			for _, i := range []int{0, 2, 3, 1} {
				VMOVUPS(t.combine(op, x[i], y[i]), out())
			}
		}
		first, second, third := across(0), across(1), across(2)
		down(VSUBPS, first, third)
		down(VADDPS, second, third)
		down(VSUBPS, third, second)
		down(VSUBPS, second, across(3))
	})
}

func (t target) genTilesOut() {
	t.function("tilesOut", "func(dst, residual, spectra, bias *float32, tiles *byte, count, bytes, tileStep, row, pixel int, floor float32)",
		"See TilesOut. Distances are in bytes.")
	bytes, row, pixel, both := loadArgument("bytes"), loadArgument("row"), loadArgument("pixel"), GP64()
	LEAQ(Mem{Base: row, Index: pixel, Scale: 1}, both)
	floor, labels := t.splat(argument("floor"))[0], 0
	fourToTwo := func(m [4]Register) [2]Register {
		return [2]Register{t.combine(VADDPS, m[0], t.combine(VADDPS, m[1], m[2])), t.combine(VSUBPS, t.combine(VSUBPS, m[1], m[2]), m[3])}
	}
	t.eachTile(1<<4-1, []string{"dst", "residual"}, func(offset Register, corners []Register, inside func(int, func())) {
		next := taps(loadArgument("spectra"), offset, bytes)
		var columns [2][4]Register
		for y := range 4 {
			var m [4]Register
			for x := range m {
				m[x] = t.load(next(), nil)
			}
			pair := fourToTwo(m)
			columns[0][y], columns[1][y] = pair[0], pair[1]
		}
		left, right := fourToTwo(columns[0]), fourToTwo(columns[1])
		bias := t.load(Mem{Base: loadArgument("bias"), Index: offset, Scale: 1}, nil)
		for i, sum := range []Register{left[0], right[0], left[1], right[1]} {
			in := func(corner Register) Mem {
				return []Mem{{Base: corner}, {Base: corner, Index: pixel, Scale: 1}, {Base: corner, Index: row, Scale: 1}, {Base: corner, Index: both, Scale: 1}}[i]
			}
			inside(i, func() {
				labels++
				store := fmt.Sprint("store", labels)
				VADDPS(bias, sum, sum)
				CMPQ(argument("residual"), Imm(0))
				JE(LabelRef(store))
				VADDPS(in(corners[1]), sum, sum)
				Label(store)
				VMAXPS(sum, floor, sum)
				VMOVUPS(sum, in(corners[0]))
			})
		}
	})
}

// genTileProducts emits the products of spectra with weights of 16 columns. The matrix kernel spends
// more on setting up such small tiles than on their sums.
func (t target) genTileProducts() {
	t.function("tileProducts", "func(sums, spectra, weights *float32, count, depth, sumsStep, spectraStep int)", "See TileProducts. Steps are in bytes.")
	step, sumsStep := loadArgument("spectraStep"), loadArgument("sumsStep")
	for _, tiles := range []int{6, 2, 1} {
		label := func(part string) string { return fmt.Sprint(part, tiles) }
		Label(label("tiles"))
		CMPQ(argument("count"), Imm(uint64(tiles)))
		JL(LabelRef(label("fewer")))
		a, weights, out, rows := []Register{loadArgument("spectra")}, loadArgument("weights"), loadArgument("sums"), GP64()
		for i := 1; i < tiles; i++ {
			a = append(a, GP64())
			LEAQ(Mem{Base: a[i-1], Index: step, Scale: 1}, a[i])
		}
		MOVQ(I32(16), rows)
		Label(label("row"))
		sums, left := make([]vector, tiles), loadArgument("depth")
		for i := range sums {
			sums[i] = t.zeros()
		}
		Label(label("depth"))
		for k := range 16 {
			b := t.build(func(part int) VecVirtual {
				return t.load(Mem{Base: weights, Disp: k*vectorBytes + part*t.set.vectorBytes}, nil)
			})
			for i, sum := range sums {
				if at := (Mem{Base: a[i], Disp: 4 * k}); t.set == avx512 {
					VFMADD231PS_BCST(at, b[0], sum[0])
				} else {
					update(VFMADD231PS, sum, t.splat(at), b)
				}
			}
		}
		ADDQ(U32(16*vectorBytes), weights)
		for _, row := range a {
			ADDQ(Imm(vectorBytes), row)
		}
		SUBQ(Imm(16), left)
		JG(LabelRef(label("depth")))
		to := clone(out)
		for _, sum := range sums {
			for part, r := range sum {
				VMOVUPS(r, Mem{Base: to, Disp: part * t.set.vectorBytes})
			}
			ADDQ(sumsStep, to)
		}
		ADDQ(Imm(vectorBytes), out)
		DECQ(rows)
		JNZ(LabelRef(label("row")))
		for _, pointer := range []string{"sums", "spectra"} {
			distance := loadArgument(pointer + "Step")
			IMUL3Q(Imm(uint64(tiles)), distance, distance)
			ADDQ(distance, argument(pointer))
		}
		SUBQ(Imm(uint64(tiles)), argument("count"))
		JMP(LabelRef(label("tiles")))
		Label(label("fewer"))
	}
	finish()
}
