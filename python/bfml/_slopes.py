"""A user's own slopes, as the rows that the program reads."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csc_array, issparse

from ._link import Array
from ._numbers import as_numbers, as_slopes
from ._objective import Objective


@dataclass
class Slopes:
    """`jac` is called as the objective's function is. Without it, that returns its slopes after its value."""

    label: str
    jac: Callable[..., Any] | None
    objective: Objective

    def __call__(self, x: Array) -> float | Array:
        objective, size = self.objective, self.objective.form.size
        slopes = objective.call(self.jac, x) if self.jac else objective.recall_slopes(x)
        if slopes is None and not self.jac:
            return math.nan
        if isinstance(slopes, Mapping) and objective.form.names:
            slopes = np.stack([as_numbers(slopes[name], self.label) for name in objective.form.names], axis=-1)
        own = as_slopes(slopes, size, self.label, pairs=objective.complex_allowed)
        return objective.join(own, [constraint.slopes(x[:size]) for constraint in objective.constraints])


def read_sparsity(pattern: Any, size: int) -> tuple[int, list[list[int]]]:
    """Return the number of outputs, and for each variable those that depend on it."""
    matrix = csc_array(pattern if issparse(pattern) else np.atleast_2d(pattern), copy=True)
    if matrix.shape[1] != size:
        raise ValueError(f"jac_sparsity has shape {matrix.shape}, and there are {size} variables")
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix.shape[0], [rows.tolist() for rows in np.split(matrix.indices, matrix.indptr[1:-1])]
