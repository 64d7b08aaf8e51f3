"""The keyword arguments that the calls share."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from typing import Any, Literal, TypedDict

from numpy.typing import ArrayLike

from ._link import Json


class RunOptions(TypedDict, total=False):
    """These mean what the command line's flags of the same names do."""

    budget: float | None
    seed: int | None
    lf_cost: float | None
    out: str | os.PathLike[str] | None
    resume: bool
    overwrite: bool
    progress: bool | None
    subspace: int
    shrink: float
    max_step: float
    backtracks: int
    knots: int
    adaptive_knots: bool
    step_scale: Literal["projected", "unit"]
    step: float
    diff_step: float | None
    central: bool


class SearchOptions(RunOptions, total=False):
    stop_at: float | None
    batch: int
    tolerance: float


class ObjectiveOptions(SearchOptions, total=False):
    maximize: bool
    combine: Literal["squares", "abs", "max", "sum"] | None
    observed: ArrayLike | None
    sigma: ArrayLike | None
    inequalities: int
    equalities: int


# SciPy's methods stop by these. bfml's have checks of their own.
IGNORED = {"tol", "ftol", "xtol", "gtol", "xatol", "fatol", "x_scale", "hess", "hessp", "jac_sparsity"}
_POSITIVE_SETTINGS = {"budget", "batch", "subspace", "shrink", "max_step", "backtracks", "knots", "step", "diff_step"}
_SETTINGS = _POSITIVE_SETTINGS | {"method", "seed", "stop_at", "adaptive_knots", "step_scale", "central"}
_POSITIVE = _POSITIVE_SETTINGS | {"lf_cost", "tolerance", "eps"}
# A resume need not repeat these. The program checks the data itself.
_MAY_CHANGE = {"budget", "out", "resume", "overwrite", "progress", "stop_at", "observed", "sigma"}
_DEFAULTS = {"seed": "1", "method": "auto", "batch": "1", "inequalities": "0", "equalities": "0"}


def given(options: Mapping[str, Any], known: type, caller: str) -> Json:
    """Return the options that are set, after refusing unknown ones and senseless numbers."""
    for name, value in options.items():
        if name not in known.__annotations__ and name not in IGNORED:
            raise TypeError(f"{caller}() got an unexpected keyword argument {name!r}")
        if name in _POSITIVE and value is not None and not 0 < value < math.inf:
            raise ValueError(f"{name} must be positive and finite, not {value}")
    return {name: value for name, value in options.items() if value is not None and name not in IGNORED}


def common_request(command: str, options: Json) -> Json:
    if "method" in options:
        options["method"] = str(options["method"]).lower()
    # Defaults are left out, so that naming one is no change.
    defaults = {"seed": "1"} if command == "attack" else _DEFAULTS
    repeat = {
        "--" + name.replace("_", "-"): _as_flag(value)
        for name, value in options.items()
        if name not in _MAY_CHANGE and value is not False and _as_flag(value) != defaults.get(name)
    }
    return {
        "settings": {"seed": 1} | {name: options[name] for name in _SETTINGS if name in options},
        "out": os.path.expanduser(options.get("out", "")),
        "resume": bool(options.get("resume")),
        "overwrite": bool(options.get("overwrite")),
        "repeat": {"the command": command} | repeat,
    }


def _as_flag(value: object) -> str:
    return "true" if value is True else str(value).removesuffix(".0")
