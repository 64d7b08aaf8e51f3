"""Times a batch of 50 attack points through bfml.problem, and the same from a solver in Go, in turns.

Run it in the checkout. It prints processor time on one thread, which a busy machine changes little.
"""

import os
import statistics
import subprocess
import tempfile

import numpy as np

import bfml

BATCH, BATCHES, ROUNDS = 50, 300, 5


def processor_time() -> float:
    return sum(os.times()[:4])


def from_python(batches: int) -> float:
    points, start = np.random.default_rng(1).normal(0, 0.001, (BATCH, 784)), processor_time()
    with bfml.problem("attack", image=0, budget=1e9, threads=1) as problem:
        for _ in range(batches):
            problem.hf(points)
    return processor_time() - start


def from_go(program: str, batches: int) -> float:
    start = processor_time()
    subprocess.run([program, str(batches)], check=True)
    return processor_time() - start


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["go", "build", "-o", program := os.path.join(folder, "batch"), "./bench/batch"], check=True)
        # The runs without batches take off the start and the end.
        rounds = [(from_python(BATCHES) - from_python(0), from_go(program, BATCHES) - from_go(program, 0)) for _ in range(ROUNDS)]
    python, go = (1e3 * statistics.median(side) / BATCHES for side in zip(*rounds, strict=True))
    ratios = sorted(ours / theirs for ours, theirs in rounds)
    print(f"{python:.2f} ms from Python, {go:.2f} ms in Go; ratio {statistics.median(ratios):.2f} ({ratios[0]:.2f} to {ratios[-1]:.2f})")


if __name__ == "__main__":
    main()
