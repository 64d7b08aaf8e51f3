"""Least squares, as SciPy has it. curve_fit ends here too."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from . import _scipy
from ._assemble import Call
from ._link import Array, Json
from ._numbers import as_numbers
from ._objective import Objective
from ._options import CallOptions, SearchOptions, given
from ._variables import Space, Start
from ._workers import Workers

if TYPE_CHECKING:
    from typing import Unpack

Loss = Literal["linear", "soft_l1", "huber", "cauchy", "arctan"] | Callable[[Array], ArrayLike]
# least_squares numbers its ends differently from minimize: a positive status is a success.
_STATUSES = {0: 2, 1: 0, 99: -2}


class FitOptions(SearchOptions, CallOptions, total=False):
    max_nfev: float | None
    maxfev: float | None


def least_squares(  # type: ignore[misc]  # some options have a position here, as in SciPy
    fun: Callable[..., Any],
    x0: Start,
    jac: object = None,
    bounds: Any = None,
    method: str | None = None,
    ftol: float | None = None,
    xtol: float | None = None,
    gtol: float | None = None,
    x_scale: ArrayLike | Literal["jac"] | None = None,
    loss: Loss = "linear",
    f_scale: float = 1.0,
    diff_step: ArrayLike | None = None,
    tr_solver: str | None = None,
    tr_options: Mapping[str, object] | None = None,
    jac_sparsity: Any = None,
    max_nfev: float | None = None,
    verbose: int = 0,
    args: tuple[object, ...] = (),
    kwargs: Mapping[str, object] | None = None,
    callback: Callable[..., Any] | None = None,
    workers: Workers = None,
    *,
    lf: Callable[..., Any] | None = None,
    lf_jac: Callable[..., Any] | bool | None = None,
    constraints: Any = (),
    lf_constraints: Any = None,
    vectorized: bool = False,
    **more: Unpack[FitOptions],
) -> OptimizeResult:
    """Minimize the sum of the squares of `fun(x, *args, **kwargs)`, as `scipy.optimize.least_squares` does.

    lf returns the same residuals, cheaply. within=0.2 ends the fit a fifth of a standard error from its optimum.
    absolute_sigma says that the residuals are in units of their errors. intervals=0.95 adds profile intervals and
    bands. The other arguments are those of `minimize`.
    In the result `cost` is half the sum of squares and `fun` the residuals; `spent` is what the run cost.
    """
    scipys: Json = {"ftol": ftol, "xtol": xtol, "gtol": gtol, "x_scale": x_scale, "loss": loss, "f_scale": f_scale}
    scipys |= {"diff_step": diff_step, "tr_solver": tr_solver, "tr_options": tr_options or None}
    scipys |= {"jac_sparsity": jac_sparsity, "max_nfev": max_nfev, "verbose": verbose}
    options, as_scipy = fit_options(scipys | more, method, "least_squares")
    space = Space(x0)
    space.limit_by_sides(bounds)
    sides = bounds if as_scipy and isinstance(bounds, list | tuple) else ()
    if any(np.ndim(side) and np.size(side) != space.x0.size for side in sides):
        raise ValueError(f"there is 1 bound for {space.x0.size} variables: give a number, or one for each")
    read = _Residuals(most_axes=1 + vectorized if as_scipy else math.inf)
    objective = Objective("fun", fun, space.form, tuple(args), kwargs or {}, read=read, complex_allowed=True)
    slopes = _scipy.choose_slopes(jac, options)
    call = Call(objective, space, lf, slopes, lf_jac or False, constraints, lf_constraints, workers, vectorized)
    return fit(call, options, callback)


def fit_options(more: Mapping[str, Any], method: str | None, caller: str) -> tuple[Json, bool]:
    """Return the options, and whether the method has SciPy's name."""
    if foreign := more.keys() & {"maximize", "combine", "inequalities", "equalities"}:
        raise TypeError(f"{caller}() got an unexpected keyword argument {foreign.pop()!r}")
    options = given(more, FitOptions, caller) | {"combine": "squares"}
    if options.get("loss", "linear") == "linear":
        options = {name: value for name, value in options.items() if name not in ("loss", "f_scale")}
    if options.get("verbose"):
        options.setdefault("progress", True)
    return options, _scipy.choose_method(method, dict.fromkeys(_scipy.FIT_METHODS, "auto"), options)


