"""python bench/tuning/compare.py CACHE.json [task or method ...] [seeds=5]

Runs what the cache lacks, and prints the share of the default's gap that is left at each cost. The gap is to the best
value that any run has found. To run bfml again, name it: its runs are kept only until then.
"""

import contextlib
import functools
import json
import math
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import optuna
from tasks import TASKS, Range, Settings, Task

import bfml

COSTS = (5, 10, 20, 40)
# Optuna's default of 10 would leave half of the costs to chance.
STARTUP_TRIALS = 5


def value(task: Task, settings: Settings, twin: bool = False) -> float:
    whole = {name: round(settings[name]) for name, v in task.space.items() if isinstance(v, Range) and v.whole}
    real = {name: float(settings[name]) for name, v in task.space.items() if isinstance(v, Range)}
    with contextlib.suppress(ValueError):  # scikit-learn's answer to a training that diverges
        return task.loss(settings | real | whole, twin)
    return math.nan


def draw(task: Task, rng: np.random.Generator) -> Settings:
    def one(v: Range | tuple[str, ...]) -> float | str:
        if not isinstance(v, Range):
            return v[rng.integers(len(v))]
        return float(np.exp(rng.uniform(*np.log([v.lower, v.upper]))) if v.log else rng.uniform(v.lower, v.upper))

    return {name: one(v) for name, v in task.space.items()}


def measure_price(task: Task) -> float:
    rng, seconds = np.random.default_rng(0), [0.0, 0.0]
    value(task, task.start)
    for settings in (draw(task, rng) for _ in range(20)):
        for twin in (False, True):
            began = time.process_time()
            value(task, settings, twin)
            seconds[twin] += time.process_time() - began
    return round(seconds[True] / seconds[False], 2)


def by_optuna(task: Task, sampler: optuna.samplers.BaseSampler) -> list[float]:
    def suggest(trial: optuna.Trial, name: str, v: Range | tuple[str, ...]) -> object:
        if not isinstance(v, Range):
            return trial.suggest_categorical(name, v)
        if v.whole:
            return trial.suggest_int(name, int(v.lower), int(v.upper), log=v.log)
        return trial.suggest_float(name, v.lower, v.upper, log=v.log)

    study = optuna.create_study(sampler=sampler)
    study.enqueue_trial(task.start)
    study.optimize(lambda trial: value(task, {n: suggest(trial, n, v) for n, v in task.space.items()}), COSTS[-1])
    return [min(t.value for t in study.trials[:cost] if t.value is not None) for cost in COSTS]


def halving(task: Task, price: float, seed: int) -> list[float]:
    """Half of the budget goes to the twin at random points, and half to the best of those. The default is free."""
    rng = np.random.default_rng(seed)
    points = [draw(task, rng) for _ in range(int(COSTS[-1] / 2 / price))]
    twins = [value(task, point, twin=True) for point in points]
    finalists = [np.argsort(twins[: int(cost // 2 / price)])[: cost - cost // 2] for cost in COSTS]
    values = {i: value(task, points[i]) for i in set(np.concatenate(finalists))}
    return [float(np.nanmin([value(task, task.start), *(values[i] for i in chosen)])) for chosen in finalists]


def by_bfml(task: Task, seed: int, price: float | None) -> list[float]:
    """It plans for its budget, so each cost is a run of its own."""

    def variable(v: Range | tuple[str, ...]) -> bfml.Variable:
        if not isinstance(v, Range):
            return bfml.Variable(v[0], choices=v)
        return bfml.Variable(v.start, v.lower, v.upper, "log" if v.log else "linear", 1 if v.whole else None)

    start = {name: variable(v) for name, v in task.space.items()}
    hf, lf = functools.partial(value, task), functools.partial(value, task, twin=True) if price else None
    runs = [bfml.minimize(hf, start, lf=lf, lf_cost=price, budget=cost, seed=seed) for cost in COSTS]
    return [value(task, run.x) for run in runs]


METHODS: dict[str, Callable[[Task, float, int], list[float]]] = {
    "bfml": lambda task, price, seed: by_bfml(task, seed, price),
    "bfml-alone": lambda task, price, seed: by_bfml(task, seed, None),
    "tpe": lambda task, price, seed: by_optuna(
        task, optuna.samplers.TPESampler(seed=seed, n_startup_trials=STARTUP_TRIALS, multivariate=True)
    ),
    "gp": lambda task, price, seed: by_optuna(
        task, optuna.samplers.GPSampler(seed=seed, n_startup_trials=STARTUP_TRIALS)
    ),
    "halving": halving,
}


def print_tables(cache: dict[str, dict]) -> None:
    left = {}
    for name, entry in cache.items():
        best = min(np.min(list(runs.values())) for runs in entry["runs"].values())
        print(f"\n{name}: twin at {entry['price']}, default {entry['start']:.4g}, best {best:.4g}")
        for method, runs in entry["runs"].items():
            left[name, method] = (np.mean(list(runs.values()), axis=0) - best) / (entry["start"] - best)
            print(f"  {method:11}", *(f"{share:6.3f}" for share in left[name, method]))
    for title, held_out in (("design", {False}), ("held out", {True}), ("all", {False, True})):
        print(f"\n{title}: geometric mean at cost", *COSTS)
        for method in METHODS:
            names = [name for name, task in TASKS.items() if task.held_out in held_out]
            if all((name, method) in left for name in names):
                rows = [left[name, method] for name in names]
                print(f"  {method:11}", *(f"{share:6.3f}" for share in np.exp(np.mean(np.log(rows), axis=0))))


def main(path: str, *words: str) -> None:
    warnings.simplefilter("ignore")
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    seeds = next((int(word.removeprefix("seeds=")) for word in words if word.startswith("seeds=")), 5)
    if unknown := [word for word in words if word not in TASKS | METHODS and not word.startswith("seeds=")]:
        sys.exit(f"unknown: {unknown}; the tasks are {list(TASKS)}, and the methods {list(METHODS)}")
    cache = json.loads(Path(path).read_text()) if Path(path).exists() else {}
    for name in [word for word in words if word in TASKS] or TASKS:
        task = TASKS[name]
        if name not in cache:
            cache[name] = {"price": measure_price(task), "start": value(task, task.start), "runs": {}}
        for method in [word for word in words if word in METHODS] or METHODS:
            if method.startswith("bfml") and method in words:
                cache[name]["runs"].pop(method, None)
            runs = cache[name]["runs"].setdefault(method, {})
            for seed in range(1, seeds + 1):
                if str(seed) not in runs:
                    runs[str(seed)] = METHODS[method](task, cache[name]["price"], seed)
            Path(path).write_text(json.dumps(cache))
    print_tables(cache)


if __name__ == "__main__":
    main(*sys.argv[1:])
