"""The ways to evaluate a batch: in turn, at once, in processes, by an executor or by a map."""

from __future__ import annotations

import concurrent.futures
import math
import os
import statistics
import time
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from ._executors import Executor, Map
from ._link import HF, Array, log
from ._objective import Objective
from ._processes import Processes, Unsendable
from ._resident import Outcome, Raised, Task

Workers = int | concurrent.futures.Executor | Callable[..., Iterable[Any]] | None
Answer = Callable[[int, float | Array], None]
# Says whether the point with that index gets another try after this outcome.
Again = Callable[[int, Outcome], bool]

# These are the rules of the program's own workers, in internal/remote/program.
_MOST_RETRIES, _FAILURES_SHOWN, _IDLE_ROUNDS_BEFORE_ADVICE = 100, 3, 4
_OVERDUE_RATIO, _LEAST_SILENCE, _LEAST_REPEATED_SECONDS = 1.5, 0.05, 0.005
# After an exception, the calls under way get three typical calls' time to finish, and at least this.
_LEAST_GRACE = 2.0


class Evaluator:
    """Evaluates batches, and hands on each answer as soon as it has it."""

    def __init__(
        self,
        objectives: Mapping[bytes, Objective],
        workers: Workers,
        vectorized: bool,
        timeout: float | None = None,
        retries: int = 0,
        batch: int = 1,
    ) -> None:
        if timeout is not None and not timeout > 0:
            raise ValueError(f"timeout must be a positive number of seconds, not {timeout}")
        if not isinstance(retries, int | np.integer) or not 0 <= retries <= _MOST_RETRIES:
            raise ValueError(f"retries must be a whole number from 0 to {_MOST_RETRIES}, not {retries!r}")
        timeout = None if timeout == math.inf else timeout
        self._objectives, self._vectorized, self._retries = objectives, vectorized, retries
        self._workers = _hire(_checked(workers), objectives, vectorized, timeout)
        self._dispatcher = None
        if isinstance(self._workers, Processes | Executor):
            self._dispatcher = _Dispatcher(self._workers, timeout, batch > 1)
        self._failures = self._retried = 0
        self._reseed: frozenset[bytes] = frozenset()
        self._warned_of_draws = False

    def evaluate(self, kind: bytes, points: Array, answer: Answer) -> None:
        """After an exception nothing more is begun, and it is raised once the other answers are handed on."""
        if self._workers is None and not self._vectorized and not self._retries:
            objective = self._objectives[kind]
            for i, x in enumerate(points):
                answer(i, objective(x))
            return
        retries: Counter[int] = Counter()

        def again(index: int, outcome: Outcome) -> bool:
            self._note(outcome)
            if retries[index] == self._retries or not _may_pass(outcome):
                return False
            retries[index] += 1
            self._retried += 1
            return True

        errors = []
        for index, outcome in self._try(kind, points, again):
            if outcome.raised:
                errors.append(outcome.raised.error)
            else:
                answer(index, outcome.value)
        if errors:
            raise errors[0]

    def _try(self, kind: bytes, points: Array, again: Again) -> Iterator[tuple[int, Outcome]]:
        """Yield each point's last outcome."""
        if self._dispatcher:
            yield from self._dispatcher.spread(kind, points, lambda: self._reseed, again)
            return
        indexes = range(len(points))
        for group in [list(indexes)] if self._workers or self._vectorized else ([i] for i in indexes):
            while group:
                tried, group, raised = group, [], False
                for position, outcome in enumerate(self._try_together(kind, points[tried])):
                    if again(tried[position], outcome):
                        group.append(tried[position])
                    else:
                        raised |= outcome.raised is not None
                        yield tried[position], outcome
                if raised:
                    return

    def _try_together(self, kind: bytes, points: Array) -> Iterable[Outcome]:
        if isinstance(self._workers, Map):
            return self._workers(kind, list(points), self._reseed)
        objective = self._objectives[kind]
        try:
            if not self._vectorized:
                return [Outcome(objective(points[0]))]
            return [Outcome(objective.complete(*pair)) for pair in zip(points, objective.on_batch(points), strict=True)]
        except Exception as error:  # noqa: BLE001 (the caller raises it)
            return [Outcome(raised=Raised(error))] * len(points)

    def _note(self, outcome: Outcome) -> None:
        if outcome.failure:
            self._failures += 1
            if self._failures <= _FAILURES_SHOWN:
                log.warning("bfml: an evaluation failed: %s", outcome.failure)
        if outcome.drawn & self._reseed and not self._warned_of_draws:
            self._warned_of_draws = True
            log.warning("bfml: workers drew the same random numbers from copies of a generator; each now has its own")
        self._reseed |= outcome.drawn

    def report(self) -> dict[str, float]:
        """Return the result's fields on how well the workers were used."""
        return self._dispatcher.report() if self._dispatcher else {}

    def close(self, finished: bool) -> None:
        """End our own workers, at once unless the run has finished. A user's executor stays open."""
        if self._workers:
            self._workers.close(finished)
        if self._retried:
            log.warning("bfml: evaluations were tried again %d times; those tries are not in the cost", self._retried)


