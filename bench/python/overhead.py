"""Measures what the package, the link and the method together spend on each evaluation."""

import os
import tempfile
import time
from typing import Any

import numpy as np

import bfml

DIM, BUDGET, REPEATS = 100, 20_000, 3
WEIGHTS = np.logspace(0, 4, DIM)


def fun(x: np.ndarray) -> Any:
    return (x - 1) ** 2 @ WEIGHTS


def clocks() -> np.ndarray:
    """The time of day, and the processor time of this process and its ended children."""
    return np.array([time.perf_counter(), sum(os.times()[:4])])


def microseconds(**options: Any) -> np.ndarray:
    """Time a whole call, with the program's start and the function's own few microseconds."""
    start = clocks()
    result = bfml.minimize(fun, np.zeros(DIM), budget=BUDGET, progress=False, **options)
    return 1e6 * (clocks() - start) / int(result.nfev)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        cases: dict[str, dict[str, Any]] = {
            "auto": {},
            "auto, vectorized": {"vectorized": True},
            "auto, with out": {"out": folder, "overwrite": True},
            "spsa, a few points at a time": {"method": "spsa", "step": 1e-7},
        }
        for name, options in cases.items():
            elapsed, processor = np.median([microseconds(**options) for _ in range(REPEATS)], axis=0)
            print(f"{name}: {elapsed:.0f} µs elapsed, {processor:.0f} µs of processor time")


if __name__ == "__main__":
    main()
