package kernels

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// preferHugePages spares the page faults of a large new array, which are most of a model's loading time.
func preferHugePages[T Float](s []T) {
	const hugePage = 2 << 20
	memory := unsafe.Slice(address(s), len(s)*sizeOf[T]())
	skip := int(-uintptr(unsafe.Pointer(address(s))) % hugePage)
	if whole := (len(memory) - skip) / hugePage * hugePage; whole > 0 {
		_ = unix.Madvise(memory[skip:skip+whole], unix.MADV_HUGEPAGE) // only a hint
	}
}
