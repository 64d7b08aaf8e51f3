"""A user's function and constraints, as one function from a point to the numbers that the program reads."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ._constraints import Nonlinear
from ._link import Array
from ._numbers import as_numbers
from ._scipy import warn
from ._variables import Form

_REMEMBERED_SLOPES = 16


@dataclass
class Objective:
    """It can be pickled if the user's functions can. A point may have one number more than the form: its seed."""

    label: str
    fun: Callable[..., Any]
    form: Form
    args: tuple[object, ...] = ()
    kwargs: Mapping[str, object] = field(default_factory=dict)
    constraints: Sequence[Nonlinear] = ()
    # How many of fun's own numbers are equalities. They come last.
    equalities: int = 0
    # How many numbers fun must return, where jac_sparsity says so.
    count: int | None = None
    # Turns what fun returns into its own numbers. Residuals may be complex or masked.
    read: Callable[[Any, str], Array] = as_numbers
    complex_allowed: bool = False
    # fun returns its slopes after its value.
    paired: bool = False
    vectorized: bool = False

    def __post_init__(self) -> None:
        if not callable(self.fun):
            raise TypeError(f"{self.label} must be a function, not {self.fun!r}")
        self._slopes: deque[tuple[Array, object]] = deque(maxlen=_REMEMBERED_SLOPES)
        self.calls_for_slopes = 0

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_slopes": deque(maxlen=0)}

    def call(self, fun: Callable[..., Any], x: Array) -> Any:
        """Call a function as fun is called, at a point or a batch."""
        size = self.form.size
        if x.shape[-1] == size:
            return fun(self.form.present(x), *self.args, **self.kwargs)
        seed = int(x[size]) if x.ndim == 1 else x[:, size].astype(int)
        return fun(self.form.present(x[..., :size]), *self.args, **self.kwargs, seed=seed)

    def _value(self, x: Array) -> Any:
        value = self.call(self.fun, x)
        if not self.paired:
            return value
        if not isinstance(value, Sequence) or len(value) != 2:
            raise TypeError(f"{self.label} must return its value and its slopes, since it was said to give both")
        value, slopes = value
        if slopes is None:
            warn(f"{self.label} returned None as its gradient, so bfml takes differences", RuntimeWarning)
        slopes = slopes.detach().clone() if hasattr(slopes, "detach") else deepcopy(slopes)
        if x.ndim == 1:
            self._slopes.append((x, slopes))
        else:
            self._slopes.extend((row, None if slopes is None else slopes[i]) for i, row in enumerate(x))
        return value

    def recall_slopes(self, x: Array) -> object:
        """Return those that fun gave at x. It is called again if that was long ago or in another process."""
        for point, slopes in reversed(self._slopes):
            if np.array_equal(point, x):
                return slopes
        self.calls_for_slopes += 1
        self._value(x[None] if self.vectorized else x)
        return self._slopes[-1][1]

    def __call__(self, x: Array) -> float | Array:
        value = self._value(x)
        if isinstance(value, float) and not self.constraints and self.read is as_numbers:
            return value
        return self.complete(x, self.read(value, self.label).ravel())

    def on_batch(self, points: Array) -> Array:
        """Return fun's own numbers, with a row for each point."""
        values = self._value(points)
        if np.ndim(values) == 0 or len(values) != len(points):
            if np.ndim(values) == 0 and len(points) == 1:
                return self.read(values, self.label).reshape(1, -1)
            raise ValueError(
                f"{self.label} returned shape {np.shape(values)} for points of shape {points.shape}: "
                "with vectorized=True it gets a point in each row, and returns a value or a row for each"
            )
        return self.read(values, self.label).reshape(len(points), -1)

    def complete(self, x: Array, own: Array) -> Array:
        """Add the constraints' numbers to fun's own."""
        if self.count not in (None, own.size) and np.isfinite(own).any():
            raise ValueError(f"jac_sparsity has {self.count} rows, and {self.label} returned {own.size} numbers")
        if not self.constraints or not np.isfinite(own).any():
            return own
        return self.join(own, [constraint(x[: self.form.size]) for constraint in self.constraints])

    def join(self, own: Array, constraints: Sequence[tuple[Array, Array]]) -> Array:
        """Put fun's own numbers or rows, and each constraint's inequalities and equalities, in the program's order."""
        split = len(own) - self.equalities
        inequalities, equalities = ([pair[side] for pair in constraints] for side in (0, 1))
        return np.concatenate([own[:split], *inequalities, own[split:], *equalities])
