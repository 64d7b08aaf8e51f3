#!/usr/bin/env bash
# Measures the figures of docs/attack.md for pretrained surrogates: ℓ∞ 8/255, a budget of 1,000.
#
#   bench/attacks/run.sh DATA OUT [cifar] [robust] [resnet50] [vit]
#
# DATA holds cifar10.npz, the cifar-*.onnx models, and imagenet/ with a folder for each class number.
# Runs resume from OUT. BFML names the binary, and IMAGES the photographs (default 0-23).
set -euo pipefail
data=$1 out=$2
shift 2
[[ $# -gt 0 ]] || set -- cifar robust resnet50 vit

measure() {
	local name=$1
	shift
	echo "== $name"
	"${BFML:-bfml}" attack --eps 8/255 --no-pixels --out "$out/$name" --resume "$@"
}

cifar() {
	local pair=(--model "$data/cifar-resnet20.onnx" --data "$data/cifar10.npz" --images all) surrogate=(--lf-model "$data/cifar-resnet32.onnx")
	measure cifar "${pair[@]}" "${surrogate[@]}" --method auto,square
	measure cifar-targeted "${pair[@]}" "${surrogate[@]}" --method auto,square --target 0
	measure cifar-labels "${pair[@]}" "${surrogate[@]}" --method auto,rays --answers labels
	measure cifar-alone "${pair[@]}" --lf-model none
	# With this normalization the surrogate is no better than chance.
	measure cifar-useless "${pair[@]}" "${surrogate[@]}" --lf-input-scale 255 --lf-mean 300
}

# The first 40 images hold the first 32 that the model gets right.
robust() {
	local model=(--model "$data/cifar-robust-2b.onnx" --mean "0.4914,0.4822,0.4465" --std "0.2471,0.2435,0.2616" --data "$data/cifar10.npz" --images 0-39)
	measure robust "${model[@]}" --lf-model none --method auto,square
	measure robust-pretrained "${model[@]}" --lf-model "$data/cifar-resnet32.onnx"
}

# Square Attack's authors use p = 0.05 on ImageNet.
photographs() {
	local model=(--model "$2" --data "$data/imagenet" --images "${IMAGES:-0-23}" --square-p 0.05)
	measure "$1" "${model[@]}" --lf-model timm/resnet18.a1_in1k
	measure "$1-square" "${model[@]}" --method square
}
resnet50() { photographs resnet50 timm/resnet50.a1_in1k; }
vit() { photographs vit google/vit-base-patch16-224; }

for part; do
	"$part"
done
