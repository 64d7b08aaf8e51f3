"""Count the public problems that auto and its peers solve within 30 and 100 (n + 1) evaluations.

usage: python compare.py FOLDER design|held-out [SOLVER,...]

FOLDER keeps the problems and every run, and only missing runs are made. The halves alternate in alphabetical order.
"""

import contextlib
import json
import math
import sys
import warnings
import zlib
from pathlib import Path

import numpy as np
from problems import Problem, Vector, load
from scipy import optimize

VARIANTS = ("plain", "noisy", "few digits", "badly scaled", "failures")
SOLVERS = ("auto", "COBYQA", "Nelder-Mead", "CMA-ES", "NOMAD")
BUDGETS = (30, 100)
TOLERANCE = 1e-3
SMALL = 3  # NOMAD takes many seconds a run on more variables than this


class Objective:
    """A problem as a solver sees it. It keeps the lowest true value after each evaluation."""

    def __init__(self, problem: Problem, variant: str) -> None:
        self.f, self.variant, self.rng = problem.compile(), variant, np.random.default_rng(zlib.crc32(problem.name.encode()))
        self.units = np.array(problem.units) if variant == "badly scaled" else np.ones(len(problem.x0))
        self.x0, self.lower, self.upper = (np.array(v) * self.units for v in (problem.x0, problem.lower, problem.upper))
        self.budget = BUDGETS[-1] * (len(problem.x0) + 1)
        self.lowest = [self.f(np.array(problem.x0))]

    def __call__(self, x: Vector) -> float:
        x = np.clip(x, self.lower, self.upper)
        value = self.f(x / self.units)
        if self.variant == "failures" and self.rng.random() < 0.05:
            value = math.nan
        self.lowest.append(min(self.lowest[-1], value) if math.isfinite(value) else self.lowest[-1])
        if self.variant == "noisy":
            return value + 1e-3 * max(1, abs(value)) * self.rng.normal()
        return float(f"{value:.3e}") if self.variant == "few digits" else value


def solve(solver: str, f: Objective) -> str:
    """Runs a solver with its tolerances off, and returns the stop that auto gives."""
    free = f.lower < f.upper
    x0, lower, upper = f.x0[free], f.lower[free], f.upper[free]
    bounded = np.isfinite(np.r_[lower, upper]).any()
    bounds = optimize.Bounds(lower, upper) if bounded else None

    def on_free(u: Vector) -> float:
        x = f.x0.copy()
        x[free] = u
        return f(x)

    def with_barrier(u: Vector) -> float:
        value = on_free(u)
        return value if math.isfinite(value) else math.inf

    # Users of COBYQA and CMA-ES are told to scale their variables. NOMAD and Nelder-Mead go by the start themselves.
    scale = np.where(x0 != 0, abs(x0), 1) if f.variant == "badly scaled" else np.ones(len(x0))
    if solver == "auto":
        import bfml

        return str(bfml.minimize(on_free, x0, bounds=bounds, budget=f.budget, seed=1).stop)
    if solver == "COBYQA":
        scaled = optimize.Bounds(lower / scale, upper / scale) if bounded else None
        optimize.minimize(lambda u: on_free(u * scale), x0 / scale, method="COBYQA", bounds=scaled, options={"maxfev": f.budget, "final_tr_radius": 1e-10})
    elif solver == "Nelder-Mead":
        optimize.minimize(with_barrier, x0, method="Nelder-Mead", bounds=bounds, options={"maxfev": f.budget, "xatol": 0, "fatol": 0, "adaptive": True})
    elif solver == "CMA-ES":
        import cma

        deviations = np.minimum(np.maximum(abs(x0), scale), upper - lower)
        options = {"CMA_stds": deviations, "bounds": [list(lower), list(upper)] if bounded else None, "maxfevals": f.budget, "seed": 1, "verbose": -9}
        cma.fmin2(with_barrier, x0, 0.3, options, restarts=5)
    else:
        import PyNomad

        def answer(point: PyNomad.PyNomadEvalPoint) -> int:
            value = on_free(np.array([point.get_coord(i) for i in range(point.size())]))
            point.setBBO(repr(value).encode())
            return int(math.isfinite(value))

        limits = [f"{name} ( {' '.join(repr(float(v)) if math.isfinite(v) else '-' for v in b)} )" for name, b in (("LOWER_BOUND", lower), ("UPPER_BOUND", upper))]
        PyNomad.optimize(answer, x0.tolist(), [], [], ["BB_OUTPUT_TYPE OBJ", f"MAX_BB_EVAL {f.budget}", "DISPLAY_DEGREE 0", "SEED 1", *limits])
    return ""


def run_missing(folder: Path, problems: list[Problem], solver: str) -> None:
    done = read_runs(folder, solver)
    for problem in problems:
        for variant in (v for v in VARIANTS if (problem.name, v) not in done):
            f, stop = Objective(problem, variant), "raised"
            # A peer that raises an exception keeps what it had found.
            with contextlib.suppress(*(() if solver == "auto" else (Exception,))):
                stop = solve(solver, f)
            values = [f.lowest[min(b * (len(problem.x0) + 1), len(f.lowest) - 1)] for b in (0, *BUDGETS)]
            with (folder / f"{solver}.jsonl").open("a") as file:
                print(json.dumps([problem.name, variant, values, stop]), file=file)


def read_runs(folder: Path, solver: str) -> dict[tuple[str, str], tuple[list[float], str]]:
    path = folder / f"{solver}.jsonl"
    rows = map(json.loads, path.read_text().splitlines() if path.exists() else [])
    return {(name, variant): (values, stop) for name, variant, values, stop in rows}


def print_table(folder: Path, problems: list[Problem], solvers: tuple[str, ...]) -> None:
    runs = {solver: found for solver in solvers if (found := read_runs(folder, solver))}
    names = [p.name for p in problems if all((p.name, v) in found for found in runs.values() for v in VARIANTS)]
    print(f"| {len(names)} problems | {' | '.join(runs)} |\n|{'---|' * (len(runs) + 1)}")
    misses = []
    for variant in VARIANTS:
        solved = {solver: [0] * len(BUDGETS) for solver in runs}
        for name in names:
            least = min(found[name, variant][0][-1] for found in runs.values())
            for solver, found in runs.items():
                (first, *values), stop = found[name, variant]
                reached = [value <= least + TOLERANCE * (first - least) for value in values]
                solved[solver] = [count + hit for count, hit in zip(solved[solver], reached, strict=True)]
                if solver == "auto" and not reached[-1]:
                    misses.append(stop)
        print(f"| {variant} | {' | '.join(', '.join(map(str, counts)) for counts in solved.values())} |")
    print(f"\nauto said converged on {misses.count('converged')} of its {len(misses)} misses.\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    results = Path(sys.argv[1])
    results.mkdir(exist_ok=True)
    half = load(results / "problems.json")[("design", "held-out").index(sys.argv[2]) :: 2]
    small = [p for p in half if len(p.x0) <= SMALL]
    for chosen in sys.argv[3].split(",") if len(sys.argv) > 3 else SOLVERS:
        run_missing(results, small if chosen == "NOMAD" else half, chosen)
    print_table(results, half, SOLVERS[:-1])
    print_table(results, small, SOLVERS)
