//go:build !purego

package kernels

import (
	"unsafe"

	"golang.org/x/sys/cpu"
)

// supportedPaths lists the fastest first.
func supportedPaths() []path {
	x := &cpu.X86
	switch {
	case !x.HasAVX2 || !x.HasFMA || !x.HasBMI1:
		return []path{portable}
	case x.HasAVX512F && x.HasAVX512DQ && x.HasAVX512VL && x.HasBMI2:
		return []path{avx512, avx2, portable}
	}
	return []path{avx2, portable}
}

// pick returns the form of a kernel for the active path.
func pick[F any](forAVX512, forAVX2 F) F {
	if useAVX512 {
		return forAVX512
	}
	return forAVX2
}

func (b *block[T]) run() {
	if usePortable {
		b.runPortable()
		return
	}
	size, relu := sizeOf[T](), 0
	if b.relu {
		relu = 1
	}
	kernel := pick(blockF32AVX512, blockF32AVX2)
	if size == 8 {
		kernel = pick(blockF64AVX512, blockF64AVX2)
	}
	kernel(address(b.a), address(b.b), address(b.c), address(b.bias), address(b.residual), address(b.terms),
		b.m, b.n, b.k, b.aRow*size, b.aCol*size, b.bRow*size, b.bPanel*size, b.cRow*size, b.ahead, b.aheadStep, relu)
}

// transposeStrips transposes the top left of src, and returns the size of that part.
func transposeStrips[T Float](m, n int, src []T, lds int, dst []T, ldd int) (rows, columns int) {
	size := sizeOf[T]()
	strip, steps := 32/size, n*size/16
	if usePortable || steps == 0 {
		return 0, 0
	}
	for ; rows+strip <= m; rows += strip {
		if size == 4 {
			transposeF32AVX2(address(dst[rows:]), address(src[rows*lds:]), ldd*size, lds*size, steps)
		} else {
			transposeF64AVX2(address(dst[rows:]), address(src[rows*lds:]), ldd*size, lds*size, steps)
		}
	}
	return rows, steps * 16 / size
}

func as[U, T Float](s []T) *U { return (*U)(unsafe.Pointer(unsafe.SliceData(s))) }

func first(s []float32) *float32 { return unsafe.SliceData(s) }

func dot[T Float](x, y []T) T {
	switch {
	case usePortable:
		return dotPortable(x, y)
	case sizeOf[T]() == 4:
		return T(pick(dotF32AVX512, dotF32AVX2)(as[float32](x), as[float32](y), len(x)))
	}
	return T(pick(dotF64AVX512, dotF64AVX2)(as[float64](x), as[float64](y), len(x)))
}

func axpy[T Float](alpha T, x, y []T) {
	switch {
	case usePortable:
		axpyPortable(alpha, x, y)
	case sizeOf[T]() == 4:
		pick(axpyF32AVX512, axpyF32AVX2)(as[float32](x), as[float32](y), len(x), float32(alpha))
	default:
		pick(axpyF64AVX512, axpyF64AVX2)(as[float64](x), as[float64](y), len(x), float64(alpha))
	}
}

func gelu(dst, src []float32) {
	if usePortable {
		geluPortable(dst, src)
		return
	}
	pick(geluF32AVX512, geluF32AVX2)(first(dst), first(src), len(src))
}

func geluGrad(grad, x []float32) {
	if usePortable {
		geluGradPortable(grad, x)
		return
	}
	pick(geluGradF32AVX512, geluGradF32AVX2)(first(grad), first(x), len(x))
}

func exp(dst, src []float32) {
	if usePortable {
		expPortable(dst, src)
		return
	}
	pick(expF32AVX512, expF32AVX2)(first(dst), first(src), len(src))
}

func softmax(m, n int, x []float32, ld int, scale float32) {
	if usePortable {
		softmaxPortable(m, n, x, ld, scale)
		return
	}
	pick(softmaxF32AVX512, softmaxF32AVX2)(first(x), m, n, ld, scale)
}

func layerNorm(dst, src, gain, bias []float32, epsilon float32) {
	if usePortable {
		layerNormPortable(dst, src, gain, bias, epsilon)
		return
	}
	pick(layerNormF32AVX512, layerNormF32AVX2)(first(dst), first(src), first(gain), first(bias), len(src), float32(len(src)), epsilon)
}

func max4(m, n int, dst []float32, ldd int, src *[4][]float32, lds int) {
	if usePortable {
		max4Portable(m, n, dst, ldd, src, lds)
		return
	}
	pick(max4F32AVX512, max4F32AVX2)(first(dst), first(src[0]), first(src[1]), first(src[2]), first(src[3]), m, n, 4*ldd, 4*lds)
}

func winogradIn(items, n int, dst, src Taps) {
	if usePortable {
		winogradInPortable(items, n, dst, src)
		return
	}
	pick(winogradInF32AVX512, winogradInF32AVX2)(first(dst.Data), first(src.Data), items, 4*n, 4*dst.Tap, 4*src.Tap, 4*dst.Item, 4*src.Item)
}

func winogradOut(dst, src []float32, srcTap int, bias []float32) {
	if usePortable {
		winogradOutPortable(dst, src, srcTap, bias)
		return
	}
	pick(winogradOutF32AVX512, winogradOutF32AVX2)(first(dst), first(src), first(bias), len(dst)/len(bias), 4*len(bias), 4*srcTap)
}

// peakRound runs multiply-adds alone, and returns how many float32 operations that was; 0 without assembly.
func peakRound(rounds int) int {
	if usePortable {
		return 0
	}
	pick(peakF32AVX512, peakF32AVX2)(rounds)
	return rounds * 12 * 2 * pick(16, 8)
}
