"""What users' functions return."""

from __future__ import annotations

import reprlib
from typing import Any

import numpy as np

from ._link import Array


def as_numbers(value: Any, source: str) -> Array:
    """Convert strictly: NumPy alone would read None as NaN, and drop an imaginary part."""
    if hasattr(value, "detach"):
        value = value.detach().cpu().double()
    try:
        numbers = np.asarray(value)
        if numbers.dtype.kind == "O":
            numbers = np.reshape([float(item) for item in numbers.flat], numbers.shape)
        if numbers.dtype.kind in "biuf":
            return numbers.astype(float)
    except (TypeError, ValueError):
        pass
    raise TypeError(f"{source} returned {reprlib.repr(value)}: it must return real numbers, or NaN where it fails")
