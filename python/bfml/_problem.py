"""The built-in problems, for an optimizer of your own. The frames are described in internal/link."""

from __future__ import annotations

import contextlib
import json
import os
import threading
from collections.abc import Callable
from types import TracebackType
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ._link import HF, LF, RUN_END, Array, Ended, Error, Json, Link, decode, log, raise_failure

if TYPE_CHECKING:
    from typing import Self


class RunOver(Exception):
    """The budget is spent, or an attack has succeeded. The `with` block, or `Problem.each`, ends here quietly."""

    __module__ = "bfml"


class Problem:
    """What `problem` returns. Its attributes describe the current run."""

    x0: Array
    """The start. Its value has been paid for, as in every run, so the first `hf(x0)` is free."""
    lower: Array
    """The bounds, to which points are clipped. They are finite only for an attack within a box."""
    upper: Array
    lf_cost: float
    """The price of one LF evaluation, or 0 if there is no LF."""
    cost: float
    """What has been spent, in HF evaluations."""
    budget: float
    seed: int
    """The trial's seed, for your optimizer's random choices."""
    image: int | None
    """The number of the attacked image."""

    def __init__(self, request: Json) -> None:
        self.result: Json | None = None
        """The command's JSON, once the `with` block has ended."""
        self._name, self._text, self._in_run = request["name"], "", False
        self._turn = threading.Lock()
        self._link = Link({"problem": request, "out": ""})
        if not self._begin_run():
            self.close()
            raise ValueError(f"this {self._name} leaves an optimizer nothing to do:\n{self._text}".strip())

    def hf(self, x: ArrayLike) -> Any:
        """Return the expensive objective at one point, or an array of it for a batch with a point in each row."""
        return self._evaluate(HF, x)

    def lf(self, x: ArrayLike) -> Any:
        """The same for the cheap approximation."""
        if not self.lf_cost:
            raise ValueError("this problem has no LF; for an attack, give lf_model or distill_queries")
        return self._evaluate(LF, x)

    def each(self, optimize: Callable[[Self], object]) -> None:
        """Call optimize(self) for every run that is left: one for each trial, and in an attack for each image."""
        while self._in_run:
            with contextlib.suppress(RunOver):
                optimize(self)
            self._end_run(leaving=False)
            self._begin_run()

    def _evaluate(self, fidelity: bytes, x: ArrayLike) -> float | Array:
        points = np.ascontiguousarray(x, "<f8")
        if points.ndim not in (1, 2) or points.shape[-1] != self.x0.size:
            raise ValueError(f"want a point of {self.x0.size} numbers, or a row for each, not the shape {points.shape}")
        # Longer points overflow a method's arithmetic, and bfml's own never ask for one.
        if points.size and not max(points.max(), -points.min()) < 1e150:
            raise ValueError("a point has a coordinate that is NaN, infinite or above 1e150")
        with self._turn:
            return self._ask(fidelity, points)

    def _ask(self, fidelity: bytes, points: Array) -> float | Array:
        if not self._in_run:
            raise RuntimeError("the problem is closed: evaluate it within its with block")
        self._in_run = False  # an interrupt may leave the pipe within a frame
        with contextlib.suppress(Ended):
            self._link.send(fidelity, points.size // self.x0.size, points.ravel().view(np.uint8).data)
        if (reply := self._link.receive()) is None:
            self.close()
            raise Error("the run ended without an answer")
        self._in_run = True
        _, is_over, payload = reply
        numbers = np.frombuffer(payload, "<f8")
        self.cost = float(numbers[0])
        if is_over:
            raise RunOver(f"the run is over, at a cost of {self.cost:g} of {self.budget:g}")
        return numbers[1:] if points.ndim == 2 else float(numbers[1])

    def _begin_run(self) -> bool:
        if (frame := self._link.receive()) is None:
            return False
        start = json.loads(frame[2])
        self.x0, self.lower, self.upper = (decode(start[name]) for name in ("x0", "lower", "upper"))
        self.cost, self.lf_cost, self.budget = (float(start[name]) for name in ("cost", "lf_cost", "budget"))
        self.seed, self.image, self._in_run = start["seed"], start["image"], True
        return True

    def _end_run(self, leaving: bool) -> None:
        self._in_run = False
        with contextlib.suppress(Ended):
            self._link.send(RUN_END, int(leaving), memoryview(b""))

    def close(self) -> None:
        """End the run, judge it as the command does, and save the folder."""
        if self._in_run:
            self._end_run(leaving=True)
            self._link.receive()
        raise_failure(self._finish(), renamed_flags={})

    def _finish(self) -> Json:
        self._in_run = False
        ending = self._link.close()
        if self.result is None and (found := ending.get("problem")):
            self.result, self._text = found["document"], found["text"]
            if found["incomplete"]:
                log.warning("bfml: some trials or images were not run; Problem.each runs them all")
        return ending

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> bool:
        if error is None or isinstance(error, RunOver):
            self.close()
            return True
        self._finish()  # saves the run as interrupted
        return False

    def __repr__(self) -> str:
        return self._text or f"<bfml problem {self._name}>"


def problem(
    name: str,
    *,
    out: str | os.PathLike[str] | None = None,
    method: str = "outside",
    budget: float | None = None,
    **flags: Any,
) -> Problem:
    """Open the problem of the command worst, krr, attack or prompt to an optimizer of your own.

        with bfml.problem("krr", data="generated", budget=2000, method="powell", out="mine") as p:
            scipy.optimize.minimize(p.hf, p.x0, method="Powell")
        print(p)

    The keywords are the command's flags, such as `hf_rank=50` or `lambda_=0.01`. method is the name under which the
    run is saved in out, for `bfml report`. A call that the budget does not cover raises RunOver, which ends the block.
    With `trials` or `images`, give your optimizer to `Problem.each`.
    """
    flags |= {"out": out, "budget": budget}
    given = {key.rstrip("_").replace("_", "-"): value for key, value in flags.items() if value is not None}
    words = [f"--{flag}={_text(value)}" for flag, value in given.items()]
    return Problem({"name": name, "flags": words, "method": method})


def _text(value: object) -> str:
    if isinstance(value, list | tuple | range | np.ndarray):
        return ",".join(map(_text, value))
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return os.fspath(value) if isinstance(value, os.PathLike) else str(value)
