from __future__ import annotations

from collections.abc import Callable, Sequence
from types import TracebackType
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import OptimizeResult

from ._constraints import sort_constraints
from ._link import HF, LF, Array, Ended, encode
from ._numbers import as_numbers
from ._objective import Objective
from ._options import ObjectiveOptions, given
from ._run import Run
from ._variables import Space, Start

if TYPE_CHECKING:
    from typing import Self, Unpack


class Optimizer:
    """`minimize` for callers who evaluate the points themselves.

        with bfml.Optimizer(x0, budget=200) as optimizer:
            while len(points := optimizer.ask()):
                optimizer.tell([fun(x) for x in points])
        print(optimizer.result.x)

    A function given as `lf` is called within `ask`. With `lf_cost` alone you evaluate LF as well, for the
    batches where `wants_lf` is true. `constraints` takes LinearConstraints; tell any others after each value,
    and give their counts as `inequalities` and `equalities`.
    """

    def __init__(
        self,
        x0: Start,
        *,
        lf: Callable[..., Any] | None = None,
        bounds: Any = None,
        constraints: Any = (),
        method: str | None = None,
        **more: Unpack[ObjectiveOptions],
    ) -> None:
        options = given(more, ObjectiveOptions, "Optimizer") | ({"method": method} if method else {})
        # The caller would be asked for one point over and over.
        options.setdefault("outage_wait", 0)
        space = Space(x0)
        space.limit_by_pairs(bounds)
        nonlinear, linear = sort_constraints(constraints, space.x0.size)
        if nonlinear:
            raise ValueError("tell nonlinear constraints with each value, and give inequalities and equalities")
        self.names = space.names
        """The columns of `ask`, where x0 is a dict."""
        self._lf = None if lf is None else Objective("lf", lf, space.form)
        has_lf = lf is not None or "lf_cost" in options
        self._run = Run(space, options, {"lf": has_lf, "linear": [encode(row) for row in linear]})
        self._batch: tuple[bytes, Array] | None = None
        self._result: OptimizeResult | None = None
        self._run.start()
        self._advance()

    def ask(self) -> Array:
        """Return the points to evaluate, one in each row: the same until they are told, and none at the end."""
        while self._batch and self._lf and self._batch[0] == LF:
            self._advance([self._lf(x) for x in self._batch[1]])
        return self._batch[1].copy() if self._batch else np.empty((0, self._run.space.x0.size))

    @property
    def wants_lf(self) -> bool:
        """Whether the points of `ask` are for the cheap function."""
        return self._batch is not None and self._batch[0] == LF and self._lf is None

    def tell(self, values: Any) -> None:
        """Give a value, or a row of numbers, for each point of `ask`. NaN is a failed evaluation."""
        if self._batch is None:
            raise RuntimeError("the run is over, so there are no points to tell of")
        if self._batch[0] != HF and self._lf:
            raise RuntimeError("ask comes before tell")
        rows = [as_numbers(row, "the function").ravel() for row in (values if np.iterable(values) else [values])]
        if len(rows) != len(self._batch[1]):
            raise ValueError(f"got {len(rows)} values for {len(self._batch[1])} points")
        self._advance(rows)

    def _advance(self, rows: Sequence[float | Array] = ()) -> None:
        self._batch = None
        try:
            for i, row in enumerate(rows):
                self._run.answer(i, row)
            self._batch = self._run.next_batch()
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
            self._batch = None
            self._result = self._run.finish(early=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        self.close()
