#!/usr/bin/env bash
# Measures figures of docs/figures.md: by default at ℓ∞ 8/255, with a budget of 1,000.
#
#   bench/attacks/run.sh DATA OUT [cifar] [robust] [resnet50] [vit] [students] [fashion] [curves]
#
# DATA holds cifar10.npz, the cifar-*.onnx models, and imagenet/ with a folder for each class number.
# Runs resume from OUT. BFML names the binary, and IMAGES the photographs (default 0-23).
# FASHION is the folder of Fashion-MNIST.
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

# Distills three students of a model, and attacks with each. The arguments are a name, the radius, the images
# for scores and for labels, and the model's flags.
with_students() {
	local name=$1 eps=$2 student
	local -A images=([scores]=$3 [labels]=$4)
	shift 4
	for student in "1000 scores" "200 scores" "1000 labels"; do
		local queries=${student% *} answers=${student#* } file=$out/$name-${student/ /-}.safetensors
		[[ -f $file ]] || "${BFML:-bfml}" distill "$@" --student timm/resnet18.a1_in1k --queries "$queries" --answers "$answers" --out "$file"
		measure "$name-$queries-$answers" "$@" --eps "$eps" --images "${images[$answers]}" --lf-model "$file" --answers "$answers"
	done
	measure "$name-square" "$@" --eps "$eps" --images "${images[scores]}" --method square
	measure "$name-rays" "$@" --eps "$eps" --images "${images[labels]}" --method rays --answers labels
}

students() {
	local model=(--model "$data/cifar-resnet20.onnx" --data "$data/cifar10.npz")
	with_students students 8/255 all all "${model[@]}"
	measure students-learn "${model[@]}" --images all --lf-model "$out/students-200-scores.safetensors" --learn
}

fashion() {
	local clothes=(--data "${FASHION:-/usr/share/datasets/fashion-mnist}")
	[[ -f $out/fashion.safetensors ]] || "${BFML:-bfml}" train "${clothes[@]}" --out "$out/fashion.safetensors"
	with_students fashion 0.1 0-49 0-19 --model "$out/fashion.safetensors" "${clothes[@]}"
	measure fashion-wide --model "$out/fashion.safetensors" "${clothes[@]}" --images 0-49 --eps 0.1
}

# Four radii in one audit, and then one at a time. The arguments are a name, the radii and the other flags.
curve() {
	local name=$1 radii=$2 eps
	shift 2
	for eps in "$radii" ${radii//,/ }; do
		measure "$name-${eps//\//:}" "$@" --eps "$eps"
	done
}

curves() {
	curve curve-cifar 1/255,2/255,4/255,8/255 --model "$data/cifar-resnet20.onnx" --data "$data/cifar10.npz" --images 0-49 --method square
	curve curve-mnist 0.05,0.1,0.2,0.3 --images 0-49
}

mkdir -p "$out"
for part; do
	"$part"
done
