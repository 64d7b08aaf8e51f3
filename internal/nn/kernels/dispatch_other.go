//go:build !(amd64 || arm64) || purego

package kernels

func supportedPaths() []path { return []path{portable} }

func (b *block[T]) run() { b.runPortable() }
