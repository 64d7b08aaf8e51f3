"""bfml's runs: each stopping setting, with the problem's twin, with none, and with twins that cannot help."""

import dataclasses

import numpy as np
from meter import Answer, Meter
from problem import TOLERANCE, Design, Fit, Problem

# "bfml" has the defaults. The others stop at within=0.2 in a fit, and at ftol=1e-3 in a design.
DEFAULTS, EARLY, NO_TWIN = "bfml", "bfml_early", "bfml_no_twin"
DEAR_TWIN, MIRRORED_TWIN = "bfml_dear_twin", "bfml_mirrored_twin"


def with_twin_for(method: str, problem: Problem) -> Problem:
    if method == DEAR_TWIN:
        return dataclasses.replace(problem, lf_cost=1)
    if method == MIRRORED_TWIN:
        lower, upper = problem.lower, problem.upper
        return dataclasses.replace(problem, lf=lambda x: problem.lf(np.clip(lower + upper - x, lower, upper)))
    return problem


def fit_with_bfml(method: str, fit: Fit, m: Meter) -> Answer:
    import bfml

    result = bfml.least_squares(
        m.hf,
        m.x0,
        bounds=(fit.lower, fit.upper),
        lf=None if method == NO_TWIN else m.lf,
        lf_cost=None if method == NO_TWIN else fit.lf_cost,
        within=None if method == DEFAULTS else 0.2,
        budget=m.budget,
        seed=m.seed,
    )
    # least_squares scales its covariance by the reduced chi-squared, which is undone here.
    errors = result.get("standard_errors", np.inf) * np.sqrt((result.fun.size - m.x0.size) / (2 * result.cost))
    return Answer(result.x, bool(result.success), str(result.stop), np.broadcast_to(errors, m.x0.shape))


def design_with_bfml(method: str, design: Design, m: Meter) -> Answer:
    import bfml

    result = bfml.minimize(
        m.hf,
        m.x0,
        bounds=np.column_stack([design.lower, design.upper]),
        inequalities=design.constraints or None,
        tolerance=TOLERANCE if design.constraints else None,
        lf=None if method == NO_TWIN else m.lf,
        lf_cost=None if method == NO_TWIN else design.lf_cost,
        ftol=None if method == DEFAULTS else 1e-3,
        budget=m.budget,
        seed=m.seed,
    )
    return Answer(result.x, bool(result.success), str(result.stop))
