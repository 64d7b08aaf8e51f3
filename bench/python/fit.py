"""Times a whole call of curve_fit with 3 parameters and 100 points, with the program's start."""

import resource
import time

import numpy as np

import bfml

CALLS = 40


def decay(t: np.ndarray, size: float, rate: float, floor: float) -> np.ndarray:
    return size * np.exp(-rate * t) + floor


def clocks() -> np.ndarray:
    """The time of day, and the processor time of this process and its ended children."""
    usage = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return np.array([time.perf_counter(), sum(part.ru_utime + part.ru_stime for part in usage)])


def main() -> None:
    t = np.linspace(0, 4, 100)
    y = decay(t, 2.5, 1.3, 0.5) + np.random.default_rng(1).normal(0, 0.1, t.size)
    times = []
    for _ in range(CALLS):
        start = clocks()
        bfml.curve_fit(decay, t, y)
        times.append(1e3 * (clocks() - start))
    elapsed, processor = np.median(times, axis=0)
    print(f"median of {CALLS}: {elapsed:.0f} ms elapsed, {processor:.0f} ms of processor time")


if __name__ == "__main__":
    main()
