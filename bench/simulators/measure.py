"""Makes one run of one method, and finds the truth about the point that it returns."""

import time

import numpy as np
from design_peers import design_peers
from fit_peers import FIT_PEERS, true_errors
from meter import Answer, Meter, Spent
from problem import Design, Fit, Problem, Vector
from records import Record, rounded
from with_bfml import DEFAULTS, EARLY, design_with_bfml, fit_with_bfml, with_twin_for


def peers_of(problem: Problem) -> list[str]:
    return list(design_peers(problem) if isinstance(problem, Design) else FIT_PEERS)


def solve(problem: Problem, method: str, start: int, budget: float) -> tuple[Meter, Answer]:
    m, is_bfml = Meter(problem, start, budget), method.startswith(DEFAULTS)
    try:
        if isinstance(problem, Fit):
            return m, fit_with_bfml(method, problem, m) if is_bfml else FIT_PEERS[method](problem, m)
        assert isinstance(problem, Design)
        return m, design_with_bfml(method, problem, m) if is_bfml else design_peers(problem)[method](problem, m)
    except Spent:
        if is_bfml:
            raise  # it was given its budget, and must keep to it
        return m, Answer(m.incumbent(budget), False, "budget")


def measure(name: str, problem: Problem, method: str, start: int) -> Record:
    problem = with_twin_for(method, problem)
    m, answer = solve(problem, method, start, problem.budget)

    def true_value(x: Vector) -> float:
        return rounded(problem.value(problem.truth(x)))

    first, at_marks, error_ratios = true_value(m.x0), [], []
    if isinstance(problem, Design):
        first = rounded(problem.truth(m.x0)[0])
        if method == EARLY:  # bfml plans for its budget, so it has a run for each mark
            at_marks = [true_value(solve(problem, method, start, mark)[1].x) for mark in problem.marks]
        elif not method.startswith(DEFAULTS):
            at_marks = [true_value(m.incumbent(mark)) for mark in problem.marks]
    elif isinstance(problem, Fit) and answer.errors is not None and method in (DEFAULTS, EARLY):
        ratios = answer.errors / true_errors(problem, answer.x)
        error_ratios = [rounded(ratios.min()), rounded(ratios.max())]
    cost, value = rounded(m.cost), true_value(answer.x)
    return Record(name, method, start, cost, answer.success, answer.stop, value, first, at_marks, error_ratios)


def processor_seconds(problem: Problem) -> Vector:
    """The median time of a call of HF and of the twin, from alternating blocks of calls at fresh points."""
    seconds: list[list[float]] = [[], []]
    rng = np.random.default_rng()
    for fidelity in ([0] * 5 + [1] * 10) * 4:
        x = problem.x0 + rng.uniform(0, 0.1) * (problem.start(1) - problem.x0)
        began = time.process_time()
        (problem.hf, problem.lf)[fidelity](x)
        seconds[fidelity].append(time.process_time() - began)
    return np.array([np.median(times) for times in seconds])
