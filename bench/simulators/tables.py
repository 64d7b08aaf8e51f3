"""Prints the runs as Markdown tables."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from statistics import geometric_mean, median

from records import Record
from with_bfml import DEAR_TWIN, DEFAULTS, EARLY, MIRRORED_TWIN, NO_TWIN

# The peers that take the twin's word, or its slopes, without a check.
SHORTCUTS = ("twin_only", "twin_shifted", "scipy_twin_jac", "scipy_twin_start_jac", "slsqp_twin_jac")


@dataclass(frozen=True)
class Contest:
    """Every method's run on one problem from one start."""

    problem: str
    start: int
    best: float
    runs: dict[str, Record]

    @property
    def label(self) -> str:
        return f"{self.problem}, start {self.start}" if self.start else self.problem

    @property
    def peers(self) -> list[Record]:
        return [run for method, run in self.runs.items() if not method.startswith(DEFAULTS)]

    def excess(self, run: Record) -> float:
        return run.value - self.best

    def gap(self, run: Record, mark: int | None = None) -> float:
        """The share of the first gap that is left at the end, or at the mark with that index."""
        share = ((run.value if mark is None else run.at_marks[mark]) - self.best) / (run.first - self.best)
        # At a mark, a user who was given nothing better would keep the start.
        return max(share, 0) if mark is None else min(max(share, 0), 1)


def gather(runs: list[Record], best: dict[str, float]) -> list[Contest]:
    found: dict[tuple[str, int], dict[str, Record]] = {}
    for run in runs:
        found.setdefault((run.problem, run.start), {})[run.method] = run
    return [
        Contest(problem, start, best[problem], found[problem, start])
        for problem in best
        for start in sorted(start for name, start in found if name == problem)
        if EARLY in found[problem, start]
    ]


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    print(f"{title}\n")
    for cells in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(cells)} |")
    print()


def numbers(values: Iterable[float], digits: int = 2) -> str:
    return ", ".join(f"{float(f'{value:.{digits}g}'):g}" for value in values)


def print_costs(
    title: str, contests: list[Contest], method: str, rivals: Callable[[Contest], list[Record]], is_fit: bool
) -> None:
    """One of bfml's settings against the cheapest of its rivals."""
    rows, ratios = [], []
    for contest in contests:
        run, rival = contest.runs[method], min(rivals(contest), key=lambda r: r.cost, default=None)
        against = ["none", ""]
        if rival:
            ratios.append(run.cost / rival.cost)
            against = [f"{rival.cost:.1f}, {rival.method}", f"{ratios[-1]:.2f}"]
        quality = [f"{contest.excess(run):.2f}", numbers(run.error_ratios)] if is_fit else [numbers([contest.gap(run)])]
        verdict = run.stop if run.success else f"{run.stop}, no success"
        rows.append([contest.label, f"{run.cost:.1f}", *against, verdict, *quality])
    header = ["problem", "bfml", "cheapest peer", "ratio", "verdict"]
    print_table(title, header + (["χ² above the best", "standard errors / true"] if is_fit else ["gap left"]), rows)
    if ratios:
        print(f"The geometric mean of {len(ratios)} ratios is {geometric_mean(ratios):.2f}.\n")


def print_shortcuts(title: str, contests: list[Contest], miss: Callable[[Contest, Record], float]) -> None:
    methods = [EARLY, *(method for method in SHORTCUTS if any(method in c.runs for c in contests))]

    def cell(contest: Contest, method: str) -> str:
        if method not in contest.runs:
            return ""
        run = contest.runs[method]
        size = numbers([round(miss(contest, run), 4)]) if math.isfinite(run.value) else "infeasible"
        return f"{size} at {run.cost:.1f}{'' if run.success else ', no success'}"

    print_table(title, ["problem", *methods], ([c.label, *(cell(c, method) for method in methods)] for c in contests))


def print_fits(contests: list[Contest]) -> None:
    def plain(contest: Contest) -> list[Record]:
        return [run for run in right(contest) if run.method in ("dfols", "scipy", "scipy_default")]

    def right(contest: Contest) -> list[Record]:
        return [run for run in contest.peers if contest.excess(run) <= 1]

    contests = [contest for contest in contests if contest.peers]
    print_costs("Defaults, against DFO-LS and SciPy without the twin:", contests, DEFAULTS, plain, is_fit=True)
    print_costs(
        "within=0.2, against every peer that ends within 1 of the best χ²:", contests, EARLY, right, is_fit=True
    )
    print_shortcuts("The shortcuts' χ² above the best, and their cost:", contests, Contest.excess)


def print_designs(contests: list[Contest]) -> None:
    def right(contest: Contest) -> list[Record]:
        return [run for run in contest.peers if run.success and contest.gap(run) <= 0.01]

    def gaps(contest: Contest) -> list[str]:
        run = contest.runs[EARLY]
        marks = range(len(run.at_marks))
        leaders = [min((contest.gap(peer, mark), peer.method) for peer in contest.peers) for mark in marks]
        ours = numbers(contest.gap(run, mark) for mark in marks)
        return [contest.label, ours, numbers(gap for gap, _ in leaders), ", ".join(name for _, name in leaders)]

    contests = [contest for contest in contests if contest.peers]
    print_costs("ftol=1e-3, against every peer with a success within 1%:", contests, EARLY, right, is_fit=False)
    header = ["problem", "bfml", "best peer at each cost", "which"]
    print_table("The gap left at cost 10, 30 and 100:", header, map(gaps, contests))
    print_shortcuts("The shortcuts' gap left, and their cost:", contests, Contest.gap)


def print_mf2(contests: list[Contest]) -> None:
    rows = []
    for method in (EARLY, *(run.method for run in contests[0].peers)):
        runs = [(contest, contest.runs[method]) for contest in contests if method in contest.runs]
        hits = [sum(contest.gap(run, mark) <= 0.01 for contest, run in runs) for mark in (0, 1, 2, None)]
        cost = median(run.cost for _, run in runs)
        rows.append([method, str(len(runs)), numbers(hits[:-1]), str(hits[-1]), f"{cost:.1f}"])
    print_table("ftol=1e-3:", ["method", "runs", "within 1% at cost 10, 30, 50", "at the end", "median cost"], rows)


def print_twins(contests: list[Contest]) -> None:
    methods = (EARLY, DEAR_TWIN, MIRRORED_TWIN)
    complete = [contest for contest in contests if {NO_TWIN, *methods} <= contest.runs.keys()]
    rows = []
    for problem in dict.fromkeys(contest.problem for contest in complete):
        starts = [contest.runs for contest in complete if contest.problem == problem]
        ratios = (median(runs[method].cost / runs[NO_TWIN].cost for runs in starts) for method in methods)
        alone = median(runs[NO_TWIN].cost for runs in starts)
        rows.append([problem, str(len(starts)), f"{alone:.0f}", *(f"{ratio:.2f}" for ratio in ratios)])
    if rows:
        header = ["problem", "starts", "cost with no twin", "its twin", "at HF's price", "mirrored"]
        print_table("The cost with a twin over that with none, at the same setting, as a median:", header, rows)
