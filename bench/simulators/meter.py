"""Counts what one run spends: calls of HF, plus the twin's price for each call of the twin."""

from typing import NamedTuple

import numpy as np
from problem import Problem, Simulator, Vector, remembered


class Spent(Exception):
    """Ends a peer whose budget has run out."""


class Answer(NamedTuple):
    x: Vector
    success: bool  # by the solver's own word
    stop: str = ""
    errors: Vector | None = None  # a fit's standard errors


class Meter:
    def __init__(self, problem: Problem, start: int, budget: float) -> None:
        self.budget, self.seed, self.x0 = budget, start + 1, problem.start(start)
        self.hf_calls = self.lf_calls = 0
        self._problem, self._lowest = problem, np.inf
        # The point that a peer would return if it were stopped, and the cost from which on it would.
        self.incumbents: list[tuple[float, Vector]] = [(0, self.x0)]
        if problem.reseed:
            problem.reseed(self.seed)

    @property
    def cost(self) -> float:
        return self.hf_calls + self._problem.lf_cost * self.lf_calls

    def hf(self, x: Vector) -> Vector:
        self._afford(1)
        self.hf_calls += 1
        outputs = self._problem.hf(x)
        value = self._problem.value(outputs)
        if value < self._lowest:
            self._lowest = value
            self.incumbents.append((self.cost, np.array(x)))
        return outputs

    def lf(self, x: Vector) -> Vector:
        self._afford(self._problem.lf_cost)
        self.lf_calls += 1
        return self._problem.lf(x)

    def _afford(self, price: float) -> None:
        if self.cost + price > self.budget + 1e-6:
            raise Spent

    def incumbent(self, cost: float) -> Vector:
        return next(x for since, x in reversed(self.incumbents) if since <= cost + 1e-6)

    # The peers work on the unit cube, and do not pay twice for a point.

    def to_cube(self, x: Vector) -> Vector:
        return (x - self._problem.lower) / (self._problem.upper - self._problem.lower)

    def from_cube(self, u: Vector) -> Vector:
        lower, upper = self._problem.lower, self._problem.upper
        return np.clip(lower + u * (upper - lower), lower, upper)

    def on_cube(self, function: Simulator) -> Simulator:
        return remembered(lambda u: function(self.from_cube(u)))
