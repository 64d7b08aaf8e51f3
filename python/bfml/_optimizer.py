from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from types import TracebackType
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import OptimizeResult

from ._constraints import sort_constraints
from ._link import FIRST, LF, Array, Ended, encode
from ._numbers import as_numbers
from ._objective import Objective
from ._options import ObjectiveOptions, given
from ._run import Run
from ._variables import Space, Start

if TYPE_CHECKING:
    from typing import Self, Unpack

# Whether a point is for LF, and its numbers.
_Key = tuple[bool, bytes]


class Optimizer:
    """`minimize` for callers who evaluate the points themselves.

        with bfml.Optimizer(x0, budget=200) as optimizer:
            while len(points := optimizer.ask()):
                optimizer.tell([fun(x) for x in points])
        print(optimizer.result.x)

    A function given as `lf` is called within `ask`. With `lf_cost` alone you evaluate LF as well, for the
    batches where `wants_lf` is true. `constraints` takes LinearConstraints; tell any others after each value,
    and give their counts as `inequalities` and `equalities`.

    For jobs that end at different times, set `pending` to how many may run at once. Take each point with `ask(1)`,
    and answer in any order with `tell([value], [point])`.
    """

    def __init__(
        self,
        x0: Start,
        *,
        lf: Callable[..., Any] | None = None,
        bounds: Any = None,
        constraints: Any = (),
        method: str | None = None,
        pending: int | None = None,
        **more: Unpack[ObjectiveOptions],
    ) -> None:
        options = given(more, ObjectiveOptions, "Optimizer") | ({"method": method} if method else {})
        # The caller would be asked for one point over and over.
        options.setdefault("outage_wait", 0)
        if pending is not None and (pending < 1 or options.setdefault("batch", pending) != pending):
            raise ValueError(f"pending must be positive, and takes the place of batch; it is {pending}")
        space = Space(x0)
        space.limit_by_pairs(bounds)
        nonlinear, linear = sort_constraints(constraints, space.x0.size)
        if nonlinear:
            raise ValueError("tell nonlinear constraints with each value, and give inequalities and equalities")
        self.names = space.names
        """The columns of `ask`, where x0 is a dict."""
        self._lf = None if lf is None else Objective("lf", lf, space.form)
        has_lf = lf is not None or "lf_cost" in options
        problem = {"lf": has_lf, "linear": [encode(row) for row in linear]} | ({"overlap": True} if pending else {})
        self._run = Run(space, options, problem)
        self._batch: tuple[bytes, Array] | None = None
        self._unanswered: list[int] = []
        # Points that ask(count) has given and that are not yet told, and answers for which the program has yet to ask.
        self._given: Counter[_Key] = Counter()
        self._told: list[tuple[_Key, Array]] = []
        self._result: OptimizeResult | None = None
        self._run.start()
        self._advance()

    def ask(self, count: int | None = None) -> Array:
        """Return the points to evaluate, one in each row: the same until they are told, and none at the end.

        With a count it returns at most so many, and each point only once. It then also returns none while the method
        waits for those that are out; `done` tells the two apart.
        """
        if count is not None and count < 1:
            raise ValueError(f"the count must be positive, not {count}")
        while self._run_lf():
            self._pass_on()
        if self._batch is None:
            return np.empty((0, self._run.space.x0.size))
        if count is None:
            return self._batch[1][self._unanswered]
        out = self._given.copy()
        new: list[int] = []
        for i in self._unanswered:
            if out[self._key(i)] > 0:
                out[self._key(i)] -= 1
            elif len(new) < count:
                new.append(i)
        self._given.update(map(self._key, new))
        return self._batch[1][new]

    @property
    def done(self) -> bool:
        """Whether the run is over."""
        return self._batch is None

    @property
    def wants_lf(self) -> bool:
        """Whether the points of `ask` are for the cheap function."""
        return self._batch is not None and self._batch[0] == LF and self._lf is None

    def tell(self, values: Any, points: Any = None, *, lf: bool | None = None) -> None:
        """Give a value, or a row of numbers, for each point of `ask`, or for each of `points`.

        NaN is a failed evaluation. `lf` says which function gave the values, where a point is out for both.
        """
        if self._batch is None and (points is None or not self._given):
            raise RuntimeError("the run is over, so there are no points to tell of")
        if points is None and self._batch and self._batch[0] == LF and self._lf:
            raise RuntimeError("ask comes before tell")
        rows = [as_numbers(row, "the function").ravel() for row in (values if np.iterable(values) else [values])]
        keys = [self._key(i) for i in self._unanswered] if points is None else self._keys_of(points, lf)
        if len(rows) != len(keys):
            raise ValueError(f"got {len(rows)} values for {len(keys)} points")
        self._given -= Counter(keys)
        if points is None and self._batch and self._batch[0] != FIRST:
            self._advance(list(zip(self._unanswered, rows, strict=True)))
        else:
            self._told += zip(keys, rows, strict=True)
        self._pass_on()

    def _key(self, index: int) -> _Key:
        assert self._batch
        return self._batch[0] == LF, self._batch[1][index].tobytes()

    def _keys_of(self, points: Any, lf: bool | None) -> list[_Key]:
        awaited, keys = self._given | Counter(map(self._key, self._unanswered)), []
        for point in np.array(points, dtype=float, ndmin=2):
            found = [key for is_lf in (False, True) if lf in (None, is_lf) and awaited[key := (is_lf, point.tobytes())]]
            if not found:
                raise ValueError(f"{point} is not pending: tell each point once, with the very numbers of ask")
            if len(found) > 1:
                raise ValueError(f"{point} is pending for both functions: say which with lf=True or lf=False")
            awaited[found[0]] -= 1
            keys += found
        return keys

    def _run_lf(self) -> bool:
        if not (self._batch and self._lf and self._batch[0] == LF):
            return False
        self._advance([(i, self._lf(self._batch[1][i])) for i in self._unanswered])
        return True

    def _pass_on(self) -> None:
        """Give the program each answer that it asks for, in the order of telling, so that its journal has them."""
        while self._told and self._batch:
            if self._run_lf():
                continue
            places = {self._key(i): i for i in reversed(self._unanswered)}
            at = next((at for at, (key, _) in enumerate(self._told) if key in places), None)
            if at is None:
                return
            key, row = self._told.pop(at)
            self._advance([(places[key], row)])

    def _advance(self, answers: Sequence[tuple[int, float | Array]] = ()) -> None:
        batch, self._batch = self._batch, None
        answered = {i for i, _ in answers}
        unanswered, self._unanswered = [i for i in self._unanswered if i not in answered], []
        try:
            for i, row in answers:
                self._run.answer(i, row)
            if batch and batch[0] != FIRST and unanswered:
                self._batch, self._unanswered = batch, unanswered
            elif batch := self._run.next_batch():
                self._batch, self._unanswered = batch, list(range(len(batch[1])))
        except Ended:
            pass
        except BaseException as error:
            # The pipe may have been left within a frame.
            self._run.abandon(error)
            raise
        if self._batch is None:
            self._result = self._run.finish()

    @property
    def result(self) -> OptimizeResult:
        """The result. While the run goes on, it has no verdict and no statistics."""
        return self._run.best_so_far() if self._result is None else self._result

    def close(self) -> None:
        """End the run, and save its folder."""
        if self._batch is not None:
            self._batch, self._unanswered = None, []
            self._result = self._run.finish(early=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        self.close()
