#!/bin/bash
# Builds the release: archives, Python wheels, an sdist and their checksums. Usage: scripts/release.sh VERSION [FOLDER]
# It needs Go, zip, and a python3 with the package build.
# TARGETS, such as "linux/amd64 darwin/arm64", limits the platforms.
set -euo pipefail
version=${1:?usage: scripts/release.sh VERSION [FOLDER]}
if [[ ! $version =~ ^[A-Za-z0-9.+-]+$ ]]; then
	echo "a version is letters, digits, dots and dashes, such as v1.0.0" >&2
	exit 2
fi
mkdir -p "${2:-dist}"
out=$(cd "${2:-dist}" && pwd)
cd "$(dirname "$0")/.."
stage=$(mktemp -d)
trap 'rm -rf "$stage"' EXIT

archives=()
# python_package --wheel|--sdist builds that, and adds it to the release.
python_package() {
	BFML_VERSION=$version python3 -m build "$1" --outdir "$stage/python" . >"$stage/log" 2>&1 || { cat "$stage/log" >&2 && exit 1; }
	archives+=("$(ls "$stage/python")")
	mv "$stage/python"/* "$out"
}

python_package --sdist
read -ra targets <<<"${TARGETS:-linux/amd64 linux/arm64 darwin/amd64 darwin/arm64 windows/amd64 windows/arm64}"
for target in "${targets[@]}"; do
	os=${target%/*} arch=${target#*/}
	name=bfml-$version-$os-$arch
	mkdir "$stage/$name"
	CGO_ENABLED=0 GOOS=$os GOARCH=$arch go build -trimpath -ldflags "-s -w -X main.version=$version" -o "$stage/$name/" ./cmd/bfml
	BFML_WHEEL_TARGET=$target BFML_WHEEL_PROGRAM=$(echo "$stage/$name"/bfml*) python_package --wheel
	cp -R README.md LICENSE docs examples "$stage/$name"
	if [[ $os == windows ]]; then
		archives+=("$name.zip")
		rm -f "$out/$name.zip"
		(cd "$stage" && zip -qr "$out/$name.zip" "$name")
	else
		archives+=("$name.tar.gz")
		tar -czf "$out/$name.tar.gz" -C "$stage" "$name"
	fi
	rm -r "${stage:?}/$name"
done
cd "$out"
if command -v sha256sum >/dev/null; then sha256sum "${archives[@]}"; else shasum -a 256 "${archives[@]}"; fi | tee SHA256SUMS
