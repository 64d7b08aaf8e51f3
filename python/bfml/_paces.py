"""How long each worker takes. The rules are those of the program's own workers, in internal/remote/program/crew.go."""

from __future__ import annotations

import math
import statistics
import time
from collections import defaultdict
from collections.abc import Hashable

_STRAGGLER_RATIO, _LEAST_LAG, _REST_IN_PACES = 3, 0.01, 16


class Paces:
    def __init__(self) -> None:
        # By the kind of question. Two times, so that one slow point does not make a slow worker.
        self._latest: defaultdict[bytes, dict[Hashable, tuple[float, float]]] = defaultdict(dict)
        self._heard: dict[Hashable, float] = {}

    def record(self, worker: Hashable, kind: bytes, seconds: float) -> None:
        self._latest[kind][worker] = seconds, self._latest[kind].get(worker, (math.inf,))[0]
        self._heard[worker] = time.monotonic()

    def forget(self, worker: Hashable) -> None:
        for latest in self._latest.values():
            latest.pop(worker, None)

    def of(self, worker: Hashable, kind: bytes) -> float:
        """It is infinite before the worker's first answer."""
        return min(self._latest[kind].get(worker, (math.inf,)))

    def stragglers(self, kind: bytes, waves: int) -> set[Hashable]:
        """Return those that would take longer over one point than the others over so many, and have not rested yet."""
        paces = {worker: min(latest) for worker, latest in self._latest[kind].items()}
        typical, now = statistics.median_low(paces.values() or [0]), time.monotonic()
        limit = max(max(_STRAGGLER_RATIO, waves) * typical, typical + _LEAST_LAG)
        return {w for w, pace in paces.items() if pace > limit and now - self._heard[w] < _REST_IN_PACES * pace}
