"""Run SciPy's least_squares, SLSQP and COBYQA, and DFO-LS, on the simulators, and keep their costs in peers.json.

usage: python peers.py FITS_BINARY [NAME...]

Each peer starts from the problem's start, from the LF's optimum, and from the first point on the way there
that meets the LF's own target. A run ends at the target, once it can no longer be the best, or after SECONDS.
"""

import contextlib
import json
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import dfols
import numpy as np
from numpy.typing import NDArray
from scipy import optimize

Vector = NDArray[np.float64]
SECONDS = {"DFO-LS": 30, "COBYQA": 10}
LF_COSTS = (0.005, 0.05)


class Simulator:
    def __init__(self, binary: str, name: str) -> None:
        self.process = subprocess.Popen([binary, "simulate", name], stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        assert self.process.stdin and self.process.stdout
        self.requests, self.answers = self.process.stdin, self.process.stdout
        about = json.loads(self.answers.readline())
        self.start, self.lower, self.upper = (np.array(about[key], float) for key in ("Start", "Lower", "Upper"))
        outputs = about["Outputs"]
        self.is_fit = outputs["Observed"] is not None
        self.inequalities = outputs["Constraints"]
        self.observed = np.array(outputs["Observed"] or [0.0] * (1 + self.inequalities + outputs["Equalities"]))

    def outputs(self, x: Vector, low: bool) -> Vector:
        self.requests.write(np.r_[float(low), np.clip(x, self.lower, self.upper)].tobytes())
        self.requests.flush()
        misfits: Vector = np.frombuffer(self.answers.read(8 * self.observed.size)) - self.observed
        return misfits

    def feasible_value(self, y: Vector) -> float:
        if self.is_fit:
            return float(y @ y)
        misses = np.r_[y[1 : 1 + self.inequalities], abs(y[1 + self.inequalities :])]
        return float(y[0]) if misses.max() <= 1e-6 else np.inf

    def target(self, optimum: float, low: bool) -> float:
        if self.is_fit:
            return optimum + 1e-3 * (self.feasible_value(self.outputs(self.start, low)) - optimum)
        return optimum + 0.01 * abs(optimum)


class Ended(Exception):
    pass


class Run:
    """Counts each point once, however often a peer asks for it."""

    def __init__(self, s: Simulator, low: bool = False, target: float = -np.inf, most: float = np.inf, seconds: float = np.inf) -> None:
        self.s, self.low, self.target, self.most = s, low, target, most
        self.deadline = time.process_time() + seconds
        self.seen: dict[bytes, Vector] = {}
        self.history: list[tuple[float, Vector]] = []

    def __call__(self, x: Vector) -> Vector:
        if x.tobytes() not in self.seen:
            y = self.seen[x.tobytes()] = self.s.outputs(x, self.low)
            self.history.append((self.s.feasible_value(y), x.copy()))
            if self.history[-1][0] <= self.target or len(self.history) >= self.most or time.process_time() > self.deadline:
                raise Ended
        return self.seen[x.tobytes()].copy()

    def by(self, peer: Callable[["Run", Vector], None], x: Vector) -> "Run":
        with contextlib.suppress(Ended):
            peer(self, x)
        return self

    def best(self) -> tuple[float, Vector]:
        return min(self.history, key=lambda entry: entry[0])


def least_squares(run: Run, x: Vector) -> None:
    optimize.least_squares(run, x, bounds=(run.s.lower, run.s.upper), ftol=1e-4, max_nfev=40 if len(x) < 500 else 10)


def dfo_ls(run: Run, x: Vector) -> None:
    radius = min(0.1 * max(abs(x).max(), 1), (run.s.upper - run.s.lower).min() / 2.01)
    dfols.solve(run, x, bounds=(run.s.lower, run.s.upper), rhobeg=radius, maxfun=100 * len(x), do_logging=False)


def general(method: str, scaled: bool) -> Callable[[Run, Vector], None]:
    def peer(run: Run, x: Vector) -> None:
        s = run.s
        unit = np.where(s.start == 0, 1, abs(s.start)) if scaled else np.ones(len(x))

        def value(u: Vector) -> float:
            y = run(u * unit)
            return float(y @ y if s.is_fit else y[0])

        size = abs(value(x / unit)) if scaled else 1
        split = 1 + s.inequalities
        constraints = [] if s.is_fit else [optimize.NonlinearConstraint(lambda u: run(u * unit)[1:split], -np.inf, 0)]
        if not s.is_fit and s.observed.size > split:
            constraints.append(optimize.NonlinearConstraint(lambda u: run(u * unit)[split:], 0, 0))
        bounds = optimize.Bounds(s.lower / unit, s.upper / unit)
        options = {"maxiter": 300, "ftol": 1e-8} if method == "SLSQP" else {}
        optimize.minimize(lambda u: value(u) / size, x / unit, method=method, bounds=bounds, constraints=constraints, options=options)

    return peer


def measure(s: Simulator) -> dict[str, object]:
    peers = {"SLSQP scaled": general("SLSQP", True), "SLSQP": general("SLSQP", False), "COBYQA": general("COBYQA", True)}
    if s.is_fit:
        peers = {"least_squares": least_squares, "DFO-LS": dfo_ls, **peers}
    finders = [least_squares] if s.is_fit else [peers["SLSQP scaled"], peers["SLSQP"]]
    lf_runs = [Run(s, low=True).by(finder, s.start) for finder in finders]
    lf_target = s.target(min(run.best()[0] for run in lf_runs), low=True)
    whole = min((run for run in lf_runs if run.best()[0] <= lf_target), key=lambda run: len(run.history))
    near = min(((k + 1, x) for run in lf_runs for k, (v, x) in enumerate(run.history) if v <= lf_target), key=lambda entry: entry[0])
    starts = {" from near the LF's optimum": near, " from the LF's optimum": (len(whole.history), whole.best()[1]), "": (0, s.start)}
    optimum = min(Run(s).by(finder, x).best()[0] for finder in finders for x in (near[1], s.start)[: 2 if len(s.start) < 500 else 1])
    target = s.target(optimum, low=False)

    runs: list[dict[str, object]] = []
    unfinished: list[str] = []
    best = dict.fromkeys(LF_COSTS, 100.0 * len(s.start))
    for name, peer in peers.items():
        for where, (lf, x) in starts.items():
            most = max(cost - price * lf for price, cost in best.items())
            run = Run(s, target=target, most=most, seconds=SECONDS.get(name, np.inf)).by(peer, x)
            if run.best()[0] <= target:
                runs.append({"peer": name + where, "hf": len(run.history), "lf": lf})
                best = {price: min(cost, len(run.history) + price * lf) for price, cost in best.items()}
            elif time.process_time() > run.deadline:
                unfinished.append(f"{name}{where}, after {len(run.history)}")
    return {"optimum": optimum, "target": target, "runs": runs, "out of time": unfinished}


def main(binary: str, *names: str) -> None:
    warnings.simplefilter("ignore")
    path = Path(__file__).with_name("peers.json")
    for name in names or subprocess.check_output([binary, "names"], text=True).split():
        record = measure(Simulator(binary, name))
        print(name, record, flush=True)
        path.write_text(json.dumps(json.loads(path.read_text()) | {name: record}, indent=1) + "\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
