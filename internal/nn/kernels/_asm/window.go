package main

import (
	"fmt"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

// genWindow emits the kernel of depthwise convolutions or, without weights, that of max pooling.
func (t target) genWindow(name string, weighted bool) {
	t.function(name, "func(dst, src, weights, start *float32, terms *byte, pixels, n, taps, dstPixel, srcPixel int, floor float32)",
		"See Window. Distances are in bytes.")
	step, threeSteps := loadArgument("srcPixel"), GP64()
	LEAQ(Mem{Base: step, Index: step, Scale: 2}, threeSteps)
	for _, pixels := range []int{4, 3, 2, 1} {
		label := func(part string) string { return fmt.Sprint(part, pixels) }
		Label(label("pixels"))
		CMPQ(argument("pixels"), Imm(uint64(pixels)))
		JL(LabelRef(label("fewer")))
		variant := 0
		t.each(label("channels"), loadArgument("n"), func(p position) {
			variant++
			loop, done := label(fmt.Sprint("tap", variant, "of")), label(fmt.Sprint("store", variant, "of"))
			sums := []vector{p.read(loadArgument("start"))}
			for len(sums) < pixels {
				sums = append(sums, t.copyOf(sums[0]))
			}
			terms, taps, src, weights := loadArgument("terms"), loadArgument("taps"), loadArgument("src"), loadArgument("weights")
			LEAQ(Mem{Base: src, Index: p.index, Scale: 4}, src)
			TESTQ(taps, taps)
			JZ(LabelRef(done))
			Label(loop)
			at, row := GP64(), GP64()
			MOVLQZX(Mem{Base: terms}, at)
			ADDQ(src, at)
			if weighted {
				MOVLQZX(Mem{Base: terms, Disp: 4}, row)
				ADDQ(weights, row)
			}
			inputs := []Mem{{Base: at}, {Base: at, Index: step, Scale: 1}, {Base: at, Index: step, Scale: 2}, {Base: at, Index: threeSteps, Scale: 1}}
			for part := range sums[0] {
				address, mask := p.address(row, part)
				var weight Register
				if weighted {
					weight = t.load(address, mask)
				}
				for i, sum := range sums {
					var x Op = inputs[i].Offset(part * t.set.vectorBytes)
					if mask != nil {
						x = t.load(x.(Mem), mask)
					}
					if weighted {
						VFMADD231PS(x, weight, sum[part])
					} else {
						VMAXPS(x, sum[part], sum[part])
					}
				}
			}
			ADDQ(Imm(8), terms)
			DECQ(taps)
			JNZ(LabelRef(loop))
			Label(done)
			dst, floor := loadArgument("dst"), t.splat(argument("floor"))
			for _, sum := range sums {
				p.write(dst, update(VMAXPS, sum, floor, sum))
				ADDQ(argument("dstPixel"), dst)
			}
		})
		for _, pointer := range []string{"dst", "src"} {
			distance := loadArgument(pointer + "Pixel")
			IMUL3Q(Imm(uint64(pixels)), distance, distance)
			ADDQ(distance, argument(pointer))
		}
		SUBQ(Imm(uint64(pixels)), argument("pixels"))
		JMP(LabelRef(label("pixels")))
		Label(label("fewer"))
	}
	finish()
}
