"""Runs one peer optimizer on an objective that lives in the parent process.

Arguments: name, dimension, budget, difference step, seed. The parent first sends x0
and the lower bounds, then answers each point with its value; all are raw float64.
"""
import sys

import numpy as np

name, dim, budget, step = sys.argv[1], int(sys.argv[2]), int(sys.argv[3]), float(sys.argv[4])


def receive(count):
    data = sys.stdin.buffer.read(8 * count)
    if len(data) < 8 * count:
        sys.exit(0)  # the budget is spent
    return np.frombuffer(data).copy()


def objective(x, _gradient=None):
    sys.stdout.buffer.write(np.ascontiguousarray(x, dtype=np.float64).tobytes())
    sys.stdout.buffer.flush()
    return float(receive(1)[0])


x0, lower = receive(dim), receive(dim)
bounded = np.isfinite(lower).any()
if name == "l-bfgs-b":
    from scipy.optimize import Bounds, minimize

    # The tolerances are off, so that it never stops while it could still improve.
    options = dict(maxfun=budget, maxiter=budget, ftol=0, gtol=0, eps=step)
    minimize(objective, x0, method="L-BFGS-B", bounds=Bounds(lower, np.inf) if bounded else None, options=options)
elif name == "cma-es":
    from cmaes import CMA

    optimizer = CMA(mean=x0, sigma=0.3, seed=int(sys.argv[5]))
    objective(x0)
    while True:
        generation = [optimizer.ask() for _ in range(optimizer.population_size)]
        optimizer.tell([(x, objective(np.maximum(x, lower))) for x in generation])
else:
    import nlopt

    optimizer = nlopt.opt(nlopt.LN_BOBYQA, dim)
    optimizer.set_min_objective(objective)
    optimizer.set_lower_bounds(lower)
    optimizer.set_initial_step(0.3)
    optimizer.set_maxeval(budget)
    try:
        optimizer.optimize(x0)
    except nlopt.RoundoffLimited:
        pass
