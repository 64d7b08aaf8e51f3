"""Minimize an expensive function (HF) with the help of a cheap approximation (LF).

The calls follow SciPy's. Each starts the bfml program, which holds every algorithm, as a child process.
"""

import importlib.metadata
from typing import TYPE_CHECKING

from ._attack import AttackResult, attack
from ._curve_fit import curve_fit
from ._fit import least_squares
from ._link import Error
from ._minimize import minimize
from ._optimizer import Optimizer
from ._problem import Problem, RunOver, problem
from ._variables import Variable

if TYPE_CHECKING:
    from ._optuna import OptunaSampler as OptunaSampler

__all__ = [
    "AttackResult",
    "Error",
    "Optimizer",
    "Problem",
    "RunOver",
    "Variable",
    "attack",
    "curve_fit",
    "least_squares",
    "minimize",
    "problem",
]

try:
    __version__ = importlib.metadata.version("bfml")
except importlib.metadata.PackageNotFoundError:
    __version__ = "0.0.0"


def __getattr__(name: str) -> object:
    # Optuna is no dependency of this package, and is slow to import.
    if name == "OptunaSampler":
        from ._optuna import OptunaSampler

        return OptunaSampler
    raise AttributeError(f"module 'bfml' has no attribute {name!r}")
