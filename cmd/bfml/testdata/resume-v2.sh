#!/bin/bash
# Writes resume-v2.zip. The argument is a bfml built from commit 03b8ee8. Each folder in the archive is where an unfinished
# run was made: its programs and files, its command line in args, the points that HF answered in points, and the run in run/.
set -euo pipefail
bfml=$(realpath "$1") archive=$(realpath "${0%.sh}.zip")
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

# unfinished NAME FAULT CALLS FORMULA ARGS... is a run whose HF meets the fault after so many calls. The formula is awk's.
unfinished() (
	mkdir "$1" && cd "$1"
	printf 'name,start,lower,upper,scale\na,2,0.01,100,log\nb,3,0.5,,\nc,4,0.5,,\n' >variables.csv
	printf 't,value\n0,4\n1,2.8195919791379\n2,2.1036383235143\n3,1.6693904804453\n4,1.4060058497098\n' >data.csv
	echo "awk -v OFMT=%.17g -v bias=\${1:-0} '{ a = \$1 + bias; b = \$2; c = \$3; $4 }'" >model.sh
	echo "read x; if [ -e fault ] && [ \$(wc -l <points) -ge $3 ]; then $2; exit 1; fi; echo \$x >>points; echo \$x | sh model.sh" >hf.sh
	printf '%s\n' minimize --hf "sh hf.sh" --variables variables.csv --budget 400 --out run "${@:5}" >args
	touch fault points
	mapfile -t args <args
	"$bfml" "${args[@]}" >/dev/null 2>&1 &
	echo $! >fault
	wait $! || true
	rm -rf fault run/report* run/.bfml*
)

kill='kill -9 $(cat fault)'
fit='for (t = 0; t < 5; t++) printf "%.17g ", a * exp(-t / b) + c; print ""'
unfinished auto-killed "$kill" 20 'print (a - 3)^2 + (b - 2)^2 + (c - 1)^2 + (a - b - c)^4' --lf "sh model.sh 0.1" --lf-cost 0.1
unfinished auto-fit-killed "$kill" 9 "$fit" --observed data.csv
unfinished trust-killed "$kill" 4 "$fit" --observed data.csv --method trust --lf "sh model.sh 0.1" --lf-cost 0.1
unfinished trust-outage true 6 'print a + (b - 2)^2 + (c - 1)^2, 3 - a' --constraints 1 --method trust
rm -f "$archive"
python3 -m zipfile -c "$archive" ./*
