"""Counts the rounds in which 32 workers would do fits and designs: bfml with batch 1 and 32, and SciPy with parallel differences.

A round is one wait for HF. The twin's batches are counted apart.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.optimize
from numpy.typing import NDArray

import bfml

WORKERS, TWIN_PRICE = 32, 0.02
Array = NDArray[np.float64]


@dataclass
class Problem:
    name: str
    # It takes the point and how far it is off: 0 for HF. A design returns its value and then its constraints.
    model: Callable[[Array, float], Array]
    x0: Array
    constraints: int = 0
    lower: float = -math.inf


def peaks(count: int) -> Problem:
    t, centres = np.linspace(0, count + 1, 30 * count), np.arange(1.0, count + 1)

    def curve(x: Array, off: float) -> Array:
        height, centre, width = x.reshape(3, -1, 1)
        return np.asarray((height * np.exp(-(np.abs((t - centre) / width) ** (2 + off)))).sum(axis=0))

    truth = np.concatenate([1 + 0.5 * np.sin(centres), centres + 0.1 * np.cos(centres), np.full(count, 0.25)])
    data = curve(truth, 0) + np.random.default_rng(count).normal(0, 0.01, t.size)
    start = np.concatenate([np.ones(count), centres, np.full(count, 0.4)])
    return Problem(f"{count} peaks", lambda x, off: curve(x, off) - data, start)


def conduction(cells: int) -> Problem:
    def temperatures(x: Array, off: float) -> Array:
        fine = np.exp(-np.repeat(x, 4))
        flux = np.linspace(1, 2, fine.size) ** (1 + off)
        return np.cumsum(flux * fine) / fine.size

    data = temperatures(np.sin(np.arange(cells)), 0) + np.random.default_rng(cells).normal(0, 1e-4, 4 * cells)
    return Problem(f"rod of {cells} cells", lambda x, off: temperatures(x, off) - data, np.zeros(cells))


def valley(size: int) -> Problem:
    def residuals(x: Array, off: float) -> Array:
        return np.concatenate([10 * (x[1:] - (1 + off) * x[:-1] ** 2), 1 - x])

    return Problem(f"valley in {size}", residuals, np.full(size, -0.5))


def beam(segments: int) -> Problem:
    arm = np.arange(segments, 0, -1) / segments

    def numbers(x: Array, off: float) -> Array:
        load = 1 + (0.1 - off) * x.mean()
        stress, deflection = load * arm / x**2 / 2, load * np.mean(arm**2 / x**3)
        return np.concatenate([[x.mean(), deflection - 1], stress - 1])

    return Problem(f"beam of {segments}", numbers, np.ones(segments), segments + 1, 0.05)


def ball(size: int) -> Problem:
    weights = np.linspace(1, 4, size)

    def numbers(x: Array, off: float) -> Array:
        return np.array([weights @ np.cosh(x - 1 - off), (1 + off) * x @ x - size / 4])

    return Problem(f"ball in {size}", numbers, np.zeros(size), 1)


class Counted:
    """A model that takes batches, and counts their rounds."""

    def __init__(self, problem: Problem, off: float) -> None:
        self._problem, self._off, self.rounds = problem, off, 0
        self._known: dict[bytes, Array] = {}

    def __call__(self, points: Iterable[Array]) -> list[Array]:
        values = [self._problem.model(x, self._off) for x in points]
        self.rounds += math.ceil(len(values) / WORKERS)
        return values

    def remembered(self, points: Iterable[Array]) -> list[Array]:
        """SciPy asks for a design's value and its constraints apart, and pays here for one run of both."""
        new = {x.tobytes(): x for x in points if x.tobytes() not in self._known}
        self._known.update(zip(new, self(new.values()), strict=True))
        return [self._known[x.tobytes()] for x in points]


def with_bfml(problem: Problem, batch: int, twin: bool) -> tuple[int, int, float]:
    hf, lf = Counted(problem, 0), Counted(problem, 0.1)
    options: dict[str, Any] = {"inequalities": problem.constraints} if problem.constraints else {"combine": "squares"}
    options |= {"lf": lf, "lf_cost": TWIN_PRICE} if twin else {}
    bounds = [(problem.lower, None)] * problem.x0.size
    result = bfml.minimize(hf, problem.x0, bounds=bounds, vectorized=True, batch=batch, budget=20000, **options)
    return hf.rounds, lf.rounds, result.fun


def with_scipy(problem: Problem) -> tuple[int, float]:
    hf = Counted(problem, 0)

    def at(x: Array) -> Array:
        return hf.remembered([x])[0]

    def slopes(x: Array) -> Array:
        steps = 1.5e-8 * np.maximum(np.abs(x), 1)
        here, *moved = hf.remembered([x, *(x + np.diag(steps))])
        return np.asarray((np.array(moved) - here).T / steps)

    if not problem.constraints:
        value = 2 * scipy.optimize.least_squares(at, problem.x0, slopes).cost
    else:
        value = scipy.optimize.minimize(
            lambda x: at(x)[0],
            problem.x0,
            jac=lambda x: slopes(x)[0].copy(),
            method="SLSQP",
            bounds=[(problem.lower, None)] * problem.x0.size,
            constraints={"type": "ineq", "fun": lambda x: -at(x)[1:], "jac": lambda x: -slopes(x)[1:]},
        ).fun
    return hf.rounds, value


def main() -> None:
    print("problem, twin: rounds of HF (of the twin) with batch 1, with batch 32, of SciPy; their values")
    ratios: dict[bool, list[tuple[float, float]]] = {False: [], True: []}
    for problem in (peaks(2), peaks(6), conduction(10), conduction(40), valley(8), beam(6), beam(20), ball(12)):
        peer, peer_value = with_scipy(problem)
        for twin in (False, True):
            (one, one_lf, one_value), (many, many_lf, value) = (with_bfml(problem, n, twin) for n in (1, WORKERS))
            ratios[twin].append((many / one, many / peer))
            rounds = f"{one:4} ({one_lf:3}) {many:4} ({many_lf:3}) {peer:4}"
            print(f"{problem.name:16} {twin!s:5} {rounds}   {one_value:.7g} {value:.7g} {peer_value:.7g}")
    for twin, pairs in ratios.items():
        of_one, of_peer = np.exp(np.log(pairs).mean(axis=0))
        behind = sum(ratio > 1 for _, ratio in pairs)
        print(
            f"twin {twin}: {of_one:.2f} of batch 1, {of_peer:.2f} of SciPy, and behind it on {behind} of {len(pairs)}"
        )


if __name__ == "__main__":
    main()
