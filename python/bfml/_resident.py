"""What a worker keeps of a run, and what it sends back."""

from __future__ import annotations

import gc
import hashlib
import math
import os
import pickle
import random
import time
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ._link import Array

Objectives = Mapping[bytes, Callable[[Array], float | Array]]
_Generator = np.random.BitGenerator | random.Random
# A generator that the first calls leave alone is no longer watched.
_WATCHED_CALLS = 10


@dataclass
class Outcome:
    """One try at a point. A crash or a time-out has a `failure`, and an exception is `raised`."""

    value: float | Array = math.nan
    seconds: float = 0.0
    failure: str | None = None
    raised: Raised | None = None
    # The marks of the random generators that the call was the first in its worker to draw from.
    drawn: frozenset[bytes] = frozenset()
    # The address of a Dask worker.
    worker: str | None = None


@dataclass(eq=False)
class Task:
    kind: bytes
    x: Array
    index: int
    # The marks of the generators that a worker must seed anew before it begins.
    reseed: frozenset[bytes]
    is_repeat: bool = False
    # None while it waits for a worker that is not ready.
    began: float | None = None
    outcome: Outcome = field(default_factory=Outcome)


class WorkerTraceback(Exception):
    """Where in a worker an exception was raised."""


class Raised:
    """Carries an exception to another process, with its traceback as text."""

    def __init__(self, error: BaseException, trace: str | None = None) -> None:
        self.error = error
        if trace:
            error.__cause__ = WorkerTraceback(f"\n{trace}")

    def __reduce__(self) -> tuple[Any, ...]:
        error, trace = self.error, "".join(traceback.format_exception(self.error))
        try:
            intact = pickle.loads(pickle.dumps(error)).args == error.args
        except Exception:  # noqa: BLE001 (a user's class may raise anything)
            intact = False
        # Pickle calls the class with the exception's args, which its own __init__ may not take.
        return (Raised, (error, trace)) if intact else (_rebuild, (type(error), error.args, vars(error), trace))


def _rebuild(cls: type[BaseException], args: tuple[object, ...], fields: dict[str, object], trace: str) -> Raised:
    error = cls.__new__(cls)
    error.args = args
    vars(error).update(fields)
    return Raised(error, trace)


class Resident:
    """The objectives in one process.

    Every worker has a copy of the same random generators. Those that a call draws from must be seeded anew in all
    of them. The others must not: a function may copy one for each call, to get the same numbers every time.
    """

    def __init__(self, objectives: Objectives, is_copy: bool = True) -> None:
        self.objectives, self.pid = objectives, os.getpid()
        kinds = (np.random.BitGenerator, random.Random)
        found = [o for o in gc.get_objects() if issubclass(type(o), kinds)] if is_copy else []
        self._untouched = [(_mark(g), g) for g in found if not isinstance(g, random.SystemRandom)]
        self._calls = 0

    def __call__(self, kind: bytes, x: Array, reseed: frozenset[bytes]) -> Outcome:
        self._reseed(reseed)
        outcome, start = Outcome(), time.monotonic()
        try:
            outcome.value = self.objectives[kind](x)
        except BaseException as error:  # noqa: BLE001 (the caller raises it)
            outcome.raised = Raised(error)
        outcome.seconds = time.monotonic() - start
        self._calls += 1
        if self._calls <= _WATCHED_CALLS:
            outcome.drawn = frozenset(mark for mark, generator in self._untouched if _mark(generator) != mark)
            self._reseed(outcome.drawn)
        return outcome

    def _reseed(self, marks: frozenset[bytes]) -> None:
        for mark, generator in self._untouched if marks else ():
            if mark in marks and isinstance(generator, random.Random):
                generator.seed()
            elif mark in marks and isinstance(generator, np.random.BitGenerator):
                generator.state = type(generator)().state
        if marks:
            self._untouched = [(mark, generator) for mark, generator in self._untouched if mark not in marks]


def _mark(generator: _Generator) -> bytes:
    """Copies of a generator have one mark, in any process, until they are drawn from."""
    state = generator.getstate() if isinstance(generator, random.Random) else generator.state
    return hashlib.blake2b(pickle.dumps(state), digest_size=8).digest()
