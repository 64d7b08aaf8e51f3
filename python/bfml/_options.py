"""The keyword arguments that the calls share."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from typing import Any, TypedDict

from numpy.typing import ArrayLike

from . import _scipy
from ._keywords import DECLARED, MinimizeKeywords, RunKeywords
from ._link import Json


class _FolderOptions(TypedDict, total=False):
    out: str | os.PathLike[str] | None
    resume: bool
    overwrite: bool
    progress: bool | None
    verbose: int


class RunOptions(RunKeywords, _FolderOptions, total=False):
    """These mean what the command line's flags of the same names do."""

    lf_cost: float | None


class SearchOptions(MinimizeKeywords, _FolderOptions, total=False):
    """What every call that minimizes takes."""


class ObjectiveOptions(SearchOptions, total=False):
    observed: ArrayLike | None
    sigma: ArrayLike | None


class CallOptions(TypedDict, total=False):
    """What the calls take that evaluate the functions themselves."""

    jac_cost: float | None
    lf_jac_cost: float | None
    timeout: float | None
    retries: int | None


_POSITIVE = {name for name, traits in DECLARED.items() if traits.positive} | {"eps", "jac_cost", "lf_jac_cost"}
# A resume need not repeat these. The program checks the data itself.
_MAY_CHANGE = {name for name, traits in DECLARED.items() if not traits.must_repeat}
_MAY_CHANGE |= {*_FolderOptions.__annotations__, "observed", "sigma"}


def given(options: Mapping[str, Any], known: type, caller: str) -> Json:
    """Return the options that are set, in bfml's terms, after refusing unknown ones and senseless numbers."""
    takes_scipys = "ftol" in known.__annotations__
    for name in options:
        if name not in known.__annotations__ and not (takes_scipys and name in _scipy.NAMES):
            raise TypeError(f"{caller}() got an unexpected keyword argument {name!r}")
    chosen = {name: value for name, value in options.items() if value is not None}
    if takes_scipys:
        _scipy.translate(chosen)
    for name in chosen.keys() & _POSITIVE:
        if not 0 < chosen[name] < math.inf:
            raise ValueError(f"{name} must be positive and finite, not {chosen[name]}")
    return chosen


def read_known(options: Json, name: str) -> list[tuple[Any, Any]] | None:
    """Pair known points with their values. A path is left for the program to read."""
    if name not in options or isinstance(options[name], str | os.PathLike):
        return None
    try:
        points, values = options[name]
        points = points.to_dict("records") if hasattr(points, "columns") else list(points)
        values = list(values.to_numpy() if hasattr(values, "columns") else values)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be a path, or a pair of the points and their values") from None
    if len(points) != len(values):
        raise ValueError(f"{name} has {len(points)} points and {len(values)} values")
    return list(zip(points, values, strict=True))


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
        "verbose": bool(options.get("verbose")),
        "repeat": {"the command": command} | repeat,
    }


def _as_flag(value: object) -> str:
    return "true" if value is True else str(value).removesuffix(".0")
