"""S2MPJ's small problems without constraints, compiled to straight-line code.

S2MPJ interprets a problem anew at every point, which takes milliseconds. Running it once on
symbols gives the same formula as plain arithmetic, which is checked against the original.
"""

import csv
import importlib
import json
import math
import sys
import zlib
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from unittest import mock

import numpy as np
from numpy.typing import NDArray
from optiprofiler.problem_libs.s2mpj import s2mpj_tools

Vector = NDArray[np.float64]
MOST_VARIABLES, MOST_GROUPS = 10, 40
OPERATORS = {"add": "+", "sub": "-", "mul": "*", "truediv": "/"}
FUNCTIONS = {name: name for name in ("sqrt", "exp", "log", "log10", "sin", "cos", "tan", "tanh", "sinh", "cosh")} | {"arctan": "atan", "__abs__": "fabs"}


@dataclass
class Problem:
    name: str
    x0: list[float]
    lower: list[float]
    upper: list[float]
    units: list[float]  # of the badly scaled variant
    tape: list[list[str]]  # operations; an operand is x3 for a variable, t7 for an earlier result, or a number

    def compile(self) -> Callable[[Vector], float]:
        lines = ["def f(x):", " " + "".join(f"x{i}, " for i in range(len(self.x0))) + "= x.tolist()"]
        for i, (op, *operands) in enumerate(self.tape):
            formula = f"({operands[0]}) {op} ({operands[1]})" if op in OPERATORS.values() else f"{op}({', '.join(operands)})"
            lines.append(f" t{i} = {formula}")
        scope = dict(vars(math))
        exec("\n".join([*lines, f" return t{len(self.tape) - 1}"]), scope)  # noqa: S102 (the text is the traced formula)

        def guarded(x: Vector) -> float:
            try:
                return float(scope["f"](x))
            except (ArithmeticError, ValueError):
                return math.nan

        return guarded


class Symbol:
    """A number whose arithmetic is recorded. Comparing one fails, so formulas with branches are left out."""

    def __init__(self, name: str, tape: list[list[str]]) -> None:
        self.name, self.tape = name, tape

    def record(self, op: str, *operands: "Symbol | float") -> "Symbol":
        self.tape.append([op, *(a.name if isinstance(a, Symbol) else repr(float(a)) for a in operands)])
        return Symbol(f"t{len(self.tape) - 1}", self.tape)

    def __neg__(self) -> "Symbol":
        return self.record("*", -1, self)

    def __pos__(self) -> "Symbol":
        return self

    def __eq__(self, other: object) -> bool:
        raise TypeError("a branch")


for method, symbol in (OPERATORS | {"pow": "pow"}).items():
    setattr(Symbol, f"__{method}__", lambda a, b, op=symbol: NotImplemented if isinstance(b, np.ndarray) else a.record(op, a, b))
    setattr(Symbol, f"__r{method}__", lambda a, b, op=symbol: a.record(op, b, a))
for method, function in FUNCTIONS.items():
    setattr(Symbol, method, lambda a, op=function: a.record(op, a))


def trace(name: str) -> Problem | None:
    library = importlib.import_module("s2mpjlib")
    module = importlib.import_module(f"python_problems.{name}")
    source = getattr(module, name)()
    if len(getattr(source, "objgrps", [])) > MOST_GROUPS:
        return None
    lower, upper = (np.where(abs(b.ravel()) < 1e20, b.ravel(), b.ravel() * np.inf) for b in (source.xlower, source.xupper))
    x0, rng = np.clip(source.x0.ravel(), lower, upper), np.random.default_rng(zlib.crc32(name.encode()))
    problem = Problem(name, x0.tolist(), lower.tolist(), upper.tolist(), (10 ** rng.uniform(-6, 6, len(x0))).tolist(), [])
    checks = [np.clip(x0 * rng.uniform(0.9, 1.1, len(x0)) + rng.uniform(0, 1e-3, len(x0)), lower, upper) for _ in range(3)]
    expected = [float(np.ravel(source.fx(x))[0]) for x in checks]

    def scalar(value: object) -> object:
        return np.asarray(value, dtype=object).ravel()[0]

    if hasattr(source, "H"):
        source.H = source.H.toarray()
    symbols = np.array([Symbol(f"x{i}", problem.tape) for i in range(len(x0))])
    with (
        mock.patch.object(module, "to_scalar", scalar, create=True),
        mock.patch.object(library, "to_scalar", scalar),
        mock.patch.object(np, "zeros", lambda shape, dtype=object, **_: np.full(shape, 0.0, dtype=dtype)),
    ):
        try:
            result = scalar(source.fx(symbols))
        except (TypeError, AttributeError, ValueError):
            return None
    if not isinstance(result, Symbol):
        return None
    result.record("+", result, 0)
    f = problem.compile()
    return problem if np.allclose([f(x) for x in checks], expected, rtol=1e-9) and math.isfinite(f(x0)) else None


def load(cache: Path) -> list[Problem]:
    """Returns the problems in alphabetical order."""
    if not cache.exists():
        folder = Path(s2mpj_tools.__file__).parent
        sys.path.append(str(folder / "src"))
        with (folder / "probinfo_python.csv").open() as table, np.errstate(all="ignore"):
            rows = [r for r in csv.DictReader(table) if r["ptype"] in "ub" and r["isfeasibility"] == "0" and 2 <= int(r["dim"]) <= MOST_VARIABLES]
            traced = [trace(name) for name in sorted(r["problem_name"] for r in rows)]
        cache.write_text(json.dumps([asdict(p) for p in traced if p]))
    return [Problem(**p) for p in json.loads(cache.read_text())]
