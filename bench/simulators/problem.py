"""What a problem is: an expensive function (HF), its cheap twin (LF), and the twin's price."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

Vector = NDArray[np.float64]
Simulator = Callable[[Vector], Vector]
TOLERANCE = 1e-3  # every constraint is relative to its limit


@dataclass(frozen=True, kw_only=True)
class Problem:
    hf: Simulator
    lf: Simulator
    lf_cost: float  # the ratio of processor times, from run.py --time
    x0: Vector
    lower: Vector
    upper: Vector
    best: float  # the least that any method has found, from any start
    budget: float = 1000
    # Only a noisy problem has these: its mean, and a way to seed its noise.
    mean: Simulator | None = None
    reseed: Callable[[int], None] | None = None

    def truth(self, x: Vector) -> Vector:
        return (self.mean or self.hf)(x)

    def value(self, outputs: Vector) -> float:
        """What is minimized, or infinity where the outputs are failed or infeasible."""
        raise NotImplementedError

    def start(self, number: int) -> Vector:
        """Start 0 is x0, and the others are drawn."""
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class Fit(Problem):
    """The outputs are residuals in units of their errors, or NaNs for a failed run."""

    # Shares of a parameter's size: the peers' forward differences, and the central ones behind the true errors.
    step: float = 1e-6
    wide_step: float = 3e-3

    def value(self, outputs: Vector) -> float:
        return float(outputs @ outputs) if np.isfinite(outputs).all() else np.inf

    def start(self, number: int) -> Vector:
        shares = np.random.default_rng(number).uniform(-0.1, 0.1, self.x0.size)
        moved = self.x0 + shares * (self.upper - self.lower)
        return self.x0 if number == 0 else np.where((self.lower < moved) & (moved < self.upper), moved, self.x0)


@dataclass(frozen=True, kw_only=True)
class Design(Problem):
    """The outputs are the objective and then the constraints, which hold at 0 or below."""

    constraints: int = 0
    marks: tuple[int, ...] = (10, 30, 100)  # the costs at which the gap is read
    scatter: float = 0.05  # how far a start lies from x0, towards a random point

    def value(self, outputs: Vector) -> float:
        is_feasible = np.isfinite(outputs).all() and (outputs[1:] <= TOLERANCE).all()
        return float(outputs[0]) if is_feasible else np.inf

    def start(self, number: int) -> Vector:
        drawn = np.random.default_rng(number).uniform(self.lower, self.upper)
        return self.x0 if number == 0 else self.x0 + self.scatter * (drawn - self.x0)


def vector(*parts: ArrayLike) -> Vector:
    return np.concatenate([np.ravel(part) for part in parts], dtype=float)


def residuals(model: Simulator, clean: Vector, sigma: Vector | float) -> Simulator:
    """The misfit of a model to measurements, which are the clean values with the same noise at every call."""
    measured = clean + sigma * np.random.default_rng(7).normal(size=clean.size)
    return lambda x: (model(x) - measured) / sigma


def remembered(function: Simulator, size: int = 500) -> Simulator:
    @functools.lru_cache(size)
    def by_bytes(key: bytes) -> Vector:
        return function(np.frombuffer(key).copy())

    return lambda x: by_bytes(np.asarray(x, float).tobytes()).copy()
