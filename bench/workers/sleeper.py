"""The objectives of clock.py, which sleep in place of computing. As a program it takes the problem's name."""

import itertools
import math
import os
import sys
import time
from collections.abc import Sequence

SECONDS, STRAGGLER_RATIO = 0.25, 15


def evaluate(x: Sequence[float], problem: str, straggles: bool, seconds: float = SECONDS) -> list[float]:
    time.sleep(seconds * (STRAGGLER_RATIO if straggles else 1))
    residuals = [10 * (b - a * a) for a, b in itertools.pairwise(x)] + [1 - a for a in x]
    return residuals if problem == "fit" else [math.fsum(r * r for r in residuals)]


if __name__ == "__main__":
    is_slow = os.environ["STRAGGLER"] == os.environ["BFML_WORKER"]
    for line in sys.stdin:
        print(*evaluate([float(v) for v in line.split()], sys.argv[1], is_slow), flush=True)
