"""Starting points, names and bounds."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds

from ._link import Array, Json, encode


@dataclass(frozen=True)
class Variable:
    """A variable's start and bounds, in your own units.

    A `scale` of "log" suits a positive quantity that spans decades. A `step` allows only its multiples: 1 gives
    whole numbers. With `choices`, which have no order, the start is one of them and your function gets one of them.
    In a fit, `prior` is the mean and the standard deviation of a Gaussian prior.
    """

    start: Any
    lower: float | None = None
    upper: float | None = None
    scale: Literal["linear", "log"] = "linear"
    step: float | None = None
    choices: Sequence[object] | None = None
    prior: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        if self.scale not in ("linear", "log"):
            raise ValueError(f"the scale must be 'linear' or 'log', not {self.scale!r}")
        if self.prior is not None and (np.shape(self.prior) != (2,) or not 0 < self.prior[1] < math.inf):
            raise ValueError(f"a prior is a mean and a positive standard deviation, not {self.prior!r}")
        if self.choices is None:
            return
        if self.scale == "log" or any(part is not None for part in (self.lower, self.upper, self.step, self.prior)):
            raise ValueError("a variable with choices has no bounds, scale, step or prior")
        if isinstance(self.choices, str) or len(set(map(str, self.choices))) < len(self.choices):
            raise ValueError(f"choices must be a list of things that print differently, not {self.choices!r}")
        _index_of(self.start, self.choices)


def _index_of(value: object, choices: Sequence[object]) -> int:
    try:
        return list(choices).index(value)
    except ValueError:
        raise ValueError(f"{value!r} is not one of the choices {choices!r}") from None


Start = ArrayLike | Sequence[float | Variable] | Mapping[str, float | Variable]
# An array, or a dict by name where the start was one. Callers know which, and type checkers do not.
Point = Any


class _NotReal(TypeError, ValueError):
    """SciPy raises the second, and the first release raised the first."""


@dataclass(frozen=True)
class Form:
    """How the user's functions see a point."""

    size: int
    names: list[str] | None = None
    # By the variable's index. The program knows a choice by its number.
    choices: Mapping[int, Sequence[object]] = field(default_factory=dict)

    def present(self, x: Array) -> Point:
        """Copy a point, or a batch with a point in each row, into the form of the start."""
        point: Any = x.astype(object) if self.choices else x.copy()
        for j, choices in self.choices.items():
            for row in np.atleast_2d(point):
                row[j] = choices[int(row[j])]
        if self.names is None:
            return point
        if x.ndim == 1:
            return dict(zip(self.names, point.tolist(), strict=True))
        return {name: (point if j in self.choices else x)[:, j].copy() for j, name in enumerate(self.names)}

    def by_name(self, values: Array) -> Any:
        """Give a number or a row for each variable the form of the start."""
        return values if self.names is None else dict(zip(self.names, values.tolist(), strict=True))

    def flatten(self, point: Point) -> Array:
        """The reverse of `present`, for one point."""
        if isinstance(point, Mapping):
            if missing := [name for name in self.names or () if name not in point]:
                raise ValueError(f"a point has no {missing[0]!r}")
            point = [point[name] for name in self.names or point]
        items = list(point) if np.iterable(point) else [point]
        if len(items) != self.size:
            raise ValueError(f"a point has {len(items)} numbers for {self.size} variables")
        for j, choices in self.choices.items():
            items[j] = _index_of(items[j], choices)
        return np.array(items, float)


class Space:
    """The variables of one run."""

    def __init__(self, x0: Start) -> None:
        self.names = list(x0) if isinstance(x0, Mapping) else None
        if self.names and not all(isinstance(name, str) and name for name in self.names):
            raise TypeError("the names of variables must be texts")
        # Names for the folder and the report alone.
        self.labels = self.names
        if hasattr(x0, "iloc") and all(isinstance(name, str) and name for name in x0.index):  # type: ignore[union-attr]
            self.labels = list(x0.index)  # type: ignore[union-attr,arg-type]
        items: Any = list(x0.values()) if isinstance(x0, Mapping) else x0
        self._described: list[Variable] = []
        if isinstance(items, Sequence) and any(isinstance(item, Variable) for item in items):
            self._described = [item if isinstance(item, Variable) else Variable(float(item)) for item in items]
            items = [v.start if v.choices is None else _index_of(v.start, v.choices) for v in self._described]
        if np.iscomplexobj(items):
            raise _NotReal("x0 must be real")
        self.x0: Array = np.array(items, dtype=float, ndmin=1)
        if self.x0.ndim != 1 or not self.x0.size:
            raise ValueError(f"x0 must be one or more numbers in one dimension, not an array of shape {self.x0.shape}")
        choices = {j: list(v.choices) for j, v in enumerate(self._described) if v.choices is not None}
        self.form = Form(self.x0.size, self.names, choices)
        self.lower, self.upper = np.full(self.x0.size, -math.inf), np.full(self.x0.size, math.inf)
        if self._described:
            self.limit([v.lower for v in self._described], [v.upper for v in self._described])

    def limit(self, lower: object, upper: object) -> None:
        """Narrow the bounds. A side is a number or one for each variable, and None leaves it open."""
        self.lower = np.maximum(self.lower, self._side(lower, -math.inf))
        self.upper = np.minimum(self.upper, self._side(upper, math.inf))
        # Choices have no order for a bound to cut.
        self.lower[list(self.form.choices)], self.upper[list(self.form.choices)] = -math.inf, math.inf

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

    def _scales(self, x_scale: Any) -> Array:
        """Zero leaves it to the method, as do SciPy's defaults of 1 and "jac"."""
        if isinstance(x_scale, Mapping):
            x_scale = self.form.flatten(x_scale)
        if x_scale is None or (np.ndim(x_scale) == 0 and x_scale in (1, "jac")):
            return np.zeros(self.x0.size)
        scales = np.asarray(x_scale)
        if scales.dtype.kind not in "iuf" or scales.shape not in ((), self.x0.shape) or not (scales > 0).all():
            raise ValueError(f"x_scale must be 'jac', a positive number, or one for each variable, not {x_scale!r}")
        return np.broadcast_to(scales, self.x0.shape).astype(float)

    def request(self, x_scale: object) -> Json:
        variables, scales = None, self._scales(x_scale)
        if self.labels or self._described or scales.any():
            labels = self.labels or [""] * self.x0.size
            described = self._described or [Variable(0)] * self.x0.size
            variables = [
                {"name": name, "log": v.scale == "log", "step": v.step, "prior": v.prior}
                | {"scale": 0 if v.scale == "log" else scale, "choices": list(map(str, self.form.choices.get(j, ())))}
                for j, (name, v, scale) in enumerate(zip(labels, described, scales, strict=True))
            ]
        return {
            "x0": encode(self.x0),
            "lower": None if np.isneginf(self.lower).all() else encode(self.lower),
            "upper": None if np.isposinf(self.upper).all() else encode(self.upper),
            "variables": variables,
        }
