"""A chain of springs, as an objective for bfml minimize.

    bfml minimize --hf "python3 spring.py" --lf "python3 spring.py coarse" --persistent --dim 8

The loop serves one point or many, so it works with and without --persistent.
"""
import sys


def energy(x, coarse):
    """Nodes at positions x between walls at 0 and 1. The least energy is at even spacing."""
    nodes = [0.0, *x, 1.0]
    stretches = [right - left for left, right in zip(nodes, nodes[1:])]
    if coarse:  # linear springs
        return sum(s**2 for s in stretches)
    return sum(s**2 + s**4 for s in stretches)


for line in sys.stdin:
    point = [float(word) for word in line.split()]
    print(energy(point, coarse="coarse" in sys.argv), flush=True)
