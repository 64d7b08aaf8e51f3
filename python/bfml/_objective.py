"""A user's function and constraints, as one function from a point to the numbers that the program reads."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ._constraints import Nonlinear
from ._link import Array
from ._numbers import as_numbers
from ._variables import present


@dataclass
class Objective:
    """It can be pickled if the user's functions can."""

    label: str
    fun: Callable[..., Any]
    args: tuple[object, ...] = ()
    kwargs: Mapping[str, object] = field(default_factory=dict)
    names: list[str] | None = None
    constraints: Sequence[Nonlinear] = ()
    # How many of fun's own numbers are equalities. They come last.
    equalities: int = 0

    def __post_init__(self) -> None:
        if not callable(self.fun):
            raise TypeError(f"{self.label} must be a function, not {self.fun!r}")

    def __call__(self, x: Array) -> float | Array:
        value = self.fun(present(x, self.names), *self.args, **self.kwargs)
        if isinstance(value, float) and not self.constraints:
            return value
        return self.complete(x, as_numbers(value, self.label).ravel())

    def on_batch(self, points: Array) -> Array:
        """Return fun's own numbers, with a row for each point."""
        values = as_numbers(self.fun(present(points, self.names), *self.args, **self.kwargs), self.label)
        values = np.atleast_1d(values)
        if len(values) != len(points):
            raise ValueError(
                f"{self.label} returned shape {values.shape} for points of shape {points.shape}: "
                "with vectorized=True it gets a point in each row, and returns a value or a row for each"
            )
        return values.reshape(len(points), -1)

    def complete(self, x: Array, own: Array) -> Array:
        """Add the constraints' numbers to fun's own."""
        if not self.constraints or not np.isfinite(own).any():
            return own
        inequalities, equalities = zip(*(constraint(x) for constraint in self.constraints), strict=True)
        split = own.size - self.equalities
        return np.concatenate([own[:split], *inequalities, own[split:], *equalities])
