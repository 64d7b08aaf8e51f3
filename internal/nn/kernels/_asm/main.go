// This program generates the assembly of package kernels. Run `go generate` there.
package main

import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

func main() {
	ConstraintExpr("!purego")
	defineMaskTable()
	for _, set := range []instructionSet{avx512, avx2} {
		for _, element := range []elementType{f32, f64} {
			t := target{set: set, elementType: element}
			t.genBlock()
			t.genDot()
			t.genAxpy()
		}
		t := target{set: set, elementType: f32}
		t.genExp()
		t.genGELU()
		t.genGELUGrad()
		t.genSoftmax()
		t.genLayerNorm()
		t.genMax4()
		t.genWinogradIn()
		t.genWinogradOut()
		t.genPeak()
		t.genMaps()
		t.genWindow("windowSum", true)
		t.genWindow("windowMax", false)
		t.genTilesIn()
		t.genTilesOut()
		t.genTileProducts()
		t.genMarkStrips()
		t.genAddStrips()
	}
	genTranspose32()
	genTranspose64()
	Generate()
}

type instructionSet struct {
	suffix      string
	vectorBytes int
	tileVectors int // across a tile of the matrix kernel
}

var (
	avx512 = instructionSet{"AVX512", 64, 4}
	avx2   = instructionSet{"AVX2", 32, 2}
)

// An elementType holds the instructions that differ between float32 and float64.
type elementType struct {
	name, suffix string
	size         int
	broadcast    func(...Op)
	add          func(...Op)
	max          func(...Op)
	fma231       func(...Op)
	move         func(...Op)
	moveZeroing  func(src, mask, dst Op)
}

var (
	f32 = elementType{"float32", "F32", 4, VBROADCASTSS, VADDPS, VMAXPS, VFMADD231PS, VMOVUPS, VMOVUPS_Z}
	f64 = elementType{"float64", "F64", 8, VBROADCASTSD, VADDPD, VMAXPD, VFMADD231PD, VMOVUPD, VMOVUPD_Z}
)

// A target is what one function is generated for.
type target struct {
	set instructionSet
	elementType
	unroll int // how many 64-byte vectors go side by side; 0 is 1
}

func (t target) lanes() int { return t.set.vectorBytes / t.size }

func (t target) function(name, signature, doc string) {
	TEXT(name+t.suffix+t.set.suffix, NOSPLIT, signature)
	Pragma("noescape")
	Doc(doc)
}

func (t target) newRegister() VecVirtual {
	if t.set == avx512 {
		return ZMM()
	}
	return YMM()
}

func (t target) zero() VecVirtual {
	v := t.newRegister()
	VXORPS(v, v, v)
	return v
}

// maskTable is 64 bytes of ones and then 64 of zeros. AVX2 reads its masks from a window on it.
var maskTable Mem

func defineMaskTable() {
	maskTable = GLOBL("maskTable", RODATA|NOPTR)
	for offset := 0; offset < 128; offset += 8 {
		if offset < 64 {
			DATA(offset, U64(1<<64-1))
		} else {
			DATA(offset, U64(0))
		}
	}
}

// firstLanes returns a mask of the first count-skip lanes of a register. count is at most 64 bytes' worth.
func (t target) firstLanes(count Register, skip int) Register {
	scratch := GP64()
	if t.set == avx512 {
		mask := K()
		MOVQ(I32(-1), scratch)
		BZHIQ(count, scratch, scratch)
		KMOVW(scratch.As32(), mask)
		return mask
	}
	mask, back := YMM(), GP64()
	MOVQ(count, back)
	NEGQ(back)
	LEAQ(maskTable, scratch)
	VMOVDQU(Mem{Base: scratch, Index: back, Scale: uint8(t.size), Disp: 64 + skip*t.size}, mask)
	return mask
}

// load reads a register; lanes outside a non-nil mask are not touched, and read as zero.
func (t target) load(from Mem, mask Register) VecVirtual {
	v := t.newRegister()
	t.loadInto(v, from, mask)
	return v
}

func (t target) loadInto(v Register, from Mem, mask Register) {
	switch {
	case mask == nil:
		t.move(from, v)
	case t.set == avx512:
		t.moveZeroing(from, mask, v)
	default:
		VMASKMOVPS(from, mask, v)
	}
}

func (t target) store(v Register, to Mem, mask Register) {
	switch {
	case mask == nil:
		t.move(v, to)
	case t.set == avx512:
		t.move(v, mask, to)
	default:
		VMASKMOVPS(v, mask, to)
	}
}

// argument is the stack slot of a parameter, which a function may also write.
func argument(name string) Mem {
	component, err := Param(name).Resolve()
	if err != nil {
		panic(err)
	}
	return component.Addr
}

func loadArgument(name string) GPVirtual {
	r := GP64()
	MOVQ(argument(name), r)
	return r
}

func clone(from Op) GPVirtual {
	r := GP64()
	MOVQ(from, r)
	return r
}
