"""The keyword arguments that the calls share."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from typing import Any, TypedDict

from numpy.typing import ArrayLike

from ._keywords import DECLARED, MinimizeKeywords, RunKeywords
from ._link import Json


class _FolderOptions(TypedDict, total=False):
    out: str | os.PathLike[str] | None
    resume: bool
    overwrite: bool
    progress: bool | None


class RunOptions(RunKeywords, _FolderOptions, total=False):
    """These mean what the command line's flags of the same names do."""

    lf_cost: float | None


class SearchOptions(MinimizeKeywords, _FolderOptions, total=False):
    """What every call that minimizes takes."""


class ObjectiveOptions(SearchOptions, total=False):
    observed: ArrayLike | None
    sigma: ArrayLike | None


# SciPy's methods stop by these. bfml's have checks of their own.
IGNORED = {"tol", "ftol", "xtol", "gtol", "xatol", "fatol", "x_scale", "hess", "hessp", "jac_sparsity"}
_POSITIVE = {name for name, traits in DECLARED.items() if traits.positive} | {"eps"}
# A resume need not repeat these. The program checks the data itself.
_MAY_CHANGE = {name for name, traits in DECLARED.items() if not traits.must_repeat}
_MAY_CHANGE |= {*_FolderOptions.__annotations__, "observed", "sigma"}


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
    defaults = {"seed": "1"} if command == "attack" else {name: traits.default for name, traits in DECLARED.items()}
    settings = {"method", *(RunKeywords if command == "attack" else MinimizeKeywords).__annotations__}
    repeat = {
        "--" + name.replace("_", "-"): _as_flag(value)
        for name, value in options.items()
        if name not in _MAY_CHANGE and value is not False and _as_flag(value) != defaults.get(name)
    }
    return {
        "settings": {"seed": 1} | {name: options[name] for name in settings if name in options},
        "out": os.path.expanduser(options.get("out", "")),
        "resume": bool(options.get("resume")),
        "overwrite": bool(options.get("overwrite")),
        "repeat": {"the command": command} | repeat,
    }


def _as_flag(value: object) -> str:
    return "true" if value is True else str(value).removesuffix(".0")
