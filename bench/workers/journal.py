"""Prints the size of the journal of a fit with 200 parameters, 4,000 outputs and a quick twin, and what its resume evaluates."""

import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

import bfml

Array = NDArray[np.float64]


def main() -> None:
    rng = np.random.default_rng(1)
    weights, calls = rng.normal(size=(4000, 200)) / 14, Counter[str]()
    data = np.tanh(weights @ rng.normal(size=200)) + rng.normal(0, 0.01, 4000)

    def expensive(x: Array) -> Array:
        calls["HF"] += 1
        return np.asarray(np.tanh(weights @ x) - data)

    def cheap(x: Array) -> Array:
        calls["LF"] += 1
        return np.asarray(np.arctan(weights @ x) * 0.85 - data)

    with tempfile.TemporaryDirectory() as out:
        for what in ("run", "resume"):
            calls.clear()
            result = bfml.least_squares(expensive, np.zeros(200), lf=cheap, lf_cost=0.01, out=out, resume=True)
            size = sum(path.stat().st_size for path in Path(out, "journal").iterdir())
            print(f"{what}: {calls['HF']} HF and {calls['LF']} LF calls, cost {result.cost:.8g}, {size / 1e6:.1f} MB")


if __name__ == "__main__":
    main()
