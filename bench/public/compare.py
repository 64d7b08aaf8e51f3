"""Count the public problems that auto and its peers solve within 30 and 100 (n + 1) evaluations.

usage: python compare.py FOLDER design|held-out [SOLVER,...]

FOLDER keeps the problems and every run, and only missing runs are made. Any name that begins with auto runs bfml,
so that two builds can be compared. A solver is scored by the true value of the point that it returns.
Whole families are held out: see is_held_out.
"""

import json
import math
import sys
import warnings
import zlib
from pathlib import Path
from typing import NamedTuple

import numpy as np
from problems import Problem, Vector, load
from scipy import optimize

VARIANTS = ("plain", "noisy", "few digits", "badly scaled", "failures")
SOLVERS = ("auto", "COBYQA", "Nelder-Mead", "CMA-ES", "NOMAD")
BUDGETS = (30, 100)
TOLERANCE = 1e-3
SMALL = 3  # NOMAD takes many seconds a run on more variables than this


class Run(NamedTuple):
    """True values: at the start, of the point returned at each budget, and the lowest of any point visited."""

    first: float
    returned: list[float]
    lowest: float
    stop: str


def is_held_out(name: str) -> bool:
    """Relatives share the first three letters of their names, or HS for Hock and Schittkowski's, and stay together."""
    family = "HS" if name.startswith("HS") else name[:3]
    return zlib.crc32(family.encode()) % 2 == 1


class Objective:
    """A problem as a solver sees it, in the variables that are free to move."""

    def __init__(self, problem: Problem, variant: str, budget: int) -> None:
        self.f, self.variant, self.budget = problem.compile(), variant, budget
        self.rng = np.random.default_rng(zlib.crc32(problem.name.encode()))
        self.units = np.array(problem.units) if variant == "badly scaled" else np.ones(len(problem.x0))
        self.start, lower, upper = (np.array(v) * self.units for v in (problem.x0, problem.lower, problem.upper))
        self.free = lower < upper
        self.x0, self.lower, self.upper = self.start[self.free], lower[self.free], upper[self.free]
        self.bounds = optimize.Bounds(self.lower, self.upper) if np.isfinite([self.lower, self.upper]).any() else None
        self.lowest, self.lowest_seen = self.true_value(self.x0), math.inf
        # After each evaluation, the true value of the point that has looked best.
        self.incumbents = [self.lowest]

    def true_value(self, u: Vector) -> float:
        x = self.start.copy()
        x[self.free] = np.clip(u, self.lower, self.upper)
        value = self.f(x / self.units)
        return value if math.isfinite(value) else math.inf

    def __call__(self, u: Vector) -> float:
        value = self.true_value(u)
        seen = self.distort(value if math.isfinite(value) else math.nan)
        self.incumbents.append(value if seen < self.lowest_seen else self.incumbents[-1])
        self.lowest, self.lowest_seen = min(self.lowest, value), min(self.lowest_seen, seen)
        return seen

    def distort(self, value: float) -> float:
        if self.variant == "failures":
            return math.nan if self.rng.random() < 0.05 else value
        if self.variant == "noisy":
            return value + 1e-3 * max(1, abs(value)) * self.rng.normal()
        return float(f"{value:.3e}") if self.variant == "few digits" else value


def run_auto(problem: Problem, variant: str, budgets: list[int]) -> Run:
    """auto plans for its budget, so it has a run for each."""
    import bfml

    returned, lowest = [], math.inf
    for budget in budgets:
        f = Objective(problem, variant, budget)
        result = bfml.minimize(f, f.x0, bounds=f.bounds, budget=budget, seed=1)
        returned.append(f.true_value(result.x))
        lowest = min(lowest, f.lowest)
    return Run(f.incumbents[0], returned, lowest, str(result.stop))


def run_peer(solver: str, problem: Problem, variant: str, budgets: list[int]) -> Run:
    """A peer has one run, and returns at each budget the point that had looked best."""
    f = Objective(problem, variant, budgets[-1])
    try:
        solve(solver, f)
    except ImportError:
        raise
    except Exception as error:  # noqa: BLE001 (a peer that raises keeps what it had found)
        print(f"{solver} raised {error!r} on {problem.name}, {variant}", file=sys.stderr)
    return Run(f.incumbents[0], [f.incumbents[: budget + 1][-1] for budget in budgets], f.lowest, "")


