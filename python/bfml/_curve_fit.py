from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from . import _scipy
from ._assemble import Call
from ._data import Experiment, for_experiment
from ._fit import FitOptions, fit, fit_options
from ._link import Array, Error, Json, encode, leave_result, log
from ._numbers import as_array
from ._objective import Objective
from ._options import read_known
from ._variables import Point, Space, Start
from ._workers import Workers

if TYPE_CHECKING:
    from typing import Unpack

Model = Callable[..., Any] | Mapping[str, Callable[..., Any]]
# By their names. A lone one has None.
Experiments = dict[Any, Experiment]


class CurveOptions(FitOptions, total=False):
    callback: Callable[..., Any] | None
    col_deriv: bool


def curve_fit(  # type: ignore[misc]  # absolute_sigma has a position here, as in SciPy
    f: Model,
    xdata: Any,
    ydata: ArrayLike | Mapping[str, ArrayLike],
    p0: Start | None = None,
    sigma: ArrayLike | Mapping[str, ArrayLike] | None = None,
    absolute_sigma: bool = False,
    check_finite: bool | None = None,
    bounds: Any = None,
    method: str | None = None,
    jac: object = None,
    *,
    full_output: bool = False,
    nan_policy: Literal["raise", "omit"] | None = None,
    lf: Model | None = None,
    lf_jac: Model | None = None,
    workers: Workers = None,
    vectorized: bool = False,
    **more: Unpack[CurveOptions],
) -> tuple[Any, ...]:
    """Fit `f(xdata, *params)` to ydata and return `(popt, pcov)`, as `scipy.optimize.curve_fit` does.

    lf is a cheap model with the same parameters. With a dict as p0, the models get their parameters by
    name, and popt is a dict. With a dict as ydata, each entry is an experiment; the models, xdata and sigma
    may then be such dicts too. The other arguments are those of `least_squares`. With full_output, the third
    item is its result, which prints as a table. A fit that fails raises `bfml.Error`, which is a RuntimeError.
    """
    rest: Json = dict(more)
    if rest.keys() & {"args", "kwargs"}:
        raise ValueError("curve_fit takes no args or kwargs: bind them to f, or put them into xdata")
    callback, transposed = rest.pop("callback", None), rest.pop("col_deriv", False)
    if method in ("trf", "dogbox") and "maxfev" in rest:
        # SciPy passes it on to least_squares, where differences do not count.
        rest.setdefault("max_nfev", rest.pop("maxfev"))
    options, _ = fit_options(rest | {"absolute_sigma": bool(absolute_sigma)}, method, "curve_fit")
    space = _parameters(f, p0, bounds, bool(options.get("seeded")))
    named = ydata if isinstance(ydata, Mapping) else {None: ydata}
    experiments = {
        name: Experiment(
            for_experiment(xdata, name, named, "xdata"),
            y,
            for_experiment(sigma, name, named, "sigma"),
            nan_policy,
            check_finite,
        )
        for name, y in named.items()
    }
    data = _Data(experiments, any(for_experiment(xdata, name, named, "xdata") is not xdata for name in named), options)
    slopes = jac if isinstance(jac, Mapping) else _scipy.choose_slopes(jac, options)
    if slopes is True:
        raise ValueError("curve_fit's jac must be a function of its own, not True")
    call = Call(Objective("f", _Curve("f", f, data), space.form), space, workers=workers, vectorized=vectorized)
    call.lf = None if lf is None else _Curve("lf", lf, data)
    call.jac = _Curve("jac", slopes, data, transposed).slopes if slopes else False
    call.lf_jac = _Curve("lf_jac", lf_jac, data, transposed).slopes if lf_jac else False
    result = fit(call, options, callback, data.describe(options))
    if not result.success:
        error = Error(f"Optimal parameters not found: {result.message}")
        leave_result(error, result, "the best fit so far is", options.get("out"))
        raise error
    if result.get("misfit"):
        log.warning("bfml: %s", result.misfit)
    pcov = result.get("covariance", np.full((space.x0.size,) * 2, math.inf))
    if not np.isfinite(pcov).all():
        _scipy.warn("Covariance of the parameters could not be estimated")
    data.spread_bands(result)
    result.fvec = result.fun
    return (result.x, pcov, result, result.message, result.status) if full_output else (result.x, pcov)


