"""Other ways to design, set up as a careful user would."""

from collections.abc import Callable

import numpy as np
from cokriging import cokriging
from meter import Answer, Meter, Spent
from problem import TOLERANCE, Design, Simulator, Vector, remembered
from scipy import optimize


def descend(design: Design, m: Meter, y: Simulator, x0: Vector, slopes_of: Simulator | None = None) -> Answer:
    """SLSQP on the unit cube's outputs y, with forward differences of slopes_of. Under noise their steps are long."""
    step, source = 0.01 if design.mean else 1e-6, slopes_of or y

    @remembered
    def slopes(u: Vector) -> Vector:
        steps = np.where(u + step > 1, -step, step)
        return np.array([(source(u + move) - source(u)) / h for h, move in zip(steps, np.diag(steps), strict=True)]).T

    limits = {"type": "ineq", "fun": lambda u: -y(u)[1:], "jac": lambda u: -slopes(u)[1:]}
    result = optimize.minimize(
        lambda u: y(u)[0],
        m.to_cube(x0),
        jac=lambda u: slopes(u)[0],
        method="SLSQP",
        bounds=[(0, 1)] * x0.size,
        constraints=limits if design.constraints else (),
        options={"maxiter": 200, "ftol": 1e-5},
    )
    return Answer(m.from_cube(result.x), bool(result.success))


def twin_only(design: Design, m: Meter) -> Answer:
    """Optimize the twin, and check once. If it is stopped sooner, it checks its best point so far."""
    lowest = np.inf

    def lf(x: Vector) -> Vector:
        nonlocal lowest
        outputs = m.lf(x)
        if design.value(outputs) < lowest:
            lowest = design.value(outputs)
            m.incumbents.append((m.cost + 1, x))
        return outputs

    answer = descend(design, m, m.on_cube(lf), m.x0)
    m.hf(answer.x)
    return answer


def twin_shifted(design: Design, m: Meter) -> Answer:
    """Optimize the twin, check, shift its constraints by the error seen, and repeat until the check passes."""
    lf, x, shift = m.on_cube(m.lf), m.x0, np.zeros(1 + design.constraints)
    for _ in range(10):
        x = descend(design, m, lambda u: lf(u) + shift, x).x
        outputs = m.hf(x)
        if design.value(outputs) < np.inf:
            return Answer(x, True)
        shift[:] = outputs - lf(m.to_cube(x))
    return Answer(x, False)


def cobyqa(design: Design, m: Meter) -> Answer:
    m.budget = min(m.budget, 300 if m.x0.size < 20 else 100)  # its own arithmetic is slow
    y = m.on_cube(m.hf)
    result = optimize.minimize(
        lambda u: y(u)[0],
        m.to_cube(m.x0),
        method="COBYQA",
        bounds=[(0, 1)] * m.x0.size,
        constraints=optimize.NonlinearConstraint(lambda u: y(u)[1:], -np.inf, 0) if design.constraints else (),
        options={"initial_tr_radius": 0.1, "final_tr_radius": 1e-4, "feasibility_tol": TOLERANCE},
    )
    return Answer(m.from_cube(result.x), bool(result.success))


def tpe(design: Design, m: Meter) -> Answer:
    """It has no rule for stopping, so it ends at the last mark."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    y, names = m.on_cube(m.hf), [str(i) for i in range(m.x0.size)]
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=m.seed))
    study.enqueue_trial(dict(zip(names, m.to_cube(m.x0), strict=True)))
    study.optimize(lambda trial: y(np.array([trial.suggest_float(n, 0, 1) for n in names]))[0], design.marks[-1])
    raise Spent


def design_peers(design: Design) -> dict[str, Callable[[Design, Meter], Answer]]:
    """The peers that suit a design."""
    peers: dict[str, Callable[[Design, Meter], Answer]] = {
        "slsqp": lambda d, m: descend(d, m, m.on_cube(m.hf), m.x0),
        "slsqp_twin_jac": lambda d, m: descend(d, m, m.on_cube(m.hf), m.x0, m.on_cube(m.lf)),
        "slsqp_twin_start": lambda d, m: descend(d, m, m.on_cube(m.hf), descend(d, m, m.on_cube(m.lf), m.x0).x),
        "twin_only": twin_only,
        "cobyqa": cobyqa,
    }
    if design.constraints:
        return peers | {"twin_shifted": twin_shifted}
    return peers | {"tpe": tpe} | ({} if design.mean else {"cokriging": cokriging})