def _may_pass(outcome: Outcome) -> bool:
    """Report a failure that another try might not meet. Some exceptions are ways to end a run."""
    if outcome.raised is None:
        return not np.isfinite(outcome.value).all()
    error = outcome.raised.error
    return isinstance(error, Exception) and not isinstance(error, StopIteration | concurrent.futures.BrokenExecutor)


def _checked(workers: Any) -> Any:
    # A Dask client, or its map. A noisy function must not be answered from its cache.
    if hasattr(client := getattr(workers, "__self__", workers), "get_executor"):
        return client.get_executor(pure=False)
    if isinstance(workers, int | np.integer):
        if workers < 1 and workers != -1:
            raise ValueError(f"workers must be positive, or -1 for all cores, not {workers}")
        count = _count_cores() if workers == -1 else int(workers)
        return None if count == 1 else count
    if not (workers is None or hasattr(workers, "submit") or callable(workers)):
        raise TypeError(f"workers must be a count, an executor or a map function, not {workers!r}")
    return workers


def _count_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _hire(
    workers: Any, objectives: Mapping[bytes, Objective], vectorized: bool, timeout: float | None
) -> Processes | Executor | Map | None:
    if vectorized and (workers is not None or timeout):
        raise ValueError(f"give vectorized=True or {'timeout' if workers is None else 'workers'}, not both")
    if hasattr(workers, "submit"):
        return Executor(workers, objectives)
    if callable(workers):
        if timeout:
            raise ValueError("a map cannot time a call out: give workers as a count or an executor")
        return Map(workers, objectives)
    if workers is None and not timeout:
        return None
    try:
        return Processes(workers or 1, objectives)
    except Unsendable as reason:
        log.warning(
            "bfml: the workers are threads: a fork is not safe here, and the function cannot be pickled (%s)", reason
        )
        return Executor(concurrent.futures.ThreadPoolExecutor(workers or 1), objectives, is_own=True)


