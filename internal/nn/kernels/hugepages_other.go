//go:build !linux

package kernels

func preferHugePages[T Float]([]T) {}