@dataclass(frozen=True)
class _Residuals:
    """Reads residuals. Masked ones are left out, and a complex one counts as two."""

    most_axes: float

    def __call__(self, value: Any, source: str) -> Array:
        if np.ma.isMaskedArray(value) and np.ndim(value):
            value = value.compressed()
        if np.ndim(value) > self.most_axes:
            raise ValueError(f"{source} returned shape {np.shape(value)}, where SciPy's methods take one dimension")
        return as_numbers(value, source, pairs=True)


@dataclass(frozen=True)
class _OwnLoss:
    """Reads residuals as the terms whose squares are a loss that only Python can call."""

    read: Callable[[Any, str], Array]
    loss: Callable[[Array], ArrayLike]
    scale: float

    def __call__(self, value: Any, source: str) -> Array:
        residuals = self.read(value, source)
        rho = np.asarray(self.loss((residuals.ravel() / self.scale) ** 2), float)
        if rho.shape != (3, residuals.size):
            raise ValueError(f"loss returned shape {rho.shape}, and must return {(3, residuals.size)}")
        terms: Array = self.scale * np.sqrt(rho[0]).reshape(residuals.shape)
        return np.copysign(terms, residuals, out=terms)


def fit(call: Call, options: Json, callback: Callable[..., Any] | None, problem: Json | None = None) -> OptimizeResult:
    read = call.hf.read
    if callable(options.get("loss")):
        call.hf.read = _OwnLoss(read, options.pop("loss"), options.pop("f_scale", 1.0))
        if call.jac is True or call.lf_jac is True:
            raise ValueError("a function as loss cannot be combined with jac=True")
        if call.jac or call.lf_jac:
            _scipy.warn("bfml does not use jac with a function as loss; it does with the named losses")
        call.jac = call.lf_jac = False
    # As in SciPy, each of so many evaluations may have its slopes too.
    max_nfev = options.pop("max_nfev", 0)
    _scipy.limit_calls(options, max_nfev * (1 + (options.get("jac_cost", 1) if call.jac else call.space.x0.size)))
    observed, sigma = options.get("observed", 0), options.get("sigma", 1)
    adapted = _scipy.adapt_callback(callback, None)
    run = call.prepare(options, problem)
    run.callback = adapted
    if call.jac and max_nfev:
        run.max_calls = max_nfev

    def convert(result: OptimizeResult) -> OptimizeResult:
        outputs = result.pop("outputs")
        residuals = (outputs[: outputs.size - run.constraints] - observed) / sigma if outputs.size else outputs
        result.update(spent=result.cost, cost=result.fun / 2, fun=residuals)
        return _as_least_squares(result, call.space, bool(call.jac))

    run.convert = convert
    result = call.drive(run)
    if call.hf.read is not read and result.fun.size:
        # The program saw only the terms.
        plain, x = replace(call.hf, read=read, constraints=()), call.space.form.flatten(result.x)
        x = np.append(x, 0) if options.get("seeded") else x
        result.fun = plain.on_batch(x[None])[0] if call.vectorized else plain(x)
        result.update(nfev=result.nfev + 1, spent=result.spent + 1)
    return result


def _as_least_squares(result: OptimizeResult, space: Space, has_jac: bool) -> OptimizeResult:
    x = space.form.flatten(result.x)
    result.active_mask = (x >= space.upper).astype(int) - (x <= space.lower)
    if "status" in result:
        result.status = _STATUSES.get(result.status, -1)
        result.njev = result.get("njev") if has_jac else None
    if "grad" in result:
        result.grad = result.grad / 2
        free = result.active_mask * result.grad >= 0
        result.optimality = float(np.abs(result.grad[free]).max(initial=0))
    else:
        result.pop("jac", None)
    return result
