"""Starting points, names and bounds."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds

from ._link import Array, Json, encode


@dataclass(frozen=True)
class Variable:
    """A variable's start and bounds, in your own units.

    A `scale` of "log" suits a positive quantity that spans decades. A `step` allows only its
    multiples: 1 gives whole numbers.
    """

    start: float
    lower: float | None = None
    upper: float | None = None
    scale: Literal["linear", "log"] = "linear"
    step: float | None = None

    def __post_init__(self) -> None:
        if self.scale not in ("linear", "log"):
            raise ValueError(f"the scale must be 'linear' or 'log', not {self.scale!r}")


Start = ArrayLike | Sequence[float | Variable] | Mapping[str, float | Variable]
# An array, or a dict by name where the start was one. Callers know which, and type checkers do not.
Point = Any


class Space:
    """The variables of one run."""

    def __init__(self, x0: Start) -> None:
        self.names = list(x0) if isinstance(x0, Mapping) else None
        if self.names and not all(isinstance(name, str) and name for name in self.names):
            raise TypeError("the names of variables must be texts")
        # Names for the folder and the report alone.
        self.labels = self.names
        items: Any = list(x0.values()) if isinstance(x0, Mapping) else x0
        self._described: list[Variable] = []
        if isinstance(items, Sequence) and any(isinstance(item, Variable) for item in items):
            self._described = [item if isinstance(item, Variable) else Variable(float(item)) for item in items]
            items = [variable.start for variable in self._described]
        if np.iscomplexobj(items):
            raise TypeError("x0 must be real")
        self.x0: Array = np.array(items, dtype=float, ndmin=1)
        if self.x0.ndim != 1 or not self.x0.size:
            raise ValueError(f"x0 must be one or more numbers in one dimension, not an array of shape {self.x0.shape}")
        self.lower, self.upper = np.full(self.x0.size, -math.inf), np.full(self.x0.size, math.inf)
        if self._described:
            self.limit([v.lower for v in self._described], [v.upper for v in self._described])

    def limit(self, lower: object, upper: object) -> None:
        """Narrow the bounds. A side is a number or one for each variable, and None leaves it open."""
        self.lower = np.maximum(self.lower, self._side(lower, -math.inf))
        self.upper = np.minimum(self.upper, self._side(upper, math.inf))

    def _side(self, side: object, none: float) -> Array:
        values = np.array(side, dtype=object, ndmin=1)
        if values.shape not in ((1,), self.x0.shape):
            raise ValueError(f"there are {values.size} bounds for {self.x0.size} variables")
        return np.array([none if value is None else np.asarray(value).item() for value in values], dtype=float)

    def limit_by_pairs(self, bounds: Any) -> None:
        """Take the bounds of SciPy's minimize, or pairs by name, and move the start inside them as it does."""
        if isinstance(bounds, Mapping):
            if unknown := [name for name in bounds if name not in (self.names or ())]:
                raise ValueError(f"there are bounds for {unknown[0]!r}, and no variable has that name")
            bounds = [bounds.get(name, (None, None)) for name in self.names or ()] or None
        if isinstance(bounds, Bounds):
            self.limit(bounds.lb, bounds.ub)
        elif bounds is not None:
            try:
                lower, upper = zip(*bounds, strict=True)
            except (TypeError, ValueError):
                raise ValueError("bounds must be a Bounds, or a pair (lower, upper) for each variable") from None
            self.limit(lower, upper)
        if bounds is not None:
            self.x0 = np.where(self.lower <= self.upper, np.clip(self.x0, self.lower, self.upper), self.x0)

    def limit_by_sides(self, bounds: Any) -> None:
        """Take the bounds of SciPy's least_squares."""
        if isinstance(bounds, Bounds):
            self.limit(bounds.lb, bounds.ub)
        elif isinstance(bounds, Mapping):
            self.limit_by_pairs(bounds)
        elif bounds is not None:
            if len(bounds) != 2:
                raise ValueError("bounds must be a Bounds, or two sides (lower, upper)")
            self.limit(*bounds)

    def request(self) -> Json:
        variables = None
        if self.labels or self._described:
            labels = self.labels or [""] * self.x0.size
            described = self._described or [Variable(0)] * self.x0.size
            variables = [
                {"name": name, "log": v.scale == "log", "step": v.step}
                for name, v in zip(labels, described, strict=True)
            ]
        return {
            "x0": encode(self.x0),
            "lower": None if np.isneginf(self.lower).all() else encode(self.lower),
            "upper": None if np.isposinf(self.upper).all() else encode(self.upper),
            "variables": variables,
        }


def present(x: Array, names: list[str] | None) -> Point:
    """Copy a point, or a batch with a point in each row, into the form of the start."""
    if names is None:
        return x.copy()
    return dict(zip(names, x.tolist() if x.ndim == 1 else x.T.copy(), strict=True))
