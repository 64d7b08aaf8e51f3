"""A user's executor or map as the workers. Each of an executor's workers is sent the objectives when it first lacks them."""

from __future__ import annotations

import contextlib
import math
import os
import sys
import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from functools import partial
from typing import Any

from ._link import Array
from ._numbers import as_numbers
from ._paces import Paces
from ._resident import Objectives, Outcome, Raised, Resident, Task

# A worker keeps the objectives of so many runs.
_RUNS_KEPT = 4
_POLL_SECONDS = 0.1

_residents: dict[str, Resident] = {}


def _visit(run: str, objectives: Objectives | None, kind: bytes, reseed: frozenset[bytes], x: Array) -> Outcome | None:
    """Evaluate in a worker, or return None to ask for the objectives."""
    resident = _residents.get(run)
    if resident is None or resident.pid != os.getpid():
        objectives = resident.objectives if resident else objectives
        if objectives is None:
            return None
        resident = _residents[run] = Resident(objectives)
        for old in list(_residents)[:-_RUNS_KEPT]:
            _residents.pop(old, None)
    outcome = resident(kind, x, reseed)
    if distributed := sys.modules.get("distributed"):
        with contextlib.suppress(ValueError):
            outcome.worker = distributed.get_worker().address
    return outcome


def _visit_plainly(run: str, objectives: Objectives, kind: bytes, reseed: frozenset[bytes], x: Array) -> object:
    """A map may look at what it passes on, so it gets the plain value where that says all."""
    outcome = _visit(run, objectives, kind, reseed, x)
    return outcome.value if outcome and not outcome.raised and not outcome.drawn else outcome


class _Borrowed:
    """Threads and forks find the objectives in this process."""

    def __init__(self, objectives: Objectives) -> None:
        self._run, self._objectives = uuid.uuid4().hex, objectives
        _residents[self._run] = Resident(objectives, is_copy=False)

    def close(self, finished: bool) -> None:
        _residents.pop(self._run, None)


class Map(_Borrowed):
    def __init__(self, function: Callable[..., Iterable[Any]], objectives: Objectives) -> None:
        super().__init__(objectives)
        self._map = function

    def __call__(self, kind: bytes, points: Sequence[Array], reseed: frozenset[bytes]) -> Iterator[Outcome]:
        count = 0
        for count, got in enumerate(
            self._map(partial(_visit_plainly, self._run, self._objectives, kind, reseed), points), 1
        ):
            if count <= len(points):
                yield got if isinstance(got, Outcome) else Outcome(as_numbers(got, "the map given as workers").ravel())
        if count != len(points):
            raise ValueError(f"the map given as workers returned {count} results for {len(points)} points")


class Executor(_Borrowed):
    """It is given no more tasks than it has workers, where that is known, so that none waits behind a straggler."""

    def __init__(self, executor: Any, objectives: Objectives, is_own: bool = False) -> None:
        super().__init__(objectives)
        self._executor, self._is_own = executor, is_own
        self._tasks: dict[Future[Outcome | None], Task] = {}
        self._abandoned: list[Future[Outcome | None]] = []
        self._misses, self._paces = 0, Paces()
        self._quick: list[str] = []
        self._count_workers()

    def _count_workers(self) -> None:
        self._counted, client = time.monotonic(), getattr(self._executor, "_client", None)
        # The threads of each Dask worker. A cluster that adapts must see all the work, so it has no size.
        self._threads: dict[str, int] = {}
        if client is not None and hasattr(client, "nthreads") and not getattr(client.cluster, "_adaptive", None):
            self._threads = client.nthreads()
        self.size: int | None = sum(self._threads.values()) or getattr(self._executor, "_max_workers", None)

    def start(self, task: Task, backlog: int) -> bool:
        if time.monotonic() - self._counted > 1:
            self._count_workers()
        self._abandoned = [future for future in self._abandoned if not future.done()]
        stragglers = self._paces.stragglers(task.kind, math.ceil(backlog / (self.size or 1)))
        self._quick = [worker for worker in self._threads if worker not in stragglers]
        resting = sum(threads for worker, threads in self._threads.items() if worker in stragglers)
        if self.size and len(self._tasks) >= max(self.size - resting - len(self._abandoned), 1):
            return False
        # Some executors start a process for every task.
        self._submit(task, with_objectives=self._misses > 8 * (self.size or backlog) + 32)
        return True

    def _submit(self, task: Task, with_objectives: bool) -> None:
        objectives = self._objectives if with_objectives else None
        # Only Dask can be told where to run a task, and the user's own choice stands.
        may_choose = 0 < len(self._quick) < len(self._threads) and "workers" not in self._executor._kwargs
        where = {"workers": self._quick, "allow_other_workers": True} if may_choose else {}
        future = self._executor.submit(_visit, self._run, objectives, task.kind, task.reseed, task.x, **where)
        self._tasks[future] = task
        task.began = time.monotonic() if self.size else None

    def wait(self, seconds: float | None) -> list[Task]:
        for future, task in self._tasks.items():
            if task.began is None and future.running():
                task.began = time.monotonic()
        # On Windows Ctrl-C does not end a wait.
        seconds = _POLL_SECONDS if seconds is None else min(seconds, _POLL_SECONDS)
        ended = []
        for future in wait(self._tasks, seconds, FIRST_COMPLETED).done:
            task = self._tasks.pop(future)
            if outcome := _outcome_of(future):
                task.outcome = outcome
                ended.append(task)
                if outcome.worker:
                    self._paces.record(outcome.worker, task.kind, outcome.seconds)
            else:
                self._misses += 1
                self._submit(task, with_objectives=True)
        return ended

    def abandon(self, task: Task) -> None:
        """Another's worker cannot be killed, so its answer is no longer waited for."""
        future = next(future for future, own in self._tasks.items() if own is task)
        del self._tasks[future]
        self._abandoned.append(future)

    def close(self, finished: bool) -> None:
        super().close(finished)
        for future in [*self._tasks, *self._abandoned]:
            future.cancel()
        if self._is_own:
            self._executor.shutdown(wait=False)


def _outcome_of(future: Future[Outcome | None]) -> Outcome | None:
    try:
        return future.result()
    except Exception as error:  # noqa: BLE001 (it is raised once the batch's other answers are kept)
        # Dask starts the workers anew. Any other executor is broken for good.
        if type(error).__name__ == "KilledWorker":
            return Outcome(failure="its worker died")
        return Outcome(raised=Raised(error))
