"""Times a batch of 50 attack points through bfml.problem, and the same from a solver in Go, in turns.

    python bench/python/problem.py [THREADS]

Run it in the checkout. On a busy machine take one thread, and read the fastest tenth.
"""

import os
import subprocess
import sys
import tempfile
import time

import numpy as np

import bfml

BATCH, BATCHES, ROUNDS = 50, 200, 5


def from_python(threads: int) -> list[float]:
    points, seconds = np.random.default_rng(1).normal(0, 0.001, (BATCH, 784)), []
    with bfml.problem("attack", image=0, budget=1e9, threads=threads) as problem:
        for _ in range(BATCHES):
            start = time.perf_counter()
            problem.hf(points)
            seconds.append(time.perf_counter() - start)
    return seconds


def from_go(program: str, threads: int) -> list[float]:
    return [float(line) for line in subprocess.check_output([program, f"-batches={BATCHES}", f"-threads={threads}"]).split()]


def main(threads: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["go", "build", "-o", program := os.path.join(folder, "batch"), "./bench/batch"], check=True)
        seconds = np.array([(from_python(threads), from_go(program, threads)) for _ in range(ROUNDS)])
    for name, share in (("median", 0.5), ("fastest tenth", 0.1)):
        python, go = 1e3 * np.quantile(seconds, share, axis=(0, 2))
        print(f"{name}: {python:.2f} ms from Python, {go:.2f} ms in Go, ratio {python / go:.2f}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 2)
