"""The measurements of curve_fit, and how a model's values are matched to them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solve_triangular

from ._link import Array
from ._numbers import as_array, as_numbers


class Experiment:
    """One set of measurements, flattened, without those that are missing. A complex one counts as two.

    Where sigma is a covariance matrix, the values and the model are both whitened by it.
    """

    def __init__(self, xdata: Any, ydata: Any, sigma: Any, nan_policy: str | None, check_finite: bool | None) -> None:
        if nan_policy not in (None, "raise", "omit"):
            raise ValueError(f"nan_policy must be 'raise' or 'omit', not {nan_policy!r}")
        y = as_array(ydata)
        self.shape, self._parts = y.shape, 2 if np.iscomplexobj(y) else 1
        values = as_numbers(y, "reading ydata", pairs=True).reshape(-1, self._parts)
        missing = _mask(ydata, y.size)
        if sigma is not None and np.size(sigma) == y.size:
            missing |= _mask(sigma, y.size)
        self.xdata, x_is_masked = xdata, np.ma.is_masked(xdata)
        if isinstance(xdata, list | tuple | np.ndarray):
            self.xdata = as_array(xdata).astype(complex if np.iscomplexobj(xdata) else float)
        # A table may have gaps in columns that the model does not read.
        x_is_bad = self._test_x(lambda x: ~np.isfinite(x)) & (not hasattr(xdata, "columns"))
        if nan_policy == "omit":
            missing |= np.isnan(values).any(axis=1)
        if nan_policy == "omit" or x_is_masked:
            missing |= self._test_x(np.isnan)
        self.kept = ~missing
        if not self.kept.any():
            raise ValueError("ydata is empty")
        if (check_finite is not False and (x_is_bad & self.kept).any()) or not np.isfinite(values[self.kept]).all():
            raise ValueError("xdata and ydata must not contain infs or NaNs; nan_policy='omit' leaves NaNs out")
        self.abscissa = self._abscissa()
        # A model gets no missing x, as in SciPy. Otherwise it is asked for all, and the missing are left out after.
        self._asked_shape, self._chosen = self.shape, self.kept
        self.dropped_x = (nan_policy == "omit" or x_is_masked) and missing.any() and self._has_an_x_for_each()
        if self.dropped_x:
            self.xdata = self.xdata[self.kept] if hasattr(self.xdata, "iloc") else self.xdata[..., self.kept]
            self._asked_shape, self._chosen = (int(self.kept.sum()),), self.kept[self.kept]
        self.sigma: Array | None = None
        self.factor: Array | None = None
        if sigma is not None:
            self._read_sigma(as_array(sigma))
        self.observed = self._whiten(values[self.kept].ravel())

    def _has_an_x_for_each(self) -> bool:
        axis = 0 if hasattr(self.xdata, "iloc") else -1
        is_array = hasattr(self.xdata, "iloc") or isinstance(self.xdata, np.ndarray)
        return is_array and self.xdata.ndim > 0 and (self.xdata.shape[axis],) == self.shape

    def _test_x(self, test: Any) -> NDArray[np.bool_]:
        """For each measurement, whether the test holds for any of its x."""
        x, count = self.xdata, math.prod(self.shape)
        if hasattr(x, "iloc"):
            x = np.where(np.asarray(x.isna()), math.nan, 0).T
        if not isinstance(x, np.ndarray):
            return np.zeros(count, bool)
        if count and x.shape[x.ndim - len(self.shape) :] == self.shape:
            return np.asarray(test(x).reshape(-1, count).any(axis=0))
        return np.full(count, test(x).any())

    def _abscissa(self) -> Array | None:
        """What the report draws the data over, where xdata is a number for each."""
        if getattr(self.xdata, "shape", None) != self.shape or self._parts > 1:
            return None
        x = np.asarray(self.xdata).ravel()[self.kept]
        return x.astype(float) if x.dtype.kind in "iuf" and np.isfinite(x).all() else None

    def _read_sigma(self, sigma: NDArray[Any]) -> None:
        count = self.kept.size
        if sigma.size == 1 or sigma.shape in ((count,), self.shape):
            parts = as_numbers(sigma, "reading sigma", pairs=self._parts > 1).reshape(sigma.size, -1)
            self.sigma = np.broadcast_to(parts, (count, self._parts))[self.kept].ravel()
        elif sigma.shape == (count, count):
            covariance = as_numbers(sigma, "reading sigma")[np.ix_(self.kept, self.kept)]
            try:
                self.factor = np.kron(np.linalg.cholesky(covariance), np.eye(self._parts))
            except np.linalg.LinAlgError:
                raise ValueError("sigma must be positive definite") from None
        else:
            raise ValueError(f"sigma has shape {sigma.shape}, and ydata has {count} values")

    def _whiten(self, rows: Array) -> Array:
        if self.factor is None:
            return rows
        return np.transpose(solve_triangular(self.factor, rows.T, lower=True, check_finite=False))

    def match(self, curve: Any, source: str, batch: tuple[int, ...] = ()) -> Array:
        """Return a model's values in the order of `observed`, after the batch's axes."""
        y = (
            as_numbers(as_array(curve) + 0j, source, pairs=True)
            if self._parts > 1
            else as_numbers(curve, source)[..., None]
        )
        if not self.shape:
            # As in SciPy, a single number is compared with every value.
            return y.reshape(*batch, -1)
        shape, wanted = y.shape[:-1], (*batch, *self._asked_shape)
        if _same_layout(shape, wanted, batch):
            y = y.reshape(*batch, -1, self._parts)
        elif not np.isfinite(y).any():
            y = np.full(self._parts, math.nan)
        elif math.prod(shape) in (1, math.prod(batch)):
            y = y.reshape(*(batch if math.prod(shape) > 1 else ()), 1, self._parts)
        else:
            hint = " Is it transposed?" if math.prod(shape) == math.prod(wanted) else ""
            count = math.prod(self._asked_shape)
            raise ValueError(
                f"{source} returned shape {shape}, and ydata has {count} values in shape {self._asked_shape}.{hint}"
            )
        y = np.broadcast_to(y, (*batch, self._chosen.size, self._parts))
        return self._whiten(y[..., self._chosen, :].reshape(*batch, -1))

    def spread(self, band: Array) -> NDArray[Any]:
        """Give both sides of a band the shape of ydata, with NaN where that is missing."""
        whole = np.full((2, self.kept.size, self._parts), math.nan)
        whole[:, self.kept] = band.reshape(2, -1, self._parts)
        return whole.view(complex if self._parts > 1 else float).reshape(2, *self.shape)


def _mask(data: Any, count: int) -> NDArray[np.bool_]:
    return np.ma.getmaskarray(data).flatten() if np.ma.isMaskedArray(data) else np.zeros(count, bool)


def _same_layout(shape: tuple[int, ...], wanted: tuple[int, ...], batch: tuple[int, ...]) -> bool:
    """Axes of length 1 do not matter, and either side may be flat."""
    got, want, flat = ([n for n in s if n != 1] for s in (shape, wanted, (*batch, math.prod(wanted[len(batch) :]))))
    is_raveled = want == flat and got[: len(flat) - 1] == flat[:-1] and math.prod(got) == math.prod(want)
    return got in (want, flat) or is_raveled


def for_experiment(value: Any, name: object, names: Mapping[Any, object], what: str) -> Any:
    """An argument is a dict with an entry for each experiment, or else serves them all."""
    if not isinstance(value, Mapping) or name is None or (what == "xdata" and not value.keys() & names.keys()):
        return value
    if value.keys() != names.keys():
        raise ValueError(f"{what} has the experiments {list(value)}, and ydata has {list(names)}")
    return value[name]
