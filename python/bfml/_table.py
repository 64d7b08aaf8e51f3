"""Tables and their models, between the caller's form and the program's."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._link import Array, Json, encode
from ._numbers import as_numbers


class Table:
    """Rows as float64. A DataFrame's columns that hold no numbers are NaN there, and are put back for the model."""

    def __init__(self, rows: Any, eps: Any, integers: Any, bounds: tuple[Any, Any] | None) -> None:
        self._frame: Any = rows if hasattr(rows, "iloc") and hasattr(rows, "columns") else None
        if self._frame is None:
            self.rows = np.array(rows, float)
            if self.rows.ndim != 2:
                raise ValueError(f"a table must have rows and columns, not the shape {self.rows.shape}")
            self._types = [np.asarray(rows).dtype] * self.rows.shape[1]
            self._names = list(range(self.rows.shape[1]))
        else:
            self._types, self._names = list(rows.dtypes), list(rows.columns)
            self.rows = np.full(rows.shape, np.nan)
            for i in np.flatnonzero(self._of_kind("biuf")):
                self.rows[:, i] = rows.iloc[:, i].to_numpy(float, na_value=np.nan)
        if not self.rows.size:
            raise ValueError("the table is empty")
        if eps is None:
            raise ValueError("a table needs eps: a radius for each column, in its own units")
        self._radii = self._per_column(eps, "eps", 0.0)
        if len(stuck := np.flatnonzero((self._radii != 0) & ~self._of_kind("biuf"))):
            raise ValueError(f"the column {self._names[stuck[0]]!r} holds no numbers, so its radius must be 0")
        self._whole = self._of_kind("biu") | self._chosen(integers)
        if bounds is not None and len(bounds) != 2:
            raise ValueError("bounds must be (lower, upper), each a number or one for each column")
        lower, upper = bounds or (None, None)
        ranges = np.array([_range_of(dtype) for dtype in self._types])
        self._lower = np.maximum(self._per_column(lower, "the lower bounds", -np.inf), ranges[:, 0])
        self._upper = np.minimum(self._per_column(upper, "the upper bounds", np.inf), ranges[:, 1])

    def _of_kind(self, kinds: str) -> NDArray[np.bool_]:
        return np.array([dtype.kind in kinds for dtype in self._types])

    def _place(self, name: object, argument: str) -> int:
        if name not in self._names:
            raise ValueError(f"{argument} names the column {name!r}, which the table does not have")
        return self._names.index(name)

    def _per_column(self, given: Any, argument: str, default: float) -> Array:
        values = np.full(len(self._names), default)
        if isinstance(given, Mapping) or (self._frame is not None and hasattr(given, "items")):
            for name, value in given.items():
                values[self._place(name, argument)] = value
        elif given is not None:
            if np.shape(given) not in ((), values.shape):
                raise ValueError(f"{argument} must be a number, or one for each of the {len(values)} columns")
            values[:] = given
        return values

    def _chosen(self, integers: Any) -> NDArray[np.bool_]:
        if np.asarray(integers).dtype == bool:
            return self._per_column(integers, "integers", 0.0).astype(bool)
        chosen = np.zeros(len(self._names), bool)
        for name in [] if integers is None else np.atleast_1d(np.asarray(integers, object)):
            chosen[self._place(name, "integers")] = True
        return chosen

    def request(self) -> Json:
        arrays = {"rows": self.rows, "radii": self._radii, "lower": self._lower, "upper": self._upper}
        return {name: encode(values) for name, values in arrays.items()} | {"whole": self._whole.tolist()}

    def in_own_form(self, places: slice, rows: Array) -> Any:
        """Return changed copies of the rows at some places, with the table's types."""
        if self._frame is None:
            return rows.astype(self._types[0])
        frame = self._frame.iloc[places].copy()
        for i in np.flatnonzero(self._radii):
            frame.isetitem(int(i), rows[:, i])
            frame.isetitem(int(i), frame.iloc[:, i].astype(self._types[i]))
        return frame

    def adversarial(self, found: Json) -> Any:
        rows = self.rows.copy()
        for run in found["document"]["runs"] or []:
            if run["success"]:
                changed = np.array(run["adversarial_row"], float)
                np.copyto(rows[run["image"]], changed, where=np.isfinite(changed))
        return self.in_own_form(slice(None), rows)


def _range_of(dtype: Any) -> tuple[float, float]:
    if dtype.kind in "iu":
        limits = np.iinfo(getattr(dtype, "numpy_dtype", dtype))
        return float(limits.min), float(limits.max)
    return (0.0, 1.0) if dtype.kind == "b" else (-np.inf, np.inf)


class TableModel:
    """Asks the caller's function about one row at a time."""

    def __init__(self, fun: Any, table: Table) -> None:
        if not callable(fun):
            raise TypeError(f"the model of a table must be a function of rows, such as its predict_proba, not {fun!r}")
        self.name: str = getattr(fun, "__name__", type(fun).__name__)
        self._fun, self._table = fun, table
        self._gives_probability: bool | None = None

    def answer(self, _kind: bytes, place: int, payload: bytearray) -> Array:
        row = self._table.in_own_form(slice(place, place + 1), np.frombuffer(payload, "<f8")[None])
        answers = as_numbers(self._fun(row), "model")
        if answers.ndim > 2 or answers.shape[:1] != (1,):
            raise ValueError(
                f"model returned shape {answers.shape} for 1 row: it must return scores or a label for each"
            )
        if self._gives_probability is None:
            self._gives_probability = answers.size == 1 and 0 < answers.item() < 1
        if not self._gives_probability:
            return answers.ravel()
        if answers.size != 1 or not 0 <= answers.item() <= 1:
            raise ValueError(f"model returned {answers.ravel()} after one probability: give a score for each class")
        return np.array([1 - answers.item(), answers.item()])
