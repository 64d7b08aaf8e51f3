"""The ways to evaluate a batch: in turn, at once, in processes, by an executor or by a map."""

from __future__ import annotations

import copyreg
import ctypes
import multiprocessing
import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor, as_completed
from functools import partial
from typing import Any

import numpy as np

from ._link import Array, log
from ._numbers import as_numbers
from ._objective import Objective

Workers = int | Executor | Callable[..., Iterable[Any]] | None
Answer = Callable[[int, float | Array], None]


class Evaluator:
    """Evaluates batches, and hands on each answer as soon as it has it."""

    def __init__(self, objectives: Mapping[bytes, Objective], workers: Workers, vectorized: bool) -> None:
        if hasattr(workers, "get_executor"):
            # A Dask client. A noisy function must not be answered from its cache.
            workers = workers.get_executor(pure=False)  # type: ignore[union-attr]
        if isinstance(workers, int | np.integer):
            if workers < 1 and workers != -1:
                raise ValueError(f"workers must be positive, or -1 for all cores, not {workers}")
            workers = _count_cores() if workers == -1 else int(workers)
            workers = None if workers == 1 else workers
        elif not (workers is None or hasattr(workers, "submit") or callable(workers)):
            raise TypeError(f"workers must be a count, an executor or a map function, not {workers!r}")
        if vectorized and workers is not None:
            raise ValueError("give vectorized=True or workers, not both")
        self._objectives, self._vectorized = objectives, vectorized
        self._own = _start_pool(workers, objectives) if isinstance(workers, int) else None
        self._workers: Any = self._own or workers

    def evaluate(self, kind: bytes, points: Array, answer: Answer) -> None:
        objective = self._objectives[kind]
        if self._vectorized:
            for i, own in enumerate(objective.on_batch(points)):
                answer(i, objective.complete(points[i], own))
            return
        if self._workers is None:
            for i, x in enumerate(points):
                answer(i, objective(x))
            return
        call = partial(_call_kept, kind) if isinstance(self._own, ProcessPoolExecutor) else partial(_call, objective)
        try:
            (self._submit if hasattr(self._workers, "submit") else self._map)(call, points, answer)
            return
        except _CarriedStop as carried:
            stop = carried.args[0]
        raise stop

    def _map(self, call: Callable[[Array], float | Array], points: Array, answer: Answer) -> None:
        count = 0
        for value in self._workers(call, list(points)):
            if count < len(points):
                answer(count, as_numbers(value, "the map given as workers").ravel())
            count += 1
        if count != len(points):
            raise ValueError(f"the map given as workers returned {count} results for {len(points)} points")

    def _submit(self, call: Callable[[Array], float | Array], points: Array, answer: Answer) -> None:
        waiting: dict[Future[float | Array], int] = {}
        try:
            for i, x in enumerate(points):
                waiting[self._workers.submit(call, x)] = i
            for future in as_completed(waiting):
                answer(waiting.pop(future), future.result())
        finally:
            for future, i in waiting.items():
                if future.done() and not future.cancelled() and future.exception() is None:
                    answer(i, future.result())
                elif not isinstance(self._own, ProcessPoolExecutor):
                    future.cancel()

    def close(self, finished: bool) -> None:
        """End our own workers, at once unless the run has finished. A user's executor stays open."""
        if isinstance(self._own, ProcessPoolExecutor):
            for process in () if finished else list(self._own._processes.values()):
                process.kill()
            self._own.shutdown()
        elif self._own:
            self._own.shutdown(wait=finished)


class _CarriedStop(Exception):
    """Holds a StopIteration, which a map would take for its own end."""


def _call(objective: Objective, x: Array) -> float | Array:
    try:
        return objective(x)
    except StopIteration as stop:
        raise _CarriedStop(stop) from stop


def _count_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _start_pool(count: int, objectives: Mapping[bytes, Objective]) -> Executor:
    # A fork needs no pickling, so lambdas and a notebook's functions work.
    method = multiprocessing.get_start_method(allow_none=True) or ("fork" if sys.platform == "linux" else "spawn")
    if method != "fork" and not _can_be_imported(objectives):
        log.warning("bfml: the workers are threads, because other processes cannot import the function")
        return ThreadPoolExecutor(count)
    return ProcessPoolExecutor(count, multiprocessing.get_context(method), _prepare_worker, (objectives,))


def _can_be_imported(objectives: Mapping[bytes, Objective]) -> bool:
    try:
        pickled = pickle.dumps(objectives)
    except (pickle.PicklingError, AttributeError, TypeError):
        return False
    return b"__main__" not in pickled or hasattr(sys.modules["__main__"], "__file__")


# The rest runs in our own worker processes.

_kept: dict[bytes, Objective] = {}
_PR_SET_PDEATHSIG = 1


def _prepare_worker(objectives: Mapping[bytes, Objective]) -> None:
    _kept.update(objectives)
    # Forks would all draw the same noise.
    np.random.seed()
    # The parent handles Ctrl-C. Unlike SIG_IGN, a handler is not inherited by the programs that a function starts.
    signal.signal(signal.SIGINT, lambda *_: None)
    if sys.platform == "linux":
        # This works even while compiled code holds the interpreter's lock.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _call_kept(kind: bytes, x: Array) -> float | Array:
    try:
        return _call(_kept[kind], x)
    except Exception as error:
        try:
            intact = pickle.loads(pickle.dumps(error)).args == error.args
        except Exception:  # noqa: BLE001 (a user's class may raise anything)
            intact = False
        if not intact:
            # Pickle calls the class with the exception's args, which its own __init__ may not take.
            copyreg.pickle(type(error), lambda e: (_rebuild, (type(e), e.args), vars(e)))
        raise


def _rebuild(cls: type[Exception], args: tuple[object, ...]) -> Exception:
    error = cls.__new__(cls)
    error.args = args
    return error
