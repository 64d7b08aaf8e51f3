"""Other ways to fit, set up as a careful user would, and the standard errors that differences of HF give."""

from collections.abc import Callable

import numpy as np
from meter import Answer, Meter
from problem import Fit, Simulator, Vector, remembered
from scipy import optimize


def slopes(fit: Fit, f: Simulator, x: Vector, central: bool = False) -> Vector:
    """Differences within the bounds, with steps that are a share of each parameter's typical size."""
    steps = (fit.wide_step if central else fit.step) * np.where(fit.x0 == 0, 1, abs(fit.x0))
    columns = []
    for i, step in enumerate(steps):
        a, b = x.copy(), x.copy()
        if central:
            a[i], b[i] = max(x[i] - step, fit.lower[i]), min(x[i] + step, fit.upper[i])
        else:
            b[i] += step if x[i] + step <= fit.upper[i] else -step
        columns.append((f(b) - f(a)) / (b[i] - a[i]))
    return np.transpose(columns)


def true_errors(fit: Fit, x: Vector) -> Vector:
    jacobian = slopes(fit, fit.hf, x, central=True)
    norms = np.maximum(np.linalg.norm(jacobian, axis=0), 1e-300)
    _, singular, axes = np.linalg.svd(jacobian / norms, full_matrices=False)
    return np.sqrt(((axes.T / np.maximum(singular, 1e-100)) ** 2).sum(axis=1)) / norms


def descend(
    fit: Fit, m: Meter, f: Simulator, x0: Vector, slopes_of: Simulator | None = None, most_steps: int | None = None
) -> Answer:
    """least_squares, scaled by the bounds, to ftol=1e-4, with differences that suit the simulator."""
    f = remembered(f)
    source = remembered(slopes_of) if slopes_of else f
    # SciPy sizes its first step by x0, so the variables are moved off zero, into [1, 2].
    result = optimize.least_squares(
        lambda u: f(m.from_cube(u - 1)),
        np.clip(1 + m.to_cube(x0), 1, 2),
        lambda u: slopes(fit, source, m.from_cube(u - 1)) * (fit.upper - fit.lower),
        (1, 2),
        ftol=1e-4,
        xtol=1e-6,
        max_nfev=most_steps,
    )
    return Answer(m.from_cube(result.x - 1), bool(result.success))


def twin_optimum(fit: Fit, m: Meter) -> Vector:
    return descend(fit, m, m.lf, m.x0, most_steps=15).x


def twin_only(fit: Fit, m: Meter) -> Answer:
    """Fit the twin, and check once."""
    answer = descend(fit, m, m.lf, m.x0, most_steps=50)
    m.hf(answer.x)
    return answer


def scipy_default(fit: Fit, m: Meter) -> Answer:
    result = optimize.least_squares(m.hf, m.x0, bounds=(fit.lower, fit.upper))
    return Answer(result.x, bool(result.success))


def scipy_twin_then_own(fit: Fit, m: Meter) -> Answer:
    """The twin's slopes for a few steps, and then HF's own."""
    return descend(fit, m, m.hf, descend(fit, m, m.hf, m.x0, m.lf, most_steps=8).x)


def dfo_ls(fit: Fit, m: Meter, x0: Vector) -> Answer:
    import dfols

    np.random.seed(m.seed)
    bounds = fit.lower, fit.upper
    result = dfols.solve(
        m.hf, x0.copy(), bounds=bounds, scaling_within_bounds=True, rhoend=1e-4, maxfun=int(m.budget), do_logging=False
    )
    return Answer(np.clip(result.x, *bounds), result.flag == result.EXIT_SUCCESS)


FIT_PEERS: dict[str, Callable[[Fit, Meter], Answer]] = {
    "scipy_default": scipy_default,
    "scipy": lambda fit, m: descend(fit, m, m.hf, m.x0),
    "scipy_twin_jac": lambda fit, m: descend(fit, m, m.hf, m.x0, m.lf),
    "scipy_twin_start_jac": lambda fit, m: descend(fit, m, m.hf, twin_optimum(fit, m), m.lf),
    "scipy_twin_then_own": scipy_twin_then_own,
    "twin_only": twin_only,
    "dfols": lambda fit, m: dfo_ls(fit, m, m.x0),
    "dfols_twin_start": lambda fit, m: dfo_ls(fit, m, twin_optimum(fit, m)),
}
