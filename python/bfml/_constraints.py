"""SciPy's constraints, as numbers that must be at most 0 and numbers that must be 0."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import LinearConstraint, NonlinearConstraint
from scipy.sparse import issparse

from ._link import Array
from ._numbers import as_numbers, as_slopes
from ._scipy import warn
from ._variables import Space


class Nonlinear:
    """lower <= fun(x, *args) <= upper"""

    def __init__(
        self, fun: Callable[..., Any], jac: Any, args: tuple[object, ...], lower: ArrayLike, upper: ArrayLike
    ) -> None:
        self._fun, self._jac, self._args, self.has_slopes = fun, jac, args, callable(jac)
        self._lower, self._upper = np.asarray(lower, float), np.asarray(upper, float)

    def count(self, space: Space) -> tuple[int, int]:
        """Return how many inequalities and equalities there are, which takes a call at the start."""
        self._space, self._x0 = space, space.x0
        self._at_x0 = self._values(space.x0)
        try:
            self._lower, self._upper = (np.broadcast_to(side, self._at_x0.shape) for side in (self._lower, self._upper))
        except ValueError:
            raise ValueError(f"a constraint returned {self._at_x0.size} numbers, which do not fit its limits") from None
        if not (self._lower <= self._upper).all():
            raise ValueError("a constraint's lower limit is not at most its upper limit")
        self._equal = self._lower == self._upper
        self._floored = (self._lower > -math.inf) & ~self._equal
        self._capped = (self._upper < math.inf) & ~self._equal
        return int(self._floored.sum() + self._capped.sum()), int(self._equal.sum())

    def marks(self, may_be_noisy: bool) -> tuple[str, str | None]:
        """Describe the limits, and the numbers at the start unless they are random, for a resume to compare."""
        limits = repr([self._lower.tolist(), self._upper.tolist()])
        if not np.isfinite(self._at_x0).all() or (may_be_noisy and (self._values(self._x0) != self._at_x0).any()):
            return limits, None
        return limits, " ".join(f"{round(value, 9) + 0:.5g}" for value in self._at_x0.tolist())

    def _values(self, x: Array) -> Array:
        return as_numbers(self._fun(self._space.form.present(x), *self._args), "a constraint").ravel()

    def __call__(self, x: Array) -> tuple[Array, Array]:
        values = self._at_x0 if np.array_equal(x, self._x0) and np.isfinite(self._at_x0).all() else self._values(x)
        if values.size != self._at_x0.size:
            if np.isfinite(values).any():
                raise ValueError(f"a constraint returned {values.size} numbers, and {self._at_x0.size} at the start")
            values = np.full(self._at_x0.size, math.nan)
        with np.errstate(invalid="ignore"):
            below, above = self._lower - values, values - self._upper
        return np.concatenate([below[self._floored], above[self._capped]]), above[self._equal]

    def slopes(self, x: Array) -> tuple[Array, Array]:
        """Return the rows for those numbers. Without a jac they are differences, as in SciPy."""
        if self.has_slopes:
            rows = as_slopes(self._jac(self._space.form.present(x), *self._args), x.size, "a constraint's jac")
            if len(rows) != self._at_x0.size:
                raise ValueError(f"a constraint's jac returned {len(rows)} rows for {self._at_x0.size} numbers")
        else:
            here, steps = self._values(x), 1.5e-8 * np.where(x == 0, 1, np.maximum(np.abs(x), np.abs(self._x0)))
            steps = np.where(x + steps <= self._space.upper, steps, -steps)
            rows = np.zeros((here.size, x.size))
            for j in set(np.flatnonzero(x + steps >= self._space.lower)) - self._space.form.choices.keys():
                moved = x.copy()
                moved[j] += steps[j]
                rows[:, j] = (self._values(moved) - here) / (moved[j] - x[j])
        return np.concatenate([-rows[self._floored], rows[self._capped]]), rows[self._equal]


def sort_constraints(constraints: Any, dim: int) -> tuple[list[Nonlinear], list[Array]]:
    """Return the nonlinear constraints, and a row for each linear one: its limits, then its coefficients."""
    if isinstance(constraints, Mapping | LinearConstraint | NonlinearConstraint):
        constraints = [constraints]
    if isinstance(constraints, int):
        raise TypeError("to say how many of fun's numbers are constraints, give inequalities and equalities")
    nonlinear, linear = [], []
    for c in () if constraints is None else constraints:
        if np.any(getattr(c, "keep_feasible", False)):
            warn("bfml keeps to the bounds alone: keep_feasible is ignored")
        if isinstance(c, LinearConstraint):
            matrix = np.asarray(c.A.toarray() if issparse(c.A) else c.A, float)
            if matrix.shape[1] != dim:
                raise ValueError(f"a LinearConstraint has {matrix.shape[1]} columns for {dim} variables")
            linear += list(np.column_stack([c.lb, c.ub, matrix]))
        elif isinstance(c, NonlinearConstraint):
            if callable(c.hess) or c.finite_diff_rel_step is not None or c.finite_diff_jac_sparsity is not None:
                warn("bfml does not use a constraint's hess, or its settings for differences")
            nonlinear.append(Nonlinear(c.fun, c.jac, (), c.lb, c.ub))
        elif isinstance(c, Mapping):
            upper = {"eq": 0.0, "ineq": math.inf}.get(str(c.get("type")).lower())
            if upper is None or not callable(c.get("fun")):
                raise ValueError("a constraint's dict needs a 'type' of 'eq' or 'ineq', and a function as 'fun'")
            nonlinear.append(Nonlinear(c["fun"], c.get("jac"), tuple(c.get("args", ())), 0.0, upper))
        else:
            raise TypeError(f"a constraint is a dict, a LinearConstraint or a NonlinearConstraint, not {c!r}")
    return nonlinear, linear
