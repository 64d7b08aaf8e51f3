#!/bin/sh
# Wraps a simulator that works with files, as an objective for bfml minimize.
#
#   bfml minimize --hf "sh simulator.sh" --dim 3 --lower 0 --upper 2.5 --workers 4
set -eu

# Evaluations may run side by side, so each gets its own folder.
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
trap 'exit 1' TERM
tr ' ' '\n' >"$work/input.txt"

# Your simulator goes here. This one has its least drag at 1, 2, 3, ...
echo "solving in $work"
LC_ALL=C awk '{ drag += ($1 - NR)^2 } END { printf "drag = %.17g\n", drag }' "$work/input.txt" >"$work/output.txt"

# The last line printed is the value.
sed -n 's/^drag = //p' "$work/output.txt"
