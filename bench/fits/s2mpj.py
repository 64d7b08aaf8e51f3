"""Count the S2MPJ problems that trust and its peers solve within 30 (n + 1) evaluations, without an LF.

usage: python s2mpj.py FITS_BINARY MOST_VARIABLES [even|odd]

Constrained: every problem with an objective, 1 to 20 constraints besides bounds, but for those in SLOW.
Least squares: every system of at most 40 equations, with no inequality but bounds.
The halves alternate in alphabetical order. The peers' values are kept in s2mpj.json, and run only if missing.
"""

import contextlib
import csv
import json
import subprocess
import sys
import warnings
from pathlib import Path

import dfols
import numpy as np
from numpy.typing import NDArray
from optiprofiler.problem_libs.s2mpj import s2mpj_tools
from scipy import optimize

Vector = NDArray[np.float64]
PEERS = {"constrained": "COBYQA", "least squares": "DFO-LS"}
SLOW = ("HS88", "HS89", "HS90", "HS91", "HS92", "HS105")  # over 20 ms for an evaluation
ACCURACIES = (1e-1, 1e-3, 1e-5)


def select(kind: str, most: int) -> list[str]:
    def suits(row: dict[str, str]) -> bool:
        n, m, is_system = int(row["dim"]), int(row["mcon"]), row["isfeasibility"] == "1"
        if kind == "constrained":
            return not is_system and n <= most and 1 <= m <= 20 and row["problem_name"] not in SLOW
        return is_system and n <= most and 1 <= m <= 40 and row["m_ub"] == "0"

    with Path(s2mpj_tools.__file__).with_name("probinfo_python.csv").open() as table:
        return sorted(row["problem_name"] for row in csv.DictReader(table) if suits(row))


class Ended(Exception):
    pass


class Run:
    """Counts each point once, and keeps the best value that is feasible within 1e-6."""

    def __init__(self, name: str, is_fit: bool) -> None:
        self.p = p = s2mpj_tools.s2mpj_load(name)
        self.is_fit, self.start, self.budget = is_fit, np.clip(p.x0, p.xl, p.xu), 30 * (p.n + 1)
        self.split = 1 + p.m_nonlinear_ub
        self.seen: dict[bytes, Vector] = {}
        self.best = self.first = np.inf

    def __call__(self, x: Vector) -> Vector:
        p, key = self.p, x.tobytes()
        if key not in self.seen:
            if len(self.seen) == self.budget:
                raise Ended
            equalities, linear = p.ceq(x) if p.m_nonlinear_eq else [], p.aeq @ x - p.beq
            if self.is_fit:
                y = np.r_[equalities, linear]
                value, misses = y @ y, np.zeros(0)
            else:
                y = np.r_[p.fun(x), p.cub(x) if p.m_nonlinear_ub else [], equalities]
                value, misses = y[0], np.r_[y[1 : self.split], abs(y[self.split :]), abs(linear), p.aub @ x - p.bub]
            if not self.seen:
                self.first = float(value)
            if np.r_[misses, p.xl - x, x - p.xu].max() <= 1e-6 and value < self.best:
                self.best = float(value)
            self.seen[key] = y
        return self.seen[key].copy()


def peer(run: Run) -> None:
    p = run.p
    if run.is_fit:
        free = p.xl < p.xu
        start, lower, upper = run.start[free], p.xl[free], p.xu[free]

        def residuals(u: Vector) -> Vector:
            x = run.start.copy()
            x[free] = u
            return run(x)

        radius = min(0.1 * max(abs(start).max(), 1), (upper - lower).min() / 2.01)
        bounds = (lower.clip(-1e20), upper.clip(max=1e20)) if np.isfinite(np.r_[lower, upper]).any() else None
        dfols.solve(residuals, start, bounds=bounds, rhobeg=radius, maxfun=run.budget, do_logging=False)
        return
    constraints = [
        constraint
        for count, constraint in (
            (p.m_linear_ub, optimize.LinearConstraint(p.aub, -np.inf, p.bub)),
            (p.m_linear_eq, optimize.LinearConstraint(p.aeq, p.beq, p.beq)),
            (p.m_nonlinear_ub, optimize.NonlinearConstraint(lambda x: run(x)[1 : run.split], -np.inf, 0)),
            (p.m_nonlinear_eq, optimize.NonlinearConstraint(lambda x: run(x)[run.split :], 0, 0)),
        )
        if count
    ]
    options = {"maxfev": run.budget}
    optimize.minimize(lambda x: run(x)[0], run.start, method="COBYQA", bounds=optimize.Bounds(p.xl, p.xu), constraints=constraints, options=options)


def trust(binary: str, run: Run) -> str:
    p = run.p
    rows = [(a, -1e300, b) for a, b in zip(p.aub, p.bub)] + [(a, b, b) for a, b in zip(p.aeq, p.beq)]
    description = {
        "start": run.start.tolist(),
        "lower": p.xl.clip(-1e300).tolist(),
        "upper": p.xu.clip(max=1e300).tolist(),
        "outputs": {"combine": "squares"} if run.is_fit else {"constraints": int(p.m_nonlinear_ub), "equalities": int(p.m_nonlinear_eq)},
        "linear": [] if run.is_fit else [{"coefficients": a.tolist(), "lower": low, "upper": high} for a, low, high in rows],
        "budget": run.budget,
    }
    with subprocess.Popen([binary, "solve"], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        assert process.stdin and process.stdout
        print(json.dumps(description), file=process.stdin, flush=True)
        while isinstance(asked := json.loads(process.stdout.readline()), list):
            y = run(np.array(asked, float))
            print(json.dumps(y.tolist() if np.isfinite(y).all() else None), file=process.stdin, flush=True)
    return str(asked)


def solved(values: dict[str, float], solver: str, accuracy: float, is_fit: bool) -> bool:
    best = min(value for name, value in values.items() if name != "first")
    # An infeasible start may have any value, the optimal one too.
    gap = max(abs(values["first"] - best), 0 if is_fit else 0.01 * max(1, abs(best)))
    return values[solver] < np.inf and values[solver] <= best + accuracy * gap


def main(binary: str, most: str, *halves: str) -> None:
    warnings.simplefilter("ignore")
    path = Path(__file__).with_name("s2mpj.json")
    kept = json.loads(path.read_text()) if path.exists() else {}
    for kind, rival in PEERS.items():
        is_fit = kind == "least squares"
        for half in halves or ("even", "odd"):
            results = []
            for name in select(kind, int(most))[half == "odd" :: 2]:
                if name not in kept:
                    run = Run(name, is_fit)
                    # A peer that gives up with an error keeps what it had found.
                    with contextlib.suppress(Ended, ValueError, np.linalg.LinAlgError):
                        peer(run)
                    kept[name] = run.best
                    path.write_text(json.dumps(kept, indent=0, sort_keys=True) + "\n")
                run = Run(name, is_fit)
                stop = trust(binary, run)
                results.append({rival: kept[name], "trust": run.best, "first": run.first})
                if not solved(results[-1], "trust", ACCURACIES[-1], is_fit):
                    print(name, stop, f"{len(run.seen)}/{run.budget}", *(f"{key}={value:.7g}" for key, value in results[-1].items()), file=sys.stderr)
            print(f"{kind}, {half} half: of {len(results)}, solved to {ACCURACIES}")
            for solver in ("trust", rival):
                print(" ", solver, [sum(solved(values, solver, accuracy, is_fit) for values in results) for accuracy in ACCURACIES], flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
