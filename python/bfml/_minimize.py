from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from scipy.optimize import OptimizeResult, OptimizeWarning

from ._constraints import Nonlinear, sort_constraints
from ._link import HF, LF, Json, encode, log
from ._objective import Objective
from ._options import IGNORED, ObjectiveOptions, given
from ._run import Run, adapt_callback
from ._variables import Space, Start
from ._workers import Workers

if TYPE_CHECKING:
    from typing import Unpack


class MinimizeOptions(ObjectiveOptions, total=False):
    maxiter: int | None
    maxfev: int | None
    maxfun: int | None
    disp: bool


def minimize(
    fun: Callable[..., Any],
    x0: Start,
    args: object = (),
    method: str | None = None,
    jac: object = None,
    *,
    lf: Callable[..., Any] | None = None,
    bounds: Any = None,
    constraints: Any = (),
    lf_constraints: Any = None,
    workers: Workers = None,
    vectorized: bool = False,
    callback: Callable[..., Any] | None = None,
    tol: float | None = None,
    options: Mapping[str, Any] | None = None,
    **more: Unpack[MinimizeOptions],
) -> OptimizeResult:
    """Minimize `fun(x, *args)`, as `scipy.optimize.minimize` does. It also serves as that call's `method`.

    x0 is numbers, `Variable`s, or a dict of either. With a dict, every point is a dict too.
    lf(x, *args) is a cheap approximation of fun, and lf_cost its price in calls of fun (default: measured).
    bounds, constraints and callback take SciPy's forms. lf_constraints are cheap twins of the nonlinear constraints.
    budget is the most to spend, in calls of fun: by default 200 for each variable, and at least 1000.
    workers is a count of processes (-1 for all cores), an executor or a map.
    With vectorized, fun and lf get a batch with a point in each row.
    out is a folder for the journal and the report, and resume continues the run in it.
    seed, maximize, stop_at and the other keywords are the flags of `bfml minimize`. jac and tol are not used.

    NaN is a failed evaluation. An exception passes through, with the result so far as its `bfml_result`.
    """
    merged: Json = {"method": method, **(options or {}), **more}
    lf, lf_constraints = merged.pop("lf", lf), merged.pop("lf_constraints", lf_constraints)
    workers, vectorized = merged.pop("workers", workers), merged.pop("vectorized", vectorized)
    chosen = _from_scipy(merged)
    if jac is True:
        fun = _WithoutGradient(fun)
    warn_of_unused_jac(jac)
    space = Space(x0)
    space.limit_by_pairs(bounds)
    objective = Objective("fun", fun, args if isinstance(args, tuple) else (args,), names=space.names)
    maxiter, adapted = chosen.pop("maxiter", None), adapt_callback(callback)
    objectives, problem = assemble(objective, lf, constraints, lf_constraints, space, chosen)
    run = Run(space, chosen, problem)
    run.callback = adapted
    if maxiter is not None:
        run.maxiter = maxiter
    return run.drive(objectives, workers, vectorized)


def _from_scipy(options: Json) -> Json:
    method = options.pop("method", None)
    # Only SciPy passes hessp, and its contract is that a method takes any option.
    if "hessp" in options and (unknown := options.keys() - MinimizeOptions.__annotations__.keys() - IGNORED):
        warnings.warn(f"Unknown solver options: {', '.join(sorted(unknown))}", OptimizeWarning, stacklevel=4)
        options = {name: value for name, value in options.items() if name not in unknown}
    for scipys, ours in (("maxfev", "budget"), ("maxfun", "budget"), ("disp", "progress")):
        if (value := options.pop(scipys, None)) is not None:
            options.setdefault(ours, value)
    return given(options, MinimizeOptions, "minimize") | ({"method": method} if method else {})


def warn_of_unused_jac(jac: object) -> None:
    if jac is True or callable(jac):
        warnings.warn("bfml does not use gradient information (jac)", RuntimeWarning, stacklevel=3)


class _WithoutGradient:
    def __init__(self, fun: Callable[..., Any]) -> None:
        self._fun = fun

    def __call__(self, *args: object) -> object:
        return self._fun(*args)[0]


def assemble(
    hf: Objective, lf: Callable[..., Any] | None, constraints: Any, lf_constraints: Any, space: Space, options: Json
) -> tuple[dict[bytes, Objective], Json]:
    """Join each fidelity to its constraints, and describe them for the request."""
    nonlinear, linear = sort_constraints(constraints, space.x0.size)
    hf = replace(hf, constraints=nonlinear, equalities=options.get("equalities", 0))
    objectives = {HF: hf} if lf is None else {HF: hf, LF: replace(hf, label="lf", fun=lf)}
    if lf is None and lf_constraints is not None:
        raise ValueError("lf_constraints needs lf")
    counts = _count(nonlinear, space)
    if lf_constraints is not None:
        objectives[LF].constraints, _ = sort_constraints(lf_constraints, space.x0.size)
        if _count(objectives[LF].constraints, space) != counts:
            raise ValueError("lf_constraints must have the same numbers and limits as the nonlinear constraints")
    elif lf is not None and nonlinear:
        log.warning("bfml: the constraints are also called with every lf, uncounted; lf_constraints gives cheap ones")
    return objectives, {
        "lf": lf is not None,
        "inequalities": options.get("inequalities", 0) + sum(count for count, _ in counts),
        "equalities": options.get("equalities", 0) + sum(count for _, count in counts),
        "linear": [encode(row) for row in linear],
    }


def _count(constraints: Sequence[Nonlinear], space: Space) -> list[tuple[int, int]]:
    return [constraint.count(space) for constraint in constraints]