class _Data:
    """All experiments, end to end."""

    def __init__(self, experiments: Experiments, own_x: bool, options: Json) -> None:
        if not experiments:
            raise ValueError("ydata is empty")
        self.experiments, parts = experiments, list(experiments.values())
        # One call of a model can serve all experiments, unless they differ in x.
        self.share_x = not own_x and not any(e.dropped_x for e in parts)
        self._observed = np.concatenate([e.observed for e in parts])
        self._sigma = None
        if options["absolute_sigma"] or any(e.sigma is not None for e in parts):
            self._sigma = np.concatenate([np.ones(e.observed.size) if e.sigma is None else e.sigma for e in parts])
        # Where the program cannot subtract the data, it is sent residuals.
        self._subtracted = callable(options.get("loss")) or not parts[0].shape
        if len(parts) > 1 and not all(e.shape for e in parts):
            raise ValueError("each experiment needs an array of values")

    def join(self, parts: list[Array], slopes: bool = False) -> Array:
        values = np.concatenate(parts, axis=-1)
        if not self._subtracted:
            return values
        return (values if slopes else values - self._observed) / (1 if self._sigma is None else self._sigma)

    def describe(self, options: Json) -> Json:
        """Complete the options, and return the request's fields."""
        for name in ("known", "known_lf"):
            if known := read_known(options, name):
                options[name] = [x for x, _ in known], [self._match_known(curve, name) for _, curve in known]
        if self._subtracted:
            return {}
        options["observed"] = self._observed
        if self._sigma is not None:
            options["sigma"] = self._sigma
        problem: Json = {}
        places = [e.abscissa for e in self.experiments.values() if e.abscissa is not None and e.factor is None]
        if len(places) == len(self.experiments):
            problem["abscissa"] = encode(np.concatenate(places))
        if None not in self.experiments:
            problem["experiments"] = [
                {"name": str(name), "count": e.observed.size} for name, e in self.experiments.items()
            ]
        return problem

    def _match_known(self, curve: Any, source: str) -> Array:
        each = self.experiments
        return self.join([e.match(for_experiment(curve, name, each, source), source) for name, e in each.items()])

    def spread_bands(self, result: OptimizeResult) -> None:
        """Give the bands the form of ydata. Those of whitened values or of a loss's terms would mislead."""
        ends = np.cumsum([e.observed.size for e in self.experiments.values()])[:-1]
        for key in result.keys() & {"confidence_band", "prediction_band"}:
            if self._subtracted or any(e.factor is not None for e in self.experiments.values()):
                _scipy.warn("there are no bands with a matrix as sigma, a function as loss, or one number as ydata")
                del result[key]
                continue
            parts = zip(self.experiments.items(), np.split(result[key], ends, axis=1), strict=True)
            bands = {name: e.spread(band) for (name, e), band in parts}
            result[key] = bands.get(None, bands)


class _Curve:
    """Models, or their Jacobians, as a function of the parameters alone."""

    def __init__(self, label: str, model: Model, data: _Data, transposed: bool = False) -> None:
        self._label, self._data, self._transposed = label, data, transposed
        self._models = {name: for_experiment(model, name, data.experiments, label) for name in data.experiments}
        if not all(map(callable, self._models.values())):
            raise TypeError(f"{label} must be a function, not {model!r}")
        # Where each experiment has its own model, that gets only the named parameters which it lists.
        self._wanted = (
            {name: _names(own, every=True) for name, own in model.items()} if isinstance(model, Mapping) else {}
        )

    def _returns(self, p: Point, seed: Json) -> list[tuple[Experiment, Any, list[int]]]:
        """Each experiment with what its model returned, and the indices of the parameters that it got."""
        returns, shared = [], None
        for name, experiment in self._data.experiments.items():
            wanted = self._wanted.get(name) if isinstance(p, dict) else None
            used = [i for i, key in enumerate(p) if not wanted or key in wanted]
            if shared is None or self._wanted or not self._data.share_x:
                if isinstance(p, dict):
                    shared = self._models[name](
                        experiment.xdata, **{k: p[k] for k in p if not wanted or k in wanted}, **seed
                    )
                else:
                    shared = self._models[name](experiment.xdata, *p, **seed)
            returns.append(
                (experiment, shared[name] if name is not None and isinstance(shared, Mapping) else shared, used)
            )
        return returns

    def __call__(self, p: Point, **seed: Any) -> Array:
        batch = np.shape(next(iter(p.values()))) if isinstance(p, dict) else p.shape[:-1]
        if batch:
            # A batch's parameters are columns, which broadcast against xdata.
            p = {name: column[:, None] for name, column in p.items()} if isinstance(p, dict) else p.T[..., None]
        return self._data.join([e.match(curve, self._label, batch) for e, curve, _ in self._returns(p, seed)])

    def slopes(self, p: Point, **seed: Any) -> Array:
        parts = []
        for experiment, value, used in self._returns(p, seed):
            matrix = as_array(value.toarray() if hasattr(value, "toarray") else value)
            if matrix.ndim > 1 and not self._transposed:
                matrix = np.moveaxis(matrix, -1, 0)
            rows = experiment.match(matrix, f"{self._label}, by parameters,", (len(used),))
            parts.append(np.zeros((len(p), rows.shape[1])))
            parts[-1][used] = rows
        return self._data.join(parts, slopes=True).T


def _names(f: Callable[..., Any], every: bool = False) -> list[str]:
    """The parameters after xdata: those that have a position, or every one unless f takes any keyword."""
    try:
        listed = list(inspect.signature(f).parameters.values())
    except ValueError:
        return []
    if every:
        return [] if any(p.kind is p.VAR_KEYWORD for p in listed) else [p.name for p in listed[1:]]
    return [p.name for p in listed if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)][1:]


def _parameters(f: Model, p0: Start | None, bounds: Any, seeded: bool) -> Space:
    listed = [_names(own) for own in f.values()] if isinstance(f, Mapping) else [_names(f)]
    names = [name for name in dict.fromkeys(name for own in listed for name in own) if not seeded or name != "seed"]
    if p0 is None and not names:
        raise ValueError("f's signature does not show its parameters: give p0")
    by_name = any(own != listed[0] for own in listed)
    if by_name and p0 is not None and not isinstance(p0, Mapping):
        raise ValueError("the experiments' models have different parameters: give p0 as a dict")
    ones = dict.fromkeys(names, 1.0) if by_name else np.ones(len(names))
    space = Space(ones if p0 is None else p0)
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
