// Package kernels holds the hot numerical loops: matrix products, the parts of
// convolutions, vector functions and a parallel-for. Matrices are row-major.
//
// Every element of a product is one chain of multiply-adds in order of k. So a
// row's result has the same bits whatever batch it is in and however many
// threads run, and on every path that has fused multiply-add.
//
// Nothing allocates in the steady state. Slices that are too short for their
// stated shape are a bug in the caller, and panic.
package kernels

// Float is an element type of the matrix products.
type Float interface{ float32 | float64 }

//go:generate go run -C _asm . -out ../kernels_amd64.s -stubs ../stubs_amd64.go -pkg kernels
//go:generate go run -C _asm ./neon ../kernels_arm64.s
