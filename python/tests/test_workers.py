import math
import multiprocessing
import os
import traceback
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import rosen

import bfml


def run(fun=rosen, **arguments):
    result = bfml.minimize(fun, np.zeros(6), budget=40, **arguments)
    return result.x.tolist(), result.fun, result.nfev


@pytest.fixture(scope="module", params=["serial", "count", "threads", "processes", "map", "pool map", "dask"])
def workers(request):
    if request.param == "dask":
        distributed = pytest.importorskip("distributed")
        settings = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard": False}}
        with distributed.Client(n_workers=2, threads_per_worker=1, **settings) as client:
            yield client.get_executor(pure=False)
    elif request.param == "pool map":
        with multiprocessing.Pool(2) as pool:
            yield pool.map
    elif executor := {"threads": ThreadPoolExecutor, "processes": ProcessPoolExecutor}.get(request.param):
        with executor(2) as pool:
            yield pool
    else:
        yield {"serial": None, "count": 2, "map": map}[request.param]


def diverging_solver(x, kind):
    if x[3] != 0:
        raise kind("diverged")
    return rosen(x)


def test_workers_do_not_change_the_run(workers):
    assert run(workers=workers) == run()


@pytest.mark.parametrize("kind", [ZeroDivisionError, StopIteration])
def test_an_exception_arrives_as_itself(workers, kind):
    with pytest.raises(kind) as raised:
        run(diverging_solver, args=(kind,), workers=workers)
    assert raised.value.args == ("diverged",)
    assert "diverging_solver" in "".join(traceback.format_exception(raised.value))
    assert raised.value.bfml_result.fun <= rosen(np.zeros(6))


class SolverError(Exception):
    def __init__(self, step, reason):
        super().__init__(f"step {step}: {reason}")
        self.step = step


def test_a_count_takes_closures_and_exceptions_that_pickle_cannot_rebuild():
    parent = os.getpid()

    def fail(x):
        raise SolverError(7, os.getpid() == parent)

    before = multiprocessing.active_children()
    with pytest.raises(SolverError, match="step 7: False") as raised:
        run(fail, workers=2)
    assert raised.value.step == 7 and set(multiprocessing.active_children()) <= set(before)


def test_vectorized_passes_whole_batches():
    sizes = []

    def on_rows(points):
        sizes.append(len(points))
        return [rosen(x) for x in points]

    assert run(on_rows, vectorized=True) == run()
    assert max(sizes) >= 6
    with pytest.raises(ValueError, match="a point in each row"):
        run(rosen, vectorized=True)


def test_a_map_that_drops_results_is_refused():
    with pytest.raises(ValueError, match="0 results for 1 points"):
        run(lambda x: math.pi, workers=lambda fun, points: [])
