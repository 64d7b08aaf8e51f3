"""Least squares, in the two forms that SciPy has."""

from __future__ import annotations

import inspect
import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular
from scipy.optimize import OptimizeResult, OptimizeWarning

from ._link import Array, Error, Json, encode, leave_result
from ._minimize import assemble, warn_of_unused_jac
from ._numbers import as_numbers
from ._objective import Objective
from ._options import SearchOptions, given
from ._run import Run, adapt_callback
from ._variables import Point, Space, Start, present
from ._workers import Workers

if TYPE_CHECKING:
    from typing import Unpack

# least_squares numbers its ends differently from minimize: a positive status is a success.
_STATUSES = {"converged": 2, "target": 2, "stalled": 3, "budget": 0, "callback": -2}


class FitOptions(SearchOptions, total=False):
    loss: Literal["linear"]
    max_nfev: int | None
    maxfev: int | None
    verbose: int


def least_squares(
    fun: Callable[..., Any],
    x0: Start,
    jac: object = None,
    bounds: Any = None,
    method: str | None = None,
    *,
    args: tuple[object, ...] = (),
    kwargs: Mapping[str, object] | None = None,
    lf: Callable[..., Any] | None = None,
    constraints: Any = (),
    lf_constraints: Any = None,
    workers: Workers = None,
    vectorized: bool = False,
    callback: Callable[..., Any] | None = None,
    **more: Unpack[FitOptions],
) -> OptimizeResult:
    """Minimize the sum of the squares of `fun(x, *args, **kwargs)`, as `scipy.optimize.least_squares` does.

    lf returns the same residuals, cheaply. The other arguments are those of `minimize`.
    In the result `cost` is half the sum of squares and `fun` the residuals; `spent` is what the run cost.
    """
    warn_of_unused_jac(jac)
    options = _fit_options(more, method, "least_squares")
    space = Space(x0)
    space.limit_by_sides(bounds)
    objective = Objective("fun", fun, tuple(args), kwargs or {}, space.names)
    adapted = adapt_callback(callback)
    objectives, problem = assemble(objective, lf, constraints, lf_constraints, space, options)
    run = Run(space, options, problem)
    run.callback = adapted
    run.convert = lambda result: _as_least_squares(result, space, problem["inequalities"] + problem["equalities"])
    return run.drive(objectives, workers, vectorized)


def _fit_options(more: Mapping[str, Any], method: str | None, caller: str) -> Json:
    if foreign := more.keys() & {"maximize", "combine", "inequalities", "equalities"}:
        raise TypeError(f"{caller}() got an unexpected keyword argument {foreign.pop()!r}")
    options = given(more, FitOptions, caller) | {"combine": "squares"} | ({"method": method} if method else {})
    if options.pop("loss", "linear") != "linear":
        raise ValueError("the only loss is 'linear'; for a robust fit, use minimize with combine='abs'")
    for name in ("max_nfev", "maxfev"):
        if limit := options.pop(name, None):
            options.setdefault("budget", limit)
    if options.pop("verbose", 0):
        options.setdefault("progress", True)
    return options


def _as_least_squares(result: OptimizeResult, space: Space, constraints: int = 0) -> OptimizeResult:
    outputs = result.pop("outputs", np.empty(0))
    result.update(spent=result.cost, cost=result.fun / 2, fun=outputs[: outputs.size - constraints])
    x = np.array(list(result.x.values()) if space.names else result.x)
    result.active_mask = (x >= space.upper).astype(int) - (x <= space.lower)
    if "stop" in result:
        result.status = _STATUSES.get(result.stop, -1)
        if result.status > 0 and not result.get("feasible", True):
            result.status = -1
        result.success = result.status > 0
    if "jac" in result:
        result.grad = result.jac.T @ result.fun
        free = result.active_mask * result.grad >= 0
        result.optimality = float(np.abs(result.grad[free]).max(initial=0))
    return result


@dataclass
class _Curve:
    """A model as a function of its parameters alone."""

    label: str
    f: Callable[..., Any]
    xdata: object
    count: int
    # The Cholesky factor of the data's covariance, where that is a matrix.
    factor: Array | None

    def __call__(self, p: Point) -> Array:
        named = isinstance(p, dict)
        columns = np.array(list(p.values())) if named else p.T
        # A batch's parameters are columns, which broadcast against xdata.
        values = columns[..., None] if columns.ndim == 2 else columns
        curve = self.f(self.xdata, **dict(zip(p, values, strict=True))) if named else self.f(self.xdata, *values)
        y = as_numbers(curve, self.label)
        shape = (*columns.shape[1:], self.count)
        if y.size == math.prod(shape):
            y = y.reshape(shape)
        elif y.size in (1, math.prod(shape[:-1])) or not np.isfinite(y).any():
            y = np.broadcast_to(y if np.isfinite(y).any() else math.nan, shape)
        else:
            raise ValueError(f"{self.label} returned shape {y.shape}, and ydata has {self.count} values")
        if self.factor is None:
            return y
        return np.transpose(solve_triangular(self.factor, y.T, lower=True, check_finite=False))