class _Dispatcher:
    """Hands out points, times them out, and may give an overdue one to an idle worker too."""

    def __init__(self, crew: Processes | Executor, timeout: float | None, fills_batches: bool) -> None:
        self._crew, self._timeout, self._fills_batches = crew, timeout, fills_batches
        # These include the tries of earlier batches that lost their race.
        self._running: list[Task] = []
        self._times: defaultdict[bytes, deque[float]] = defaultdict(lambda: deque(maxlen=64))
        self._tally: Counter[str] = Counter()
        self._began, self._busy = time.monotonic(), 0.0

    def spread(
        self, kind: bytes, points: Array, reseed: Callable[[], frozenset[bytes]], again: Again
    ) -> Iterator[tuple[int, Outcome]]:
        waiting = deque(range(len(points)))
        tries: dict[int, list[Task]] = {}
        heard, give_up = time.monotonic(), math.inf
        self._count_round(kind, len(points))
        while (waiting or tries) and time.monotonic() < give_up:
            while waiting and self._start(task := Task(kind, points[waiting[0]], waiting[0], reseed()), len(waiting)):
                tries[waiting.popleft()] = [task]
                heard = time.monotonic()
            alone = [own for own in tries.values() if len(own) == 1]
            overdue = heard + self._patience(kind, len(tries)) if alone and not waiting else math.inf
            if time.monotonic() >= overdue:
                for own in alone:
                    if self._start(repeat := Task(kind, own[0].x, own[0].index, reseed(), is_repeat=True), 1):
                        own.append(repeat)
                heard = time.monotonic()
                continue
            for task in self._collect(min(overdue, give_up)):
                if task not in tries.get(task.index, ()):
                    continue
                del tries[task.index]
                self._tally.update(answers=1, won=task.is_repeat)
                heard = time.monotonic()
                if give_up == math.inf and again(task.index, task.outcome):
                    waiting.appendleft(task.index)
                    continue
                if task.outcome.raised:
                    waiting.clear()
                    give_up = min(give_up, heard + max(_LEAST_GRACE, 3 * self._typical(kind)))
                yield task.index, task.outcome

    def _start(self, task: Task, backlog: int) -> bool:
        started = self._crew.start(task, backlog)
        if started:
            self._running.append(task)
            self._tally["repeats"] += task.is_repeat
        return started

    def _deadline(self, task: Task) -> float:
        return task.began + self._timeout if self._timeout and task.began is not None else math.inf

    def _collect(self, until: float) -> list[Task]:
        until = min([until, *map(self._deadline, self._running)])
        ended = self._crew.wait(None if until == math.inf else max(until - time.monotonic(), 0))
        now = time.monotonic()
        for task in ended:
            self._busy += task.outcome.seconds
            self._times[task.kind].append(task.outcome.seconds if task.began is None else now - task.began)
        for task in self._running:
            if task not in ended and now >= self._deadline(task):
                self._crew.abandon(task)
                task.outcome = Outcome(failure=f"timed out after {self._timeout:g} s")
                ended.append(task)
        self._running = [task for task in self._running if task not in ended]
        return ended

    def _typical(self, kind: bytes) -> float:
        return statistics.median_low(self._times[kind] or [0.0])

    def _patience(self, kind: bytes, unanswered: int) -> float:
        """Where it is the points that are slow and not the workers, repeats lose their races, and then they cease."""
        tally, size = self._tally, self._crew.size or 0
        if not self._fills_batches or len(self._running) + unanswered > size:
            return math.inf
        typical, lost = self._typical(kind), tally["repeats"] - tally["won"]
        if typical < _LEAST_REPEATED_SECONDS or lost > tally["won"] + 2 + tally["answers"] // 100:
            return math.inf
        return max(_OVERDUE_RATIO * typical, _LEAST_SILENCE)

    def _count_round(self, kind: bytes, points: int) -> None:
        size, tally = self._crew.size, self._tally
        if kind != HF or not size:
            return
        is_idle = 2 * points <= size
        tally.update(rounds=math.ceil(points / size), idle=is_idle)
        if is_idle and tally["idle"] == _IDLE_ROUNDS_BEFORE_ADVICE and not self._fills_batches:
            log.warning(
                "bfml: %d of the first %d rounds left half or more of the %d workers idle; batch=%d fills them, "
                "which saves a fit or a design up to half of its rounds and costs more evaluations",
                *(tally["idle"], tally["rounds"], size, size),
            )

    def report(self) -> dict[str, float]:
        if (size := self._crew.size or 0) < 2:
            return {}
        busy = min(self._busy / size / (time.monotonic() - self._began), 1)
        return {"rounds": self._tally["rounds"], "busy": busy, "repeats": self._tally["repeats"]}
