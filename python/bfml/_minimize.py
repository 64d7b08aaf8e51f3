from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import scipy.optimize
from scipy.optimize import OptimizeResult

from . import _scipy
from ._assemble import Call
from ._link import Json
from ._objective import Objective
from ._options import CallOptions, ObjectiveOptions, given
from ._variables import Space, Start
from ._workers import Workers

if TYPE_CHECKING:
    from typing import Unpack

# SciPy passes hessp to its method, even as None.
_NOT_FROM_SCIPY: Any = object()


class MinimizeOptions(ObjectiveOptions, CallOptions, total=False):
    maxiter: int | None
    maxfev: float | None
    maxfun: float | None
    disp: bool


def minimize(
    fun: Callable[..., Any],
    x0: Start,
    args: object = (),
    method: str | Callable[..., OptimizeResult] | None = None,
    jac: object = None,
    hess: object = None,
    hessp: object = _NOT_FROM_SCIPY,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Callable[..., Any] | None = None,
    options: Mapping[str, Any] | None = None,
    *,
    lf: Callable[..., Any] | None = None,
    lf_jac: Callable[..., Any] | bool | None = None,
    lf_constraints: Any = None,
    workers: Workers = None,
    vectorized: bool = False,
    **more: Unpack[MinimizeOptions],
) -> OptimizeResult:
    """Minimize `fun(x, *args)`, as `scipy.optimize.minimize` does. It also serves as that call's `method`.

    x0 is numbers, `Variable`s, or a dict of either. With a dict, every point is a dict too.
    lf(x, *args) is a cheap approximation of fun, and lf_cost its price in calls of fun (default: measured).
    jac and lf_jac give their slopes, or are True where fun and lf return those after the value.
    bounds, constraints and callback take SciPy's forms. lf_constraints are cheap twins of the nonlinear constraints.
    budget is the most to spend, in calls of fun: by default 200 for each variable, and at least 1000.
    tol ends the run once the gain left is under that share of the gain so far.
    known is earlier evaluations, which cost nothing: (points, values), or the path of a run's folder or a table.
    With seeded, fun and lf get a keyword `seed`, which should decide their noise.
    workers is a count of processes (-1 for all cores), an executor or a map.
    With vectorized, fun and lf get a batch with a point in each row.
    out is a folder for the journal and the report, and resume continues the run in it.
    seed, maximize, stop_at and the other keywords are the flags of `bfml minimize`.

    NaN is a failed evaluation. An exception passes through, with the result so far as its `bfml_result`.
    """
    solver_options: Json = dict(options or {})
    if hessp is _NOT_FROM_SCIPY:
        hessp = None
    else:
        solver_options |= more
        more = {}
    own: Json = {"lf": lf, "lf_jac": lf_jac, "lf_constraints": lf_constraints}
    own |= {"workers": workers, "vectorized": vectorized}
    if callable(method) and method is not minimize:
        solver_options |= {name: value for name, value in own.items() if value} | more
        arguments = (jac, hess, hessp, bounds, constraints, tol, callback, solver_options)
        return scipy.optimize.minimize(fun, x0, args, method, *arguments)
    own = {name: solver_options.pop(name, value) for name, value in own.items()}
    method = solver_options.pop("method", None if callable(method) else method)
    if unknown := solver_options.keys() - MinimizeOptions.__annotations__.keys() - _scipy.NAMES:
        _scipy.warn(f"Unknown solver options: {', '.join(sorted(unknown))}")
    known = {name: value for name, value in solver_options.items() if name not in unknown}
    chosen = given({"tol": tol, "hess": hess, "hessp": hessp, **known, **more}, MinimizeOptions, "minimize")
    _scipy.choose_method(method, _scipy.MINIMIZE_METHODS, chosen)
    space = Space(x0)
    space.limit_by_pairs(bounds)
    objective = Objective("fun", fun, space.form, args if isinstance(args, tuple) else (args,))
    call = Call(objective, space, jac=_scipy.choose_slopes(jac, chosen), constraints=constraints, **own)
    maxiter, adapted = chosen.pop("maxiter", None), _scipy.adapt_callback(callback, method)
    run = call.prepare(chosen)
    run.callback = adapted
    if maxiter is not None:
        run.maxiter = maxiter
    return call.drive(run)
