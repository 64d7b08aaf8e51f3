"""Attacks a LightGBM model of California housing with bfml and with ART's black-box attacks.

    python bench/attacks/table.py CSV [ROWS]

CSV has scikit-learn's eight features and the target. This needs lightgbm, pandas and adversarial-robustness-toolbox.
Six columns may move by a quarter of their interquartile range, and the location is fixed. An attack is stopped at its
first query that flips within those radii, or at 1,000. ART sees the six columns in units of their radii, and is run
both with its queries clipped to the radii and without, over a few settings.
"""

import contextlib
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import lightgbm
import numpy as np
import pandas as pd
from art.attacks.evasion import BoundaryAttack, HopSkipJump, ZooAttack
from art.estimators.classification import BlackBoxClassifier
from numpy.typing import NDArray

import bfml

Array = NDArray[np.float64]
BUDGET, FREE = 1000, 6

table = pd.read_csv(sys.argv[1]).sample(frac=1, random_state=0).to_numpy()
x, y = table[:, :8], (table[:, 8] > 1.8).astype(int)
trees = lightgbm.LGBMClassifier(n_jobs=1, verbose=-1).fit(x[:10000], y[:10000]).booster_
radius = 0.25 * np.subtract(*np.percentile(x, [75, 25], 0)) * (np.arange(8) < FREE)


def model(rows: Array) -> Array:
    p = np.asarray(trees.predict(rows, num_threads=1))
    return np.column_stack([1 - p, p])


count = int(sys.argv[2]) if sys.argv[2:] else 100
rows, labels = x[10000 : 10000 + count], y[10000 : 10000 + count]
right = model(rows).argmax(axis=1) == labels
rows, labels = rows[right], labels[right]


class Done(Exception):
    """The attack has succeeded or spent its budget."""


def run_art(make: Callable[[Any], Any], reach: float, row: Array, label: int) -> tuple[bool, int]:
    """Return whether the row flipped, and after how many distinct queries."""
    seen, flipped, calls = {np.zeros(FREE).tobytes()}, False, 0

    def predict(moves: Array) -> Array:
        nonlocal flipped, calls
        moves, calls = moves.astype(float), calls + len(moves)
        answers = model(row + np.pad(moves, ((0, 0), (0, 8 - FREE))) * radius)
        for move, answer in zip(moves, answers, strict=True):
            seen.add(move.tobytes())
            flipped = bool(answer.argmax() != label and np.abs(move).max() <= 1)
            if flipped or len(seen) >= BUDGET or calls > 5 * BUDGET:
                raise Done
        return answers

    with contextlib.suppress(Done):
        make(BlackBoxClassifier(predict, (FREE,), 2, clip_values=(-reach, reach))).generate(np.zeros((1, FREE)))
    return flipped, len(seen)


def show(name: str, flipped: NDArray[np.bool_], queries: NDArray[np.int64]) -> None:
    mean = queries[flipped].mean() if flipped.any() else np.nan
    print(f"{name:36} {flipped.sum():3} of {len(rows)}, mean {mean:6.1f} queries to a flip, {queries.sum()} in all")


for answers in ("scores", "labels"):
    result = bfml.attack(model, rows, labels, radius, table=True, answers=answers, budget=BUDGET, progress=False)
    show(f"bfml, {answers}", result.success, result.queries)

zoo = partial(ZooAttack, max_iter=100, binary_search_steps=5, initial_const=100, nb_parallel=FREE, verbose=False)
zoo = partial(zoo, use_resize=False, use_importance=False)
hop = partial(HopSkipJump, norm=np.inf, init_eval=10, max_eval=50, verbose=False)
peers = {
    "HopSkipJump, clipped": (partial(hop, init_size=BUDGET), 1),
    "HopSkipJump, within 4 radii": (hop, 4),
    "HopSkipJump, within 16 radii": (hop, 16),
    "Boundary, within 4 radii": (partial(BoundaryAttack, targeted=False, verbose=False), 4),
    "ZOO, clipped, steps of 0.3": (partial(zoo, learning_rate=0.3, variable_h=0.3), 1),
    "ZOO, clipped, steps of 1": (partial(zoo, learning_rate=1.0, variable_h=1.0), 1),
}
for name, (make, reach) in peers.items():
    np.random.seed(0)  # ART draws from the global generator.
    flipped, queries = zip(*(run_art(make, reach, *case) for case in zip(rows, labels, strict=True)), strict=True)
    show(name, np.array(flipped), np.array(queries))
