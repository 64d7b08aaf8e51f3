#!/bin/bash
# Checks what `go test` cannot on one machine: that the committed assembly is what the
# generators write, and that the other processors' paths pass. Needs Linux on amd64 and qemu-user.
# ARM64_GOFLAGS lets the arm64 tests reuse packages already compiled with those flags.
set -euo pipefail
cd "$(dirname "$0")"
generated=(kernels_amd64.s stubs_amd64.go kernels_arm64.s)
before=$(sha256sum "${generated[@]}")
go generate .
sha256sum --check --quiet <<<"$before"

BFML_KERNEL=portable go test -count=1 -short ../cnn ../graph ../onnx
BFML_KERNEL=avx2 go test -count=1 -short ../graph ../onnx
# An emulated Haswell stops at any AVX-512 instruction in the AVX2 kernels.
# Unlike a processor, QEMU faults on the masked-off lanes of a load: hence -skip.
go test -exec 'qemu-x86_64 -cpu Haswell-v4' . -short -skip StayInside -rapid.checks 20
GOARCH=arm64 GOFLAGS=${ARM64_GOFLAGS:-${GOFLAGS:-}} go test -exec qemu-aarch64 . ../cnn -short -rapid.checks 40
GOARCH=arm64 GOFLAGS=${ARM64_GOFLAGS:-${GOFLAGS:-}} go test -exec qemu-aarch64 ../onnx -short
