"""A sampler for Optuna. It keeps nothing itself: each trial's point comes from what the study's storage holds."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.trial import FixedTrial, FrozenTrial, TrialState

from ._link import log
from ._optimizer import Optimizer
from ._variables import Variable

Params = dict[str, Any]
Space = dict[str, BaseDistribution]

# A trial's system attribute: its proposal, the twin's runs that led to it, and the time that those took.
_KEY, _FORMAT = "bfml", 1
# A sampler is not told how many trials will follow, so each plans for so many.
_HORIZON = 10
_MOST_PARAMETERS = 24
_GUESSED_LF_COST = 0.1


class OptunaSampler(optuna.samplers.BaseSampler):
    """bfml's Gaussian process, for `optuna.create_study(sampler=...)`.

    `lf` is a cheap twin of the objective, and takes a trial as that does. The sampler runs it before a trial where
    that is worth `lf_cost`, its share of the objective's time. Without `lf_cost` both are timed. Parameters that not
    every trial has go to `fallback`, which is Optuna's TPE by default.
    """

    __module__ = "bfml"

    def __init__(
        self,
        lf: Callable[[Any], float] | None = None,
        lf_cost: float | None = None,
        seed: int | None = None,
        *,
        fallback: optuna.samplers.BaseSampler | None = None,
    ) -> None:
        if lf is not None and not callable(lf):
            raise TypeError(f"lf must be a function of a trial, not {lf!r}")
        if lf_cost is not None and (lf is None or not 0 < lf_cost < math.inf):
            raise ValueError(f"lf_cost needs lf, and must be positive and finite; it is {lf_cost}")
        self._lf, self._lf_cost = lf, lf_cost
        self._seed = int(np.random.default_rng(seed).integers(1 << 62))
        self._fallback = fallback or optuna.samplers.TPESampler(seed=seed)
        self._told: set[str] = set()
        # Threads take turns, so that each sees the points of those before it.
        self._turn = threading.Lock()

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_turn": None}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state, _turn=threading.Lock())

    def reseed_rng(self) -> None:
        self._fallback.reseed_rng()

    def before_trial(self, study: optuna.Study, trial: FrozenTrial) -> None:
        self._fallback.before_trial(study, trial)

    def after_trial(
        self, study: optuna.Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        self._fallback.after_trial(study, trial, state, values)

    def infer_relative_search_space(self, study: optuna.Study, trial: FrozenTrial) -> Space:
        """Return the parameters that every complete trial has, with their latest ranges."""
        complete = _complete(study)
        if not complete or len(study.directions) > 1:
            return {}
        shared = [
            (name, distribution)
            for name, distribution in complete[-1].distributions.items()
            if not distribution.single() and all(name in other.params for other in complete)
        ]
        return dict(sorted(shared[:_MOST_PARAMETERS]))

    def sample_independent(
        self, study: optuna.Study, trial: FrozenTrial, param_name: str, param_distribution: BaseDistribution
    ) -> Any:
        if len(study.directions) > 1:
            self._tell_once("a study with several objectives")
        elif trial.number == 0:
            return _middle(param_distribution)
        elif _complete(study) and param_name not in self.infer_relative_search_space(study, trial):
            self._tell_once(f"{param_name!r}, since not every trial has it or {_MOST_PARAMETERS} others come first")
        return self._fallback.sample_independent(study, trial, param_name, param_distribution)

    def _tell_once(self, what: str) -> None:
        if what not in self._told:
            self._told.add(what)
            log.warning("bfml: %s samples %s", type(self._fallback).__name__, what)

    def sample_relative(self, study: optuna.Study, trial: FrozenTrial, search_space: Space) -> Params:
        if not search_space:
            return {}
        record: Params = {"format": _FORMAT, "params": {}, "lf": [], "lf_seconds": 0.0}
        began = time.monotonic()
        with self._turn:
            try:
                others = [other for other in study.get_trials(deepcopy=False) if other.number != trial.number]
                self._search(study, trial, search_space, others, record)
            finally:
                record["seconds"] = time.monotonic() - began
                study._storage.set_trial_system_attr(trial._trial_id, _KEY, record)
        return _external(record["params"], search_space)

    def _search(
        self, study: optuna.Study, trial: FrozenTrial, space: Space, others: list[FrozenTrial], record: Params
    ) -> None:
        """Run the twin for as long as bfml asks for it, and record the first point that it wants of the objective."""
        maximize = study.direction == optuna.study.StudyDirection.MAXIMIZE
        options: Params = {"known": _known(_results(others, maximize), space)}
        if self._lf:
            twins = [run for other in others for run in _record(other).get("lf", ())]
            options |= {"known_lf": _known(twins, space), "lf_cost": self._lf_cost or _measured_cost(others)}
        seed = int(np.random.default_rng([self._seed, trial.number]).integers(1 << 31))
        start = [_variable(distribution) for distribution in space.values()]
        with Optimizer(start, budget=_HORIZON, seed=seed, maximize=maximize, progress=False, **options) as search:
            while len(points := search.ask()):
                wanted = [
                    {name: _from_variable(x, space[name]) for name, x in zip(space, point, strict=True)}
                    for point in points
                ]
                if not search.wants_lf:
                    record["params"] = wanted[0]
                    return
                search.tell([self._run_twin(params, space, trial.number, record) for params in wanted])

    def _run_twin(self, params: Params, space: Space, number: int, record: Params) -> float:
        assert self._lf
        began, value = time.monotonic(), math.nan
        try:
            result = self._lf(_TwinTrial(_external(params, space), number))
            value = math.nan if result is None else float(np.asarray(result).item())
        except optuna.TrialPruned:
            pass
        finally:
            # Storages hold JSON, which has no NaN.
            record["lf"].append([params, value if math.isfinite(value) else None])
            record["lf_seconds"] += time.monotonic() - began
        return value


class _TwinTrial(FixedTrial):
    """It gives the middle of the range for a parameter that the search does not set."""

    def _suggest(self, name: str, distribution: BaseDistribution) -> Any:
        if name not in self._params or not distribution._contains(distribution.to_internal_repr(self._params[name])):
            self._params[name] = _middle(distribution)
        return super()._suggest(name, distribution)


def _complete(study: optuna.Study) -> list[FrozenTrial]:
    return study.get_trials(deepcopy=False, states=[TrialState.COMPLETE])


def _record(trial: FrozenTrial) -> Params:
    record: Params = trial.system_attrs.get(_KEY, {})
    if record.get("format", _FORMAT) > _FORMAT:
        raise ValueError(f"trial {trial.number} was sampled by a newer bfml")
    return record


def _results(trials: list[FrozenTrial], maximize: bool) -> list[tuple[Params, float | None]]:
    """A running trial counts as middling, which keeps others away from it, and a pruned one as poor."""
    values = [t.value for t in trials if t.state == TrialState.COMPLETE and t.value is not None]
    finite = [value for value in values if math.isfinite(value)]
    middling, poor = np.quantile(finite, [0.5, 0.2 if maximize else 0.8]).tolist() if finite else (None, None)
    results = []
    for t in trials:
        params = {name: t.distributions[name].to_internal_repr(value) for name, value in t.params.items()}
        value = {TrialState.COMPLETE: t.value, TrialState.RUNNING: middling, TrialState.PRUNED: poor}.get(t.state)
        results.append((_record(t).get("params", {}) | params, value))
    return results


def _known(results: Sequence[tuple[Params, float | None]], space: Space) -> tuple[list[list[float]], list[float]]:
    usable = [(params, value) for params, value in results if params.keys() >= space.keys()]
    points = [[_to_variable(params[name], space[name]) for name in space] for params, _ in usable]
    return points, [math.nan if value is None else value for _, value in usable]


def _measured_cost(trials: list[FrozenTrial]) -> float:
    lf_runs = sum(len(_record(t).get("lf", ())) for t in trials)
    lf_seconds = sum(_record(t).get("lf_seconds", 0) for t in trials)
    hf_seconds = [
        t.duration.total_seconds() - _record(t).get("seconds", 0)
        for t in trials
        if t.state == TrialState.COMPLETE and t.duration
    ]
    if not (lf_seconds > 0 and sum(hf_seconds) > 0):
        return _GUESSED_LF_COST
    return float(lf_seconds / lf_runs / np.mean(hf_seconds))


def _external(params: Mapping[str, float], space: Space) -> Params:
    return {name: space[name].to_external_repr(value) for name, value in params.items()}


# Optuna's steps count from the lower bound, and bfml's from 0. So a stepped variable is the number of its step.


def _step(distribution: BaseDistribution) -> tuple[float, float] | None:
    if isinstance(distribution, FloatDistribution | IntDistribution) and distribution.step and not distribution.log:
        return distribution.low, distribution.step
    return None


def _to_variable(value: float, distribution: BaseDistribution) -> float:
    if isinstance(distribution, CategoricalDistribution):
        return int(value)
    step = _step(distribution)
    return round((value - step[0]) / step[1], 6) if step else value


def _from_variable(x: float, distribution: BaseDistribution) -> float:
    step = _step(distribution)
    return float(min(step[0] + x * step[1], vars(distribution)["high"]) if step else x)


def _variable(distribution: BaseDistribution) -> Variable:
    """It starts in the middle, or at the first choice."""
    if isinstance(distribution, CategoricalDistribution):
        return Variable(0, choices=range(len(distribution.choices)))
    assert isinstance(distribution, FloatDistribution | IntDistribution)
    low, high = (_to_variable(bound, distribution) for bound in (distribution.low, distribution.high))
    middle = math.sqrt(low) * math.sqrt(high) if distribution.log else low / 2 + high / 2
    start = min(max(round(middle) if distribution.step else middle, low), high)
    return Variable(start, low, high, "log" if distribution.log else "linear", 1 if distribution.step else None)


def _middle(distribution: BaseDistribution) -> Any:
    return distribution.to_external_repr(_from_variable(_variable(distribution).start, distribution))
