"""From a call's functions and options to its run."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from ._constraints import Nonlinear, sort_constraints
from ._link import HF, HF_SLOPES, LF, LF_SLOPES, Json, encode, log
from ._objective import Objective
from ._options import read_known
from ._run import Run
from ._scipy import warn
from ._slopes import Slopes, read_sparsity
from ._variables import Space
from ._workers import Workers

# The price of slopes that came with the value. Zero would mean the default.
_NEARLY_FREE = 1e-9


@dataclass
class Call:
    """All that a run evaluates. A Jacobian is a function, True where its objective returns it, or False."""

    hf: Objective
    space: Space
    lf: Callable[..., Any] | None = None
    jac: Callable[..., Any] | bool = False
    lf_jac: Callable[..., Any] | bool = False
    constraints: Any = ()
    lf_constraints: Any = None
    workers: Workers = None
    vectorized: bool = False

    def prepare(self, options: Json, problem: Json | None = None) -> Run:
        """Join each fidelity to its constraints and slopes, and describe them in the request."""
        for name, value in (("lf_constraints", self.lf_constraints), ("lf_jac", self.lf_jac or None)):
            if self.lf is None and value is not None:
                raise ValueError(f"{name} needs lf")
        nonlinear, linear = sort_constraints(self.constraints, self.space.x0.size)
        counts = self._count(nonlinear)
        inequalities, equalities = (sum(count[side] for count in counts) for side in (0, 1))
        self.hf = replace(self.hf, constraints=nonlinear, equalities=options.get("equalities", 0))
        self.hf.paired, self.hf.vectorized = self.jac is True, self.vectorized
        self._objectives = {HF: self.hf}
        if self.lf is not None:
            self._objectives[LF] = replace(self.hf, label="lf", fun=self.lf, paired=self.lf_jac is True)
            self._constrain_lf(counts)
            self._complete_known(options, "known_lf", self._objectives[LF])
        self._complete_known(options, "known", self.hf)
        problem = (problem or {}) | {
            "lf": self.lf is not None,
            "inequalities": options.get("inequalities", 0) + inequalities,
            "equalities": options.get("equalities", 0) + equalities,
            "linear": [encode(row) for row in linear],
            "marks": _marks(nonlinear, options),
            "sparsity": self._sparsity(options, inequalities + equalities),
        }
        slopes = self._slopes(options, problem)
        run = Run(self.space, options, problem)
        run.slopes = slopes
        return run

    def drive(self, run: Run) -> Any:
        result = run.drive(self._objectives, self.workers, self.vectorized)
        result.nfev += self.hf.calls_for_slopes
        return result

    def _count(self, constraints: list[Nonlinear]) -> list[tuple[int, int]]:
        return [constraint.count(self.space) for constraint in constraints]

    def _constrain_lf(self, counts: list[tuple[int, int]]) -> None:
        if self.lf_constraints is not None:
            cheap, _ = sort_constraints(self.lf_constraints, self.space.x0.size)
            if self._count(cheap) != counts:
                raise ValueError("lf_constraints must have the same numbers and limits as the nonlinear constraints")
            self._objectives[LF].constraints = cheap
        elif counts:
            log.warning(
                "bfml: the constraints are also called with every lf, uncounted; lf_constraints gives cheap ones"
            )

    def _slopes(self, options: Json, problem: Json) -> dict[bytes, Slopes]:
        slopes = {}
        for name, jac, fidelity, kind in (("jac", self.jac, HF, HF_SLOPES), ("lf_jac", self.lf_jac, LF, LF_SLOPES)):
            price = options.pop(f"{name}_cost", None)
            if not jac:
                if price:
                    raise ValueError(f"{name}_cost needs {name}")
                continue
            if not (jac is True or callable(jac)):
                raise TypeError(f"{name} must be a function or True, not {jac!r}")
            problem[name] = price or (_NEARLY_FREE if jac is True and self.workers is None else 0)
            slopes[kind] = Slopes(name, None if jac is True else jac, self._objectives[fidelity])
        if self.jac and str(options.get("method", "auto")).lower() not in ("auto", "trust"):
            warn("only the methods auto and trust use the gradient from jac", RuntimeWarning)
        if not self.jac and any(constraint.has_slopes for constraint in self.hf.constraints):
            warn("bfml uses a constraint's jac only together with that of fun", RuntimeWarning)
        return slopes

    def _sparsity(self, options: Json, constraints: int) -> list[list[int]] | None:
        if "jac_sparsity" not in options:
            return None
        count, columns = read_sparsity(options.pop("jac_sparsity"), self.space.x0.size)
        self.hf.count = count
        if constraints:
            warn("bfml does not use jac_sparsity with nonlinear constraints, which may depend on every variable")
        return None if constraints else columns

    def _complete_known(self, options: Json, name: str, objective: Objective) -> None:
        """Turn what the function returned into all of its numbers, with the constraints'."""
        if known := read_known(options, name):
            flatten = self.space.form.flatten
            values = [objective.complete(flatten(x), objective.read(value, name).ravel()) for x, value in known]
            options[name] = [x for x, _ in known], values


def _marks(constraints: list[Nonlinear], options: Json) -> dict[str, str]:
    """The journal holds the constraints' numbers less their limits, so neither may change in a resume."""
    if not constraints or "out" not in options:
        return {}
    resumes = bool(options.get("resume")) and os.path.exists(os.path.expanduser(options["out"]))
    parts = zip(*(constraint.marks(may_be_noisy=resumes) for constraint in constraints), strict=True)
    names = ("the constraints' limits", "the constraints' values at the start")
    return {
        name: hashlib.blake2b(repr(part).encode(), digest_size=8).hexdigest()
        for name, part in zip(names, parts, strict=True)
        if None not in part
    }
