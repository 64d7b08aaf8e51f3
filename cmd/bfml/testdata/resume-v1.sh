#!/bin/bash
# Writes resume-v1.zip. The arguments are a bfml built from commit 6430017, and this package's test binary.
# For each NAME the archive has the settings and journals of a run, NAME.args with its command line,
# NAME.before.json with the result as far as it was known, and NAME.json with the result of its resume.
set -euo pipefail
bfml=$(realpath "$1") tests=$(realpath "$2") archive=$(realpath "${0%.sh}.zip")
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
export BFML_OFFLINE=1 BFML_CACHE=$scratch/.cache
simulator() { echo "'$tests' '-test.run=^TestActingAsAnotherProgram$' simulator '$1'"; }
HF=$(simulator '{"Sleep":4000000}') LF=$(simulator '{"Shift":0.1}')
export HF LF

# expect NAME BUDGET ARGS... records what that bfml makes of the folder with a larger budget.
expect() {
	local name=$1 budget=$2
	shift 2
	find "$name" -type f ! -name settings.json ! -name '*.journal' -delete
	find "$name" -type d -empty -delete
	printf '%s\n' "$@" --budget "$budget" >"$name.args"
	cp -R "$name" copy
	"$bfml" "$@" --budget "$budget" --resume --out copy --json >"$name.json"
	rm -r copy
}

# finished NAME BUDGET LARGER ARGS... is a run that spent its budget.
finished() {
	"$bfml" "${@:4}" --budget "$2" --out "$1" --json >"$1.before.json"
	expect "$1" "${@:3}"
}

# torn takes the same, and leaves what a power cut would: journals that end within a batch and a line.
torn() {
	"$bfml" "${@:4}" --budget "$2" --out "$1" >/dev/null
	for journal in "$1"/journal/*; do
		local header size
		header=$(head -n 1 "$journal" | wc -c) size=$(wc -c <"$journal")
		truncate -s $((header + (size - header) * 2 / 3)) "$journal"
	done
	expect "$1" "${@:3}"
}

# stopped NAME SIGNAL RECORDS BUDGET ARGS... signals a run once its journal has that many records.
stopped() {
	"$bfml" "${@:5}" --budget $(($4 - 20)) --out "$1" --json >"$1.before.json" &
	until (($(cat "$1"/journal/auto* 2>/dev/null | wc -l) > $3)); do sleep 0.002; done
	kill -s "$2" $!
	wait $! || true
	[[ -s $1.before.json ]] || rm "$1.before.json"
	expect "$1" "${@:4}"
}

worst=(worst --dim 12 --hf-rank 8 --subspace 4 --method all)
wide=(worst --dim 80 --lf-rank 8 --method auto)
krr=(krr --data generated --rows 20 --nystrom 3 --subspace 4 --method all)
prompt=(prompt --model mini --data reviews --samples 2 --lf 1 --heldout 0 --max-tokens 8 --projection 6 --subspace 2 --method all)
attack=(attack --image 8 --subspace 4)
# shellcheck disable=SC2016
minimize=(minimize --hf 'eval "$HF"' --lf 'eval "$LF"' --persistent --workers 3)
# On some problems the gains of spsa follow the budget, which therefore cannot grow.
growing=auto,bf-ssd,hf-ssd,fs-ssd,vr-ssd,gs,gd,gd-ls,nag,cd,cd-ls

finished worst 50 100 "${worst[@]}"
torn worst-torn 50 100 "${worst[@]}"
finished worst-wide 200 320 "${wide[@]}"
torn worst-wide-torn 200 320 "${wide[@]}"
finished krr 50 90 "${krr[@]}"
torn krr-torn 50 90 "${krr[@]}"
finished prompt 20 35 "${prompt[@]}"
torn prompt-torn 20 35 "${prompt[@]}"
finished attack 14 24 "${attack[@]}" --method $growing
torn attack-torn 24 24 "${attack[@]}" --method all
finished attack-ball 12 24 "${attack[@]}" --eps 0.05 --method auto,square,bf-ssd
finished minimize 25 45 "${minimize[@]}" --lf-cost 0.1 --dim 5 --lower -1 --upper 0.9 --subspace 3 --method $growing
torn minimize-torn 25 25 "${minimize[@]}" --lf-cost 0.1 --dim 5 --subspace 3 --method all
finished minimize-timed 30 60 "${minimize[@]}" --dim 5 --subspace 3 --method gd,auto,bf-ssd
stopped minimize-wide-killed KILL 300 260 "${minimize[@]}" --lf-cost 0.02 --dim 72
stopped minimize-interrupted TERM 45 140 "${minimize[@]:0:3}" --persistent --workers 3 --dim 30

sed -Ei 's/,"(original|adversarial)":\[[^]]*\]//g' -- *.json
rm -f "$archive"
zip -qrXD9 "$archive" -- *
