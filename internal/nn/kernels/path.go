package kernels

import (
	"fmt"
	"os"
	"slices"
	"strings"
)

// A path is a set of kernels for one kind of processor.
type path string

const (
	avx512   path = "avx512"
	avx2     path = "avx2"
	neon     path = "neon"
	portable path = "portable"
)

// pathVariable forces a path, for tests and measurements.
const pathVariable = "BFML_KERNEL"

var (
	activePath, errPath = choosePath(os.Getenv(pathVariable), supportedPaths())

	// Copies of activePath that are cheap to test in hot code.
	useAVX512, usePortable = activePath == avx512, activePath == portable
)

// Path names the kernels in use: avx512, avx2, neon or portable.
func Path() string { return string(activePath) }

// CheckPath returns an error if BFML_KERNEL names a path that cannot run here. The fastest path is then in use.
func CheckPath() error { return errPath }

func choosePath(wanted string, supported []path) (path, error) {
	if wanted == "" {
		return supported[0], nil
	}
	if p := path(strings.ToLower(wanted)); slices.Contains(supported, p) {
		return p, nil
	}
	return supported[0], fmt.Errorf("%s=%q cannot run here; this processor and build have %v", pathVariable, wanted, supported)
}

// tileRows is the height of the piece of C that a kernel keeps in registers.
const tileRows = 6

// panelWidth is the width of that piece, and of the panels that B is packed in.
func panelWidth[T Float]() int {
	if useAVX512 {
		return 256 / sizeOf[T]()
	}
	return 64 / sizeOf[T]()
}
