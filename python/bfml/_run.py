"""One run of the minimize job, from its request to its result."""

from __future__ import annotations

import inspect
import math
import struct
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from ._link import BEST, HF, Array, Ended, Json, Link, decode, encode, in_python_terms, leave_result, raise_failure
from ._objective import Objective
from ._options import common_request
from ._progress import Progress
from ._variables import Space, present
from ._workers import Evaluator, Workers

STOPPED_BY_CALLBACK = 99
_COST = struct.Struct("<d")
_STOPS = {
    "converged": (0, "Converged."),
    "target": (0, "Reached the value given as stop_at."),
    "budget": (1, "The budget is spent."),
    "iterations": (1, "Reached maxiter."),
    "stalled": (2, "Stalled at a point that may be no minimum."),
    "flat": (2, "The function has the same value wherever it was tried."),
    "unbounded": (3, "The function seems to be unbounded."),
    "infeasible": (4, "No point met the constraints; x has the least violation."),
    "interrupted": (5, "Interrupted."),
    "error": (5, "Ended by an error."),
    "callback": (STOPPED_BY_CALLBACK, "`callback` raised `StopIteration`."),
}


class Run:
    """`problem` holds the request's fields that the variables and the options do not give."""

    def __init__(self, space: Space, options: Json, problem: Json) -> None:
        self.space = space
        self.callback: Callable[[OptimizeResult], object] | None = None
        self.maxiter = math.inf
        # Turns the result into that of the calling function.
        self.convert: Callable[[OptimizeResult], OptimizeResult] = lambda result: result
        self._budget = options.setdefault("budget", max(1000, 200 * space.x0.size))
        self._out = options.get("out")
        counts = {name: problem.get(name, options.get(name, 0)) for name in ("inequalities", "equalities")}
        problem = space.request() | {name: value for name, value in problem.items() if name not in counts}
        problem |= {name: encode(options.get(name)) for name in ("observed", "sigma")}
        if "lf_cost" in options and not problem["lf"]:
            raise ValueError("lf_cost needs lf")
        self._constrained = any(counts.values()) or bool(problem.get("linear"))
        self._request = common_request("minimize", options) | {"minimize": problem}
        self._request["settings"] |= counts
        self._progress = Progress(options.get("progress"))
        self._stop: str | None = None
        self._cost, self._price, self._iterations, self._evaluations = 0.0, 0, 0, 0
        # The value, the violation and the point.
        self._best: Array = np.concatenate([[math.nan, math.nan], space.x0])
        self._outputs: Array = np.empty(0)

    def start(self) -> None:
        self._link = Link(self._request)

    def next_batch(self) -> tuple[bytes, Array] | None:
        """Return HF or LF and the points to evaluate, or None at the end."""
        while self._stop is None and (frame := self._link.receive()):
            kind, count, payload = frame
            if kind == BEST:
                self._improve(np.frombuffer(payload, "<f8"))
                continue
            self._cost, self._price = _COST.unpack_from(payload)[0], kind == HF
            return kind, np.frombuffer(payload, "<f8", offset=_COST.size).reshape(count, -1)
        return None

    def _improve(self, best: Array) -> None:
        self._best, self._outputs = np.split(best, [2 + self.space.x0.size])
        if np.array_equal(self._best[2:], self.space.x0):
            return
        self._iterations += 1
        if self._iterations >= self.maxiter:
            self._stop = "iterations"
        try:
            if self.callback:
                self.callback(self.convert(self.best_so_far()))
        except StopIteration:
            self._stop = "callback"

    def best_so_far(self) -> OptimizeResult:
        x = present(self._best[2:], self.space.names)
        result = OptimizeResult(x=x, fun=float(self._best[0]), nit=self._iterations, nfev=self._evaluations)
        result.update(cost=self._cost, outputs=self._outputs)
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
            result.update(_read_result(found, self.space, self._constrained))
            self._cost, self._best = result.cost, np.array([result.fun, result.get("maxcv", 0), *decode(found["x"])])
        self._progress.close(self._status())
        if self._stop == "callback" or (self._stop and result.stop == "interrupted"):
            result.stop = self._stop
        result.status, sentence = _STOPS.get(result.stop, (2, ""))
        if not result.get("feasible", True) and result.status < 4:
            result.status, sentence = _STOPS["infeasible"]
        result.update(success=result.status == 0, message=f"{sentence} {result.message}".strip())
        if result.stop == "callback":
            result.message = sentence
        return self.convert(result)

    def drive(self, objectives: Mapping[bytes, Objective], workers: Workers, vectorized: bool) -> OptimizeResult:
        """Make the whole run."""
        evaluator = Evaluator(objectives, workers, vectorized)
        finished = False
        try:
            self.start()
            try:
                while batch := self.next_batch():
                    evaluator.evaluate(*batch, self.answer)
                finished = True
            except Ended:
                pass
            except BaseException as error:
                self.abandon(error)
                raise
        finally:
            evaluator.close(finished)
        return self.finish()


def _read_result(found: Json, space: Space, constrained: bool) -> Json:
    result = {name: found[name] for name in ("stop", "cost", "lf_evals", "failed_evals")} | {
        "x": present(decode(found["x"]), space.names),
        "fun": decode(found["value"]).item(),
        "nfev": found["hf_evals"],
        "message": in_python_terms(found["message"][:1].upper() + found["message"][1:]),
        "outputs": decode(found["outputs"]),
    }
    if constrained:
        result |= {"maxcv": decode(found["violation"]).item(), "feasible": found["feasible"]}
        result["binding"] = found["binding"] or []
    if "noise_error" in found:
        result["noise_error"] = decode(found["noise_error"]).item()
    if (fit := found.get("fit")) and fit["covariance"]:
        result |= {
            "covariance": decode(fit["covariance"]).reshape(space.x0.size, -1),
            "standard_errors": present(decode(fit["standard_errors"]), space.names),
            "undetermined": [space.names[i] if space.names else i for i in fit["undetermined"] or ()],
            "slopes": fit["slopes"],
        }
        if fit["jacobian"]:
            result["jac"] = decode(fit["jacobian"]).reshape(-1, space.x0.size)
    return result


def adapt_callback(callback: Callable[..., Any] | None) -> Callable[[OptimizeResult], object] | None:
    """Follow SciPy: the parameter's name says whether it wants a result or a point."""
    if callback is None:
        return None
    if not callable(callback):
        raise TypeError(f"callback must be a function, not {callback!r}")
    try:
        wants_result = set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except ValueError:
        wants_result = False
    if wants_result:
        return lambda result: callback(intermediate_result=result)
    return lambda result: callback(result.x)
