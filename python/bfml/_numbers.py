"""What users' functions return."""

from __future__ import annotations

import math
import reprlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._link import Array


def as_array(value: Any) -> NDArray[Any]:
    """Take tensors, pandas objects and masked arrays too. What is missing in those becomes NaN."""
    if hasattr(value, "detach"):
        value = value.detach().cpu()
        value = value if value.is_complex() else value.double()
    if np.ma.isMaskedArray(value):
        return np.where(np.ma.getmaskarray(value), math.nan, np.ma.getdata(value))
    array = np.asarray(value)
    if array.dtype.kind == "O" and hasattr(value, "isna"):
        return np.where(np.asarray(value.isna()), math.nan, array)
    return array


def as_numbers(value: Any, source: str, pairs: bool = False) -> Array:
    """Convert strictly: NumPy alone would read None as NaN, and drop an imaginary part.

    With pairs, complex numbers are allowed, and get a last axis for their two parts.
    """
    try:
        numbers = as_array(value)
        if numbers.dtype.kind == "O":
            numbers = np.reshape([float(item) for item in numbers.flat], numbers.shape)
        if numbers.dtype.kind in "biuf":
            return numbers.astype(float)
        if numbers.dtype.kind == "c" and pairs:
            return np.stack([numbers.real, numbers.imag], axis=-1).astype(float)
    except (TypeError, ValueError):
        pass
    raise TypeError(f"{source} returned {reprlib.repr(value)}: it must return real numbers, or NaN where it fails")


def as_slopes(value: Any, size: int, source: str, pairs: bool = False) -> Array:
    """Return a row for each output. A sparse matrix or a linear operator will do."""
    if hasattr(value, "toarray"):
        value = value.toarray()
    elif hasattr(value, "matmat"):
        value = value.matmat(np.eye(size))
    slopes = np.atleast_1d(as_array(value))
    if slopes.ndim == 1 and size == 1:
        slopes = slopes[:, None]
    if slopes.ndim > 2 or slopes.shape[-1] != size:
        raise ValueError(f"{source} returned shape {slopes.shape}: it needs a column for each of {size} variables")
    return as_numbers(np.atleast_2d(slopes).T, source, pairs).reshape(size, -1).T
