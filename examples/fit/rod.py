"""A fit: the conductivities of the 20 segments of a rod, from its temperatures in two experiments.

    python3 rod.py measure > measured.txt
    bfml minimize --hf "python3 rod.py" --lf "python3 rod.py coarse" --lf-cost 0.005 --persistent \
        --dim 20 --x0 1 --lower 0.05 --observed measured.txt --budget 10

The fine model has eight cells for each segment and radiates. The coarse one has one cell, and only convects.
"""

import math
import random
import sys
from itertools import pairwise

SEGMENTS = 20


def heated_at_the_left(conductivity: list[float], coarse: bool) -> list[float]:
    """The temperature of each segment, with the right end held at 0."""
    split = 1 if coarse else 8
    cells = [k for k in conductivity for _ in range(split)]
    n = len(cells)
    links = [2 * n * a * b / (a + b) for a, b in pairwise(cells)] + [2 * n * cells[-1]]
    t = [0.0] * n
    for _ in range(1 if coarse else 30):
        # Sweep right for the heat that arrives and the loss behind each cell, then left for the temperatures.
        arriving, behind, rows = 1.0, 0.0, []
        for link, guess in zip(links, t):
            behind += (1 if coarse else 1 + 0.8 * guess**3) / n
            rows.append((arriving, link, link + behind))
            arriving, behind = arriving * link / (link + behind), behind * link / (link + behind)
        right = 0.0
        for i, (arriving, link, total) in reversed(list(enumerate(rows))):
            t[i] = right = (arriving + link * right) / total
    return [sum(t[i : i + split]) / split for i in range(0, n, split)]


def temperatures(conductivity: list[float], coarse: bool) -> list[float]:
    return heated_at_the_left(conductivity, coarse) + heated_at_the_left(conductivity[::-1], coarse)


if "measure" in sys.argv:
    noise = random.Random(1)
    truth = [1 + 0.6 * math.sin(i / 2.5) for i in range(SEGMENTS)]
    print(*(f"{t + noise.gauss(0, 3e-4):.5f}" for t in temperatures(truth, coarse=False)), sep="\n")
else:
    for line in sys.stdin:
        print(*temperatures([float(word) for word in line.split()], "coarse" in sys.argv), flush=True)
