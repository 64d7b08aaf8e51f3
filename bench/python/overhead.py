"""Measures what the package, the link and the method together add to each evaluation."""

import statistics
import tempfile
import time
from typing import Any

import numpy as np

import bfml

DIM, BUDGET, REPEATS = 100, 20_000, 3
WEIGHTS = np.logspace(0, 4, DIM)


def microseconds_added(**options: Any) -> float:
    """Time a whole call, the program's start included, less the time within the function."""
    within = 0.0

    def fun(x: np.ndarray) -> Any:
        nonlocal within
        start = time.perf_counter()
        value = (x - 1) ** 2 @ WEIGHTS
        within += time.perf_counter() - start
        return value

    start = time.perf_counter()
    result = bfml.minimize(fun, np.zeros(DIM), budget=BUDGET, progress=False, **options)
    return 1e6 * (time.perf_counter() - start - within) / result.nfev


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        cases: dict[str, dict[str, Any]] = {
            "auto": {},
            "auto, vectorized": {"vectorized": True},
            "auto, with out": {"out": folder, "overwrite": True},
            "spsa, two or three points at a time": {"method": "spsa", "step": 1e-7},
        }
        for name, options in cases.items():
            print(f"{name}: {statistics.median(microseconds_added(**options) for _ in range(REPEATS)):.0f} µs")
        start = time.perf_counter()
        bfml.minimize(np.sum, [0], budget=1)
        print(f"a call with one evaluation: {1e3 * (time.perf_counter() - start):.0f} ms")


if __name__ == "__main__":
    main()