def solve(solver: str, f: Objective) -> None:
    """Runs a peer with its tolerances off."""
    x0, lower, upper, bounds, bounded = f.x0, f.lower, f.upper, f.bounds, f.bounds is not None

    def with_barrier(u: Vector) -> float:
        value = f(u)
        return value if math.isfinite(value) else math.inf

    # Users of COBYQA and CMA-ES are told to scale their variables. NOMAD and Nelder-Mead go by the start themselves.
    scale = np.where(x0 != 0, abs(x0), 1) if f.variant == "badly scaled" else np.ones(len(x0))
    if solver == "COBYQA":
        scaled = optimize.Bounds(lower / scale, upper / scale) if bounded else None
        optimize.minimize(lambda u: f(u * scale), x0 / scale, method="COBYQA", bounds=scaled, options={"maxfev": f.budget, "final_tr_radius": 1e-10})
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
            value = f(np.array([point.get_coord(i) for i in range(point.size())]))
            point.setBBO(repr(value).encode())
            return int(math.isfinite(value))

        limits = [f"{name} ( {' '.join(repr(float(v)) if math.isfinite(v) else '-' for v in b)} )" for name, b in (("LOWER_BOUND", lower), ("UPPER_BOUND", upper))]
        PyNomad.optimize(answer, x0.tolist(), [], [], ["BB_OUTPUT_TYPE OBJ", f"MAX_BB_EVAL {f.budget}", "DISPLAY_DEGREE 0", "SEED 1", *limits])


def run_missing(folder: Path, problems: list[Problem], solver: str) -> None:
    path = folder / f"{solver}.jsonl"
    done = read_runs(path)
    for problem in problems:
        budgets = [b * (len(problem.x0) + 1) for b in BUDGETS]
        for variant in (v for v in VARIANTS if (problem.name, v) not in done):
            is_auto = solver.startswith("auto")
            run = run_auto(problem, variant, budgets) if is_auto else run_peer(solver, problem, variant, budgets)
            with path.open("a") as file:
                print(json.dumps([problem.name, variant, *run]), file=file)


def read_runs(path: Path) -> dict[tuple[str, str], Run]:
    rows = map(json.loads, path.read_text().splitlines() if path.exists() else [])
    return {(name, variant): Run(*run) for name, variant, *run in rows}


def print_table(folder: Path, problems: list[Problem], solvers: list[str]) -> None:
    runs = {solver: read_runs(folder / f"{solver}.jsonl") for solver in solvers}
    print(f"| {len(problems)} problems | {' | '.join(runs)} |\n|{'---|' * (len(runs) + 1)}")
    misses: dict[str, list[str]] = {solver: [] for solver in runs}
    for variant in VARIANTS:
        solved = {solver: [0] * len(BUDGETS) for solver in runs}
        for problem in problems:
            least = min(found[problem.name, variant].lowest for found in runs.values())
            for solver, found in runs.items():
                run = found[problem.name, variant]
                reached = [value <= least + TOLERANCE * (run.first - least) for value in run.returned]
                solved[solver] = [count + hit for count, hit in zip(solved[solver], reached, strict=True)]
                if not reached[-1]:
                    misses[solver].append(run.stop)
        print(f"| {variant} | {' | '.join(', '.join(map(str, counts)) for counts in solved.values())} |")
    print()
    for solver, stops in misses.items():
        if solver.startswith("auto"):
            print(f"{solver} said converged on {stops.count('converged')} of its {len(stops)} misses.\n")


def main() -> None:
    warnings.simplefilter("ignore")
    if len(sys.argv) not in (3, 4) or sys.argv[2] not in ("design", "held-out"):
        sys.exit(__doc__)
    solvers = sys.argv[3].split(",") if len(sys.argv) > 3 else list(SOLVERS)
    if unknown := [s for s in solvers if s not in SOLVERS and not s.startswith("auto")]:
        sys.exit(f"unknown solvers {unknown}: choose from {SOLVERS}")
    folder = Path(sys.argv[1])
    folder.mkdir(exist_ok=True)
    problems = [p for p in load(folder / "problems.json") if is_held_out(p.name) == (sys.argv[2] == "held-out")]
    small = [p for p in problems if len(p.x0) <= SMALL]
    for solver in solvers:
        run_missing(folder, small if solver == "NOMAD" else problems, solver)
    print_table(folder, problems, [s for s in solvers if s != "NOMAD"])
    if "NOMAD" in solvers:
        print_table(folder, small, solvers)


if __name__ == "__main__":
    main()
