"""One run of the minimize job, from its request to its result."""

from __future__ import annotations

import math
import struct
from collections.abc import Callable, Mapping

import numpy as np
from scipy.optimize import OptimizeResult

from ._link import BEST, FIRST, HF, Array, Ended, Json, Link, decode, encode, leave_result, raise_failure
from ._numbers import as_numbers
from ._objective import Objective
from ._options import common_request, read_known
from ._progress import Progress
from ._results import conclude, read_result
from ._scipy import ask_for_digits, warn
from ._variables import Space
from ._workers import Evaluator, Workers

_COST = struct.Struct("<d")
# A gain at a point this close, within a batch, is a difference's and no step.
_NUDGE = 1e-3


class Run:
    """`problem` holds the request's fields that the variables and the options do not give."""

    def __init__(self, space: Space, options: Json, problem: Json) -> None:
        self.space = space
        self.callback: Callable[[OptimizeResult], object] | None = None
        self.maxiter = self.max_calls = math.inf
        # By the kind of question. They are evaluated in this process.
        self.slopes: Mapping[bytes, Callable[[Array], float | Array]] = {}
        # Turns the result into that of the calling function.
        self.convert: Callable[[OptimizeResult], OptimizeResult] = lambda result: result
        self._budget = options.setdefault("budget", max(1000, 200 * space.x0.size))
        self._out = options.get("out")
        self._limits: Json = {name: options.pop(name) for name in ("timeout", "retries") if name in options}
        self._limits["batch"] = options.get("batch", 1)
        counts: Json = {name: problem.get(name, options.get(name, 0)) for name in ("inequalities", "equalities")}
        if options.pop("jac_sparsity", None) is not None:
            warn("this call does not use jac_sparsity")
        problem = space.request(options.pop("x_scale", None)) | {
            name: value for name, value in problem.items() if name not in counts
        }
        problem |= {name: encode(options.get(name)) for name in ("observed", "sigma")}
        if not problem["lf"] and (needless := options.keys() & {"lf_cost", "known_lf"}):
            raise ValueError(f"{needless.pop()} needs lf")
        problem["known"] = _take_known(options, "known", space) + _take_known(options, "known_lf", space)
        self.constraints: int = sum(counts.values())
        self._constrained = self.constraints > 0 or bool(problem.get("linear"))
        has_many = self._constrained or bool(options.keys() & {"combine", "observed", "sigma"})
        ask_for_digits(options, ends_early=problem["lf"] and has_many)
        self._request = common_request("minimize", options) | {"minimize": problem}
        self._request["settings"] |= counts
        self._progress = Progress(options.get("progress"))
        self._stop: str | None = None
        self._cost, self._price, self._iterations, self._evaluations = 0.0, 0, 0, 0
        # The value, the violation and the point.
        self._best: Array = np.concatenate([[math.nan, math.nan], space.x0])
        self._outputs: Array = np.empty(0)
        self._batch_size, self._nudged = 0, False

    def start(self) -> None:
        self._link = Link(self._request)
        self._link.remark = self._progress.remark

    def next_batch(self) -> tuple[bytes, Array] | None:
        """Return the kind of question and the points to evaluate, or None at the end."""
        while self._stop is None and (frame := self._link.receive()):
            kind, count, payload = frame
            if kind == BEST:
                self._improve(np.frombuffer(payload, "<f8"))
                continue
            if kind == HF and self._evaluations >= self.max_calls:
                self._stop = "budget"
                break
            self._cost, self._price = _COST.unpack_from(payload)[0], kind in (HF, FIRST)
            self._batch_size = count if kind == HF else self._batch_size
            return kind, np.frombuffer(payload, "<f8", offset=_COST.size).reshape(count, -1)
        if self._nudged and self._stop is None:
            self._iterate()
        return None

    def _improve(self, best: Array) -> None:
        before = self._best[2:]
        self._best, self._outputs = np.split(best, [2 + self.space.x0.size])
        x = self._best[2:]
        is_nudge = self._batch_size > 1 and np.abs(x - before).max() <= _NUDGE * max(np.abs(x).max(), 1)
        if np.array_equal(x, self.space.x0):
            self._stop = "iterations" if self.maxiter < 1 else None
        elif is_nudge and not self._nudged:
            self._nudged = True
        else:
            self._iterate()

    def _iterate(self) -> None:
        self._iterations, self._nudged = self._iterations + 1, False
        if self._iterations >= self.maxiter:
            self._stop = "iterations"
        try:
            if self.callback:
                self.callback(self.convert(self.best_so_far()))
        except StopIteration:
            self._stop = "callback"

    def best_so_far(self) -> OptimizeResult:
        x = self.space.form.present(self._best[2:])
        result = OptimizeResult(x=x, fun=float(self._best[0]), nit=self._iterations, nfev=self._evaluations)
        result.update(
            cost=self._cost, outputs=self._outputs, niter=self._iterations, constr_violation=float(self._best[1])
        )
        if self._constrained:
            result.maxcv = float(self._best[1])
        return result

    def answer(self, index: int, values: float | Array) -> None:
        self._link.answer(index, values)
        self._cost += self._price
        self._evaluations += self._price
        if self._progress.due():
            self._progress.show(self._status())

    def _status(self) -> str:
        status = f"cost {self._cost:.0f} of {self._budget:g}"
        if not math.isnan(self._best[0]):
            status += f", best {self._best[0]:.6g}" + (f", violation {self._best[1]:.2g}" if self._constrained else "")
        return status

    def finish(self, early: bool = False) -> OptimizeResult:
        """End the run and return its result, or raise its error. An early end is none."""
        ending = self._link.close()
        result = self._result(ending)
        if not (ending.get("stopped") and (early or self._stop)):
            try:
                raise_failure(ending)
            except Exception as error:
                self._attach(error, result)
                raise
        return result

    def abandon(self, error: BaseException) -> None:
        """End the run, and leave its result on the exception that cut it short."""
        self._attach(error, self._result(self._link.close()))

    def _attach(self, error: BaseException, result: OptimizeResult) -> None:
        if result.nfev:
            leave_result(error, result, f"the best of {result.nfev} evaluations is", self._out)

    def _result(self, ending: Json) -> OptimizeResult:
        result = self.best_so_far()
        result.update(stop="interrupted" if ending.get("stopped") else "error", message="")
        if found := ending.get("minimize"):
            result.update(read_result(found, self.space.form, self._constrained))
            self._cost, self._best = result.cost, np.array([result.fun, result.get("maxcv", 0), *decode(found["x"])])
        self._progress.close(self._status())
        if self._stop == "callback" or (self._stop and result.stop == "interrupted"):
            result.stop = self._stop
        if not result.get("uncertainty", {"reliable": True})["reliable"] and not ending.get("error"):
            warn(result.uncertainty["message"])
        return self.convert(conclude(result))

    def drive(self, objectives: Mapping[bytes, Objective], workers: Workers, vectorized: bool) -> OptimizeResult:
        """Make the whole run."""
        evaluator = Evaluator(objectives, workers, vectorized, **self._limits)
        finished = False
        try:
            self.start()
            try:
                while batch := self.next_batch():
                    if slopes := self.slopes.get(batch[0]):
                        self.answer(0, slopes(batch[1][0]))
                    else:
                        evaluator.evaluate(*batch, self.answer)
                finished = True
            except Ended:
                pass
            except BaseException as error:
                self.abandon(error)
                raise
        finally:
            evaluator.close(finished)
        result = self.finish()
        result.update(evaluator.report())
        return result


def _take_known(options: Json, name: str, space: Space) -> list[Json]:
    if (known := read_known(options, name)) is None:
        return []
    del options[name]
    return [
        {"x": encode(space.form.flatten(x)), "outputs": encode(as_numbers(value, name)), "lf": name == "known_lf"}
        for x, value in known
    ]
