package kernels

import (
	"sync"
	"unsafe"
)

const cacheLine = 64

// A FreeList lends scratch values to concurrent callers. Unlike sync.Pool it
// never drops one, so a steady state allocates nothing. The zero value is ready.
type FreeList[T any] struct {
	mu   sync.Mutex
	free []*T
}

// Get returns a value that was Put before, or else a new zero value.
func (f *FreeList[T]) Get() *T {
	f.mu.Lock()
	defer f.mu.Unlock()
	last := len(f.free) - 1
	if last < 0 {
		return new(T)
	}
	v := f.free[last]
	f.free = f.free[:last]
	return v
}

// Put gives v back.
func (f *FreeList[T]) Put(v *T) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.free = append(f.free, v)
}

// Aligned returns n zeros that start on a cache line, where vector code is fastest.
func Aligned[T Float](n int) []T {
	s := make([]T, n+cacheLine/sizeOf[T]())
	preferHugePages(s)
	skip := int(-uintptr(unsafe.Pointer(&s[0]))%cacheLine) / sizeOf[T]()
	return s[skip : skip+n : skip+n]
}

// Grow returns s with length n, or a new Aligned slice where s is too small. The content is undefined.
func Grow[T Float](s []T, n int) []T {
	if cap(s) >= n {
		return s[:n]
	}
	return Aligned[T](n)
}

func sizeOf[T Float]() int {
	var zero T
	return int(unsafe.Sizeof(zero))
}

func ceilDiv(a, b int) int { return (a + b - 1) / b }