def curve_fit(
    f: Callable[..., Any],
    xdata: Any,
    ydata: ArrayLike,
    p0: Start | None = None,
    sigma: ArrayLike | None = None,
    absolute_sigma: bool = False,
    check_finite: bool | None = None,
    bounds: Any = None,
    method: str | None = None,
    jac: object = None,
    *,
    full_output: bool = False,
    nan_policy: Literal["raise", "omit"] | None = None,
    lf: Callable[..., Any] | None = None,
    workers: Workers = None,
    vectorized: bool = False,
    **more: Unpack[FitOptions],
) -> tuple[Any, ...]:
    """Fit `f(xdata, *params)` to ydata and return `(popt, pcov)`, as `scipy.optimize.curve_fit` does.

    lf is a cheap model with the same parameters. With a dict as p0, the models get their parameters by
    name, and popt is a dict. The other arguments are those of `minimize`. With full_output, the third
    item is the result of `least_squares`. A fit that fails raises `bfml.Error`, which is a RuntimeError.
    """
    warn_of_unused_jac(jac)
    options = _fit_options(more, method, "curve_fit")
    space = _parameters(f, p0, bounds)
    xdata, y, spread = _data(xdata, ydata, sigma, nan_policy, check_finite)
    factor = None
    if spread is not None and spread.ndim == 2:
        factor = _cholesky(spread)
        y, spread = solve_triangular(factor, y, lower=True), None
    # The program takes a sigma as absolute, and without one estimates it from the residuals.
    options |= {"observed": y, "sigma": np.ones(y.size) if spread is None and absolute_sigma else spread}
    curve = _Curve("f", f, xdata, y.size, factor)
    lf_curve = None if lf is None else replace(curve, label="lf", f=lf)
    objectives, problem = assemble(Objective("f", curve, names=space.names), lf_curve, (), None, space, options)
    if factor is None:
        problem["abscissa"] = _abscissa(xdata, y)

    def convert(result: OptimizeResult) -> OptimizeResult:
        if len(result.get("outputs", ())):
            result.outputs = (result.outputs - y) / (1 if spread is None else spread)
        return _as_least_squares(result, space)

    run = Run(space, options, problem)
    run.convert = convert
    result = run.drive(objectives, workers, vectorized)
    if not result.success:
        error = Error(f"Optimal parameters not found: {result.message}")
        leave_result(error, result, "the best fit so far is", options.get("out"))
        raise error
    if result.stop == "stalled":
        warnings.warn(result.message, OptimizeWarning, stacklevel=2)
    pcov = _covariance(result, space, rescale=spread is not None and not absolute_sigma)
    result.fvec = result.fun
    return (result.x, pcov, result, result.message, result.status) if full_output else (result.x, pcov)


def _parameters(f: Callable[..., Any], p0: Start | None, bounds: Any) -> Space:
    try:
        listed = inspect.signature(f).parameters.values()
        names = [p.name for p in listed if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)][1:]
    except ValueError:
        names = []
    if p0 is None and not names:
        raise ValueError("f's signature does not show its parameters: give p0")
    space = Space(np.ones(len(names)) if p0 is None else p0)
    if space.names is None and len(names) >= space.x0.size:
        space.labels = names[: space.x0.size]
    space.limit_by_sides(bounds)
    if p0 is None:
        space.x0 = np.array([_inside(*sides) for sides in zip(space.lower, space.upper, strict=True)])
    return space


def _inside(lower: float, upper: float) -> float:
    """SciPy's start for a parameter without one."""
    if math.isinf(lower):
        return 1.0 if math.isinf(upper) else upper - 1
    return lower + 1 if math.isinf(upper) else (lower + upper) / 2


def _data(
    xdata: Any, ydata: ArrayLike, sigma: ArrayLike | None, nan_policy: str | None, check_finite: bool | None
) -> tuple[Any, Array, Array | None]:
    if nan_policy not in (None, "raise", "omit"):
        raise ValueError(f"nan_policy must be 'raise' or 'omit', not {nan_policy!r}")
    y = as_numbers(ydata, "reading ydata").ravel()
    if isinstance(xdata, list | tuple | np.ndarray):
        xdata = np.asarray(xdata, float)
    spread = None if sigma is None else np.asarray(sigma, float)
    if spread is not None and spread.size == 1:
        spread = np.full(y.size, spread.item())
    if spread is not None and spread.shape not in ((y.size,), (y.size, y.size)):
        raise ValueError(f"sigma has shape {spread.shape}, and ydata has {y.size} values")
    if nan_policy == "omit":
        xdata = np.asarray(xdata, float)
        kept = ~(np.isnan(y) | np.isnan(xdata).reshape(-1, y.size).any(axis=0))
        xdata, y = xdata[..., kept], y[kept]
        spread = None if spread is None else spread[np.ix_(*[kept] * spread.ndim)]
    if not y.size:
        raise ValueError("ydata is empty")
    x_is_bad = check_finite is not False and isinstance(xdata, np.ndarray) and not np.isfinite(xdata).all()
    if x_is_bad or not np.isfinite(y).all():
        raise ValueError("xdata and ydata must not contain infs or NaNs; nan_policy='omit' leaves NaNs out")
    return xdata, y, spread


def _abscissa(xdata: Any, y: Array) -> str | None:
    """What the report draws the data over, where xdata is a number for each."""
    if getattr(xdata, "shape", None) != y.shape or np.asarray(xdata).dtype.kind not in "iuf":
        return None
    return encode(xdata) if np.isfinite(xdata).all() else None


def _cholesky(covariance: Array) -> Array:
    try:
        return np.linalg.cholesky(covariance).astype(float)
    except np.linalg.LinAlgError:
        raise ValueError("sigma must be positive definite") from None


def _covariance(result: OptimizeResult, space: Space, rescale: bool) -> Array:
    size = space.x0.size
    pcov: Array = result.get("covariance", np.full((size, size), math.inf))
    if rescale:
        freedom = result.fun.size - int((space.lower < space.upper).sum())
        pcov = pcov.copy() if freedom > 0 else np.full_like(pcov, math.inf)
        pcov[np.isfinite(pcov)] *= 2 * result.cost / max(freedom, 1)
        result.update(covariance=pcov, standard_errors=present(np.sqrt(np.diag(pcov)), space.names))
    if not np.isfinite(pcov).all():
        warnings.warn("Covariance of the parameters could not be estimated", OptimizeWarning, stacklevel=3)
    return pcov
