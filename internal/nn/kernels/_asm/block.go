package main

import (
	"fmt"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

const tileRows = 6

// A tileShape is one variant of the kernel's body, which keeps rows×vectors of C in registers.
type tileShape struct {
	rows, vectors int
	masked        bool // the last vector is partial
}

func (s tileShape) label(part string) string {
	kind := "full"
	if s.masked {
		kind = "edge"
	}
	return fmt.Sprintf("%s%dx%d%s", kind, s.rows, s.vectors, part)
}

// A blockGenerator walks the panels of B, and under each the tiles of C from the top.
// The tile loop needs every general register, so the walk keeps its state on the stack.
type blockGenerator struct {
	target
	rowsLeft, aTile, cOffset, columnOffset, prefetch Mem
	mask                                             Register
}

func (t target) genBlock() {
	t.function("block", "func(a, b, c, bias, residual, terms *byte, m, n, k, aRow, aCol, bRow, bPanel, cRow, ahead, aheadStep, relu int)",
		"The matrix kernel: see type block. Distances are in bytes; m, n and k are positive.")
	g := blockGenerator{t, AllocLocal(8), AllocLocal(8), AllocLocal(8), AllocLocal(8), AllocLocal(8), nil}
	width := t.set.tileVectors * t.lanes()

	MOVQ(I32(0), g.columnOffset)
	Label("panel")
	MOVQ(loadArgument("m"), g.rowsLeft)
	MOVQ(loadArgument("a"), g.aTile)
	MOVQ(clone(g.columnOffset), g.cOffset)
	next := loadArgument("b")
	ADDQ(argument("ahead"), next)
	MOVQ(next, g.prefetch)
	lastLanes := loadArgument("n")
	DECQ(lastLanes)
	ANDQ(Imm(uint64(t.lanes()-1)), lastLanes)
	INCQ(lastLanes)
	g.mask = t.firstLanes(lastLanes, 0)

	Label("tile")
	columns, rows := loadArgument("n"), clone(g.rowsLeft)
	widths := []tileShape{{vectors: t.set.tileVectors}}
	CMPQ(columns, Imm(uint64(width)))
	JGE(LabelRef(widths[0].label("")))
	for vectors := t.set.tileVectors; vectors > 0; vectors-- {
		shape := tileShape{vectors: vectors, masked: true}
		widths = append(widths, shape)
		CMPQ(columns, Imm(uint64((vectors-1)*t.lanes())))
		JG(LabelRef(shape.label("")))
	}
	for _, shape := range widths {
		Label(shape.label(""))
		for shape.rows = tileRows; shape.rows > 1; shape.rows-- {
			CMPQ(rows, Imm(uint64(shape.rows)))
			JGE(LabelRef(shape.label("")))
		}
		for shape.rows = 1; shape.rows <= tileRows; shape.rows++ {
			g.tile(shape)
			JMP(LabelRef("nextTile"))
		}
	}

	Label("nextTile")
	advance := func(position Mem, stride string) {
		step := loadArgument(stride)
		IMUL3Q(Imm(tileRows), step, step)
		ADDQ(step, position)
	}
	advance(g.aTile, "aRow")
	advance(g.cOffset, "cRow")
	SUBQ(Imm(tileRows), g.rowsLeft)
	JG(LabelRef("tile"))
	ADDQ(loadArgument("bPanel"), argument("b"))
	ADDQ(U32(width*t.size), g.columnOffset)
	SUBQ(Imm(uint64(width)), argument("n"))
	JG(LabelRef("panel"))
	VZEROUPPER()
	RET()
}

func (g blockGenerator) maskOf(shape tileShape, vector int) Register {
	if shape.masked && vector == shape.vectors-1 {
		return g.mask
	}
	return nil
}

func (g blockGenerator) tile(shape tileShape) {
	Label(shape.label(""))
	sums := make([][]VecVirtual, shape.rows)
	for i := range sums {
		for range shape.vectors {
			sums[i] = append(sums[i], g.newRegister())
		}
	}
	g.startSums(shape, sums)
	g.accumulate(shape, sums)

	CMPQ(argument("relu"), Imm(0))
	JE(LabelRef(shape.label("Store")))
	zero := g.zero()
	for _, row := range sums {
		for _, sum := range row {
			g.max(sum, zero, sum) // in this order a NaN stays
		}
	}
	Label(shape.label("Store"))
	g.walkC(shape, loadArgument("c"), func(i, j int, at Mem) { g.store(sums[i][j], at, g.maskOf(shape, j)) })
}

// walkC visits the tile's vectors in a matrix laid out as C.
func (g blockGenerator) walkC(shape tileShape, base Register, visit func(i, j int, at Mem)) {
	ADDQ(g.cOffset, base)
	for i := range shape.rows {
		if i > 0 {
			ADDQ(argument("cRow"), base)
		}
		for j := range shape.vectors {
			visit(i, j, Mem{Base: base, Disp: j * g.set.vectorBytes})
		}
	}
}

// startSums sets the sums to bias + residual.
func (g blockGenerator) startSums(shape tileShape, sums [][]VecVirtual) {
	for _, sum := range sums[0] {
		VXORPS(sum, sum, sum)
	}
	bias := loadArgument("bias")
	TESTQ(bias, bias)
	JZ(LabelRef(shape.label("Spread")))
	ADDQ(g.columnOffset, bias)
	for j, sum := range sums[0] {
		g.loadInto(sum, Mem{Base: bias, Disp: j * g.set.vectorBytes}, g.maskOf(shape, j))
	}
	Label(shape.label("Spread"))
	for _, row := range sums[1:] {
		for j, sum := range row {
			VMOVAPS(sums[0][j], sum)
		}
	}
	residual := loadArgument("residual")
	TESTQ(residual, residual)
	JZ(LabelRef(shape.label("Sum")))
	g.walkC(shape, residual, func(i, j int, at Mem) {
		var value Op = at
		if mask := g.maskOf(shape, j); mask != nil {
			value = g.load(at, mask)
		}
		g.add(value, sums[i][j], sums[i][j])
	})
	Label(shape.label("Sum"))
}

// accumulate emits the two loops over k: one with fixed strides, one with a list of terms.
func (g blockGenerator) accumulate(shape tileShape, sums [][]VecVirtual) {
	aRows := []Register{clone(g.aTile)}
	for i := 1; i < shape.rows; i++ {
		aRows = append(aRows, clone(aRows[i-1]))
		ADDQ(argument("aRow"), aRows[i])
	}
	b, count, prefetch, terms := loadArgument("b"), loadArgument("k"), clone(g.prefetch), loadArgument("terms")
	step := func(aOffset Register, bRow Mem) {
		var bs []VecVirtual
		for j := range shape.vectors {
			bs = append(bs, g.load(bRow.Offset(j*g.set.vectorBytes), g.maskOf(shape, j)))
		}
		for i, row := range sums {
			a := g.newRegister()
			g.broadcast(Mem{Base: aRows[i], Index: aOffset, Scale: 1}, a)
			for j, sum := range row {
				g.fma231(bs[j], a, sum)
			}
		}
	}
	TESTQ(terms, terms)
	JNZ(LabelRef(shape.label("Listed")))

	aOffset, aCol, bRow, prefetchStep := GP64(), loadArgument("aCol"), loadArgument("bRow"), loadArgument("aheadStep")
	XORQ(aOffset, aOffset)
	Label(shape.label("Strided"))
	step(aOffset, Mem{Base: b})
	PREFETCHT1(Mem{Base: prefetch})
	ADDQ(prefetchStep, prefetch)
	ADDQ(aCol, aOffset)
	ADDQ(bRow, b)
	DECQ(count)
	JNZ(LabelRef(shape.label("Strided")))
	MOVQ(prefetch, g.prefetch)
	JMP(LabelRef(shape.label("Done")))

	Label(shape.label("Listed"))
	aListed, bListed := GP64(), GP64()
	MOVLQZX(Mem{Base: terms}, aListed)
	MOVLQZX(Mem{Base: terms, Disp: 4}, bListed)
	step(aListed, Mem{Base: b, Index: bListed, Scale: 1})
	PREFETCHT1(Mem{Base: prefetch, Index: bListed, Scale: 1})
	ADDQ(Imm(8), terms)
	DECQ(count)
	JNZ(LabelRef(shape.label("Listed")))
	ADDQ(loadArgument("aheadStep"), g.prefetch)
	Label(shape.label("Done"))
}

// genPeak emits nothing but independent multiply-adds, the yardstick for the kernels' speed.
func (t target) genPeak() {
	t.function("peak", "func(rounds int)", "Runs 12 vector multiply-adds per round.")
	rounds, x := loadArgument("rounds"), t.zero()
	var sums []VecVirtual
	for range 12 {
		sums = append(sums, t.zero())
	}
	Label("loop")
	for _, sum := range sums {
		t.fma231(x, x, sum)
	}
	DECQ(rounds)
	JNZ(LabelRef("loop"))
	VZEROUPPER()
	RET()
}
