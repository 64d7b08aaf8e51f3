"""Runs pycma beside bf-ssd and auto on the four built-in problems, and draws their data profiles.

    pip install cma
    python compare.py
"""

import subprocess
from functools import partial
from typing import Any

import cma

import bfml

# Each problem's flags. These need no download.
PROBLEMS: dict[str, dict[str, Any]] = {
    "worst": {"budget": 5000},
    "krr": {"data": "generated", "rows": 200, "budget": 2000},
    "attack": {"images": "0-4", "eps": "0.3", "budget": 1000},
    "prompt": {"model": "mini", "data": "reviews", "samples": 10, "budget": 500},
}
FIRST_STEPS = {"worst": 0.1, "krr": 1.0, "attack": 0.3, "prompt": 0.3}


def run_cma(problem: bfml.Problem, step: float) -> None:
    search = cma.CMAEvolutionStrategy(problem.x0, step, {"seed": problem.seed, "CMA_diagonal": True, "verbose": -9})
    while True:  # until the budget is spent, or the attack succeeds
        points = search.ask()
        search.tell(points, problem.hf(points).tolist())


for name, flags in PROBLEMS.items():
    words = [f"--{flag}={value}" for flag, value in flags.items()]
    subprocess.run(["bfml", name, *words, "--trials=3", "--method=bf-ssd,auto", f"--out=runs/{name}"], check=True)
    with bfml.problem(name, **flags, trials=3, method="pycma", out=f"runs/{name}-pycma") as problem:
        problem.each(partial(run_cma, step=FIRST_STEPS[name]))
    print(problem)

folders = [f"runs/{name}{suffix}" for name in PROBLEMS for suffix in ("", "-pycma")]
subprocess.run(["bfml", "report", *folders, "--out=comparison.html"], check=True)
print("The figure is comparison-figures/profile-0.1.svg")
