"""SciPy's arguments, as bfml's options. Each means what it means there, or draws a warning."""

from __future__ import annotations

import inspect
import math
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, OptimizeWarning

from ._link import Json

FIT_METHODS = {"trf", "dogbox", "lm"}
# These are local searches, so bfml's make no restarts under their names.
MINIMIZE_METHODS = dict.fromkeys(("slsqp", "trust-constr", "cobyla", "cobyqa"), "trust") | dict.fromkeys(
    ("nelder-mead", "powell", "cg", "bfgs", "newton-cg", "l-bfgs-b", "tnc"), "auto"
)
MINIMIZE_METHODS |= dict.fromkeys(("dogleg", "trust-ncg", "trust-exact", "trust-krylov"), "auto")

_RENAMED = {
    "tol": "ftol",
    "disp": "progress",
    "finite_diff_rel_step": "diff_step",
    "catol": "tolerance",
    "feasibility_tol": "tolerance",
    "f_target": "stop_at",
}
_TOLERANCES = ("ftol", "xtol", "gtol", "xatol", "fatol")
# SciPy's default tolerances, and any tighter, ask for full precision. FINEST holds the least of those given.
_FULL_PRECISION, FINEST = 1.5e-8, "finest tolerance"
# As ftol, this is beyond what a run gives by default.
_BEYOND_DEFAULT = 1e-12
_WHY_UNUSED = dict.fromkeys(("gtol", "xatol", "fatol"), "it stops by ftol, xtol and within") | {
    "ftol": "it is a share of the gain, and must be below 1",
    "xtol": "it is a share of each variable, and must be below 1",
    "eps": "it measures the noise to choose the step of its differences; diff_step sets a relative one",
    "hess": "it learns the curvature",
    "hessp": "it learns the curvature",
    "factor": "it chooses its first step; x_scale guides that",
    "tr_solver": "it has one solver for its steps",
    "tr_options": "it has one solver for its steps",
}
_CALL_LIMITS = ("maxfev", "maxfun")
_NO_LIMIT = 1e9
NAMES = {*_RENAMED, *_WHY_UNUSED, *_CALL_LIMITS, "x_scale", "jac_sparsity", "epsfcn", "diag"}


def warn(message: str, category: type[Warning] = OptimizeWarning) -> None:
    """Point the warning at the user's call, however deep this one is."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__package__") in ("bfml", "scipy.optimize"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def translate(options: Json) -> None:
    """Replace SciPy's options, none of which is None. x_scale and jac_sparsity stay."""
    for theirs, ours in _RENAMED.items():
        if theirs in options:
            options.setdefault(ours, options.pop(theirs))
    if options.get("stop_at") == -math.inf:
        del options["stop_at"]
    for name in _CALL_LIMITS:
        limit_calls(options, options.pop(name, 0))
    if precision := options.pop("epsfcn", 0):
        options.setdefault("diff_step", math.sqrt(precision))
    if "diag" in options:
        options.setdefault("x_scale", 1 / np.asarray(options.pop("diag"), float))
    if np.ndim(steps := options.get("diff_step", 0)):
        options["diff_step"] = float(np.max(np.asarray(steps)))
        if np.ptp(np.asarray(steps)):
            warn("bfml takes one diff_step for all variables, and uses the largest")
    for name in _TOLERANCES:
        if name in options and 0 <= options[name] <= _FULL_PRECISION:
            options[FINEST] = min(options.get(FINEST, _FULL_PRECISION), options.pop(name) or _FULL_PRECISION)
    for name, why in _WHY_UNUSED.items():
        if name in options and not (name in ("ftol", "xtol") and options[name] < 1):
            del options[name]
            warn(f"bfml does not use {name}: {why}")


def ask_for_digits(options: Json, ends_early: bool) -> None:
    """Make a tight tolerance count. As ftol it would also turn restarts off, so it stays out where the default will do.

    A fit or a design with an LF ends early by default.
    """
    finest = options.pop(FINEST, None)
    is_beyond = finest is not None and finest <= _BEYOND_DEFAULT and "restarts" in options
    if finest is not None and (ends_early or is_beyond) and not options.keys() & {"within", "ftol", "xtol"}:
        options["ftol"] = min(finest, _BEYOND_DEFAULT)


def limit_calls(options: Json, limit: float) -> None:
    """Make a limit the budget. Zero is MINPACK's word for the default."""
    if limit == math.inf:
        options.setdefault("restarts", 0)
    if limit:
        options.setdefault("budget", min(limit, _NO_LIMIT))


def choose_method(method: object, names: Mapping[str, str], options: Json) -> bool:
    """Set bfml's method, and return whether it was named as SciPy does."""
    name = str(method).lower()
    if name in names:
        options["method"] = names[name]
        options.setdefault("restarts", 0)
    elif method:
        options["method"] = method
    return name in names


def choose_slopes(jac: object, options: Json) -> Callable[..., Any] | bool:
    """Return the function that gives slopes, True where the objective does, or False for differences."""
    if jac is None or isinstance(jac, bool | np.bool_):
        return bool(jac)
    if callable(jac):
        return jac
    if not isinstance(jac, str) or jac not in ("2-point", "3-point", "cs"):
        raise ValueError(f"jac must be a function, True, '2-point', '3-point' or 'cs', not {jac!r}")
    if jac == "cs":
        warn("bfml takes central differences in place of complex steps")
    if jac != "2-point":
        options.setdefault("central", True)
    return False


def adapt_callback(callback: Callable[..., Any] | None, method: object) -> Callable[[OptimizeResult], object] | None:
    """Follow SciPy: the parameters say whether it wants a result, a point or both. Only both can stop it by True."""
    if callback is None:
        return None
    if not callable(callback):
        raise TypeError(f"callback must be a function, not {callback!r}")
    try:
        signature = inspect.signature(callback)
    except ValueError:
        return lambda result: callback(result.x)
    if set(signature.parameters) == {"intermediate_result"}:
        return lambda result: callback(intermediate_result=result)
    if not _takes(signature, 2) or (_takes(signature, 1) and str(method).lower() != "trust-constr"):
        return lambda result: callback(result.x)

    def with_state(result: OptimizeResult) -> None:
        if callback(result.x.copy(), result):
            raise StopIteration

    return with_state


def _takes(signature: inspect.Signature, count: int) -> bool:
    try:
        signature.bind(*range(count))
    except TypeError:
        return False
    return True
