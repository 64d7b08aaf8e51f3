import copy
import math
import multiprocessing
import os
import threading
import time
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


def slow_or_raising(x, folder):
    """The first probe raises while the second is under way."""
    if x[0] != 0 and not x[1:].any():
        time.sleep(0.05)
        raise ZeroDivisionError
    time.sleep(0.2 * x.any())
    (folder / x.tobytes().hex()).touch()
    return rosen(x)


def test_the_other_evaluations_are_kept_when_one_raises(workers, tmp_path):
    with pytest.raises(ZeroDivisionError) as raised:
        bfml.minimize(slow_or_raising, np.zeros(3), args=(tmp_path,), method="gd", workers=workers)
    assert raised.value.bfml_result.nfev == len(os.listdir(tmp_path))


class Data:
    """Counts how often it is pickled."""

    sent = 0

    def __reduce__(self):
        Data.sent += 1
        return Data, ()


def with_data(x, data):
    return rosen(x)


def test_data_goes_to_an_executors_workers_once():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert run(with_data, args=(Data(),), workers=pool) == run()
    assert 1 <= Data.sent <= 8


def test_a_dask_clients_map_stands_for_the_client(workers):
    if not hasattr(workers, "_client"):
        pytest.skip("needs Dask")
    assert run(workers=workers._client.map) == run()


def test_a_generator_that_is_only_copied_keeps_its_numbers():
    common = np.random.default_rng(1)

    def fun(x):
        return rosen(x) + copy.deepcopy(common).normal()

    assert run(fun, workers=2) == run(fun)


def test_a_lock_that_another_thread_holds_does_not_stop_the_workers(caplog):
    lock = threading.Lock()

    def fun(x):
        with lock:
            return rosen(x)

    lock.acquire()
    threading.Timer(0.3, lock.release).start()
    assert run(fun, workers=2, timeout=30) == run()
    assert "the workers are threads" in caplog.text


def test_an_executors_call_times_out():
    released = threading.Event()

    def fun(x):
        return released.wait(30) if x[2] != 0 and not x[:2].any() else rosen(x)

    with ThreadPoolExecutor(2) as pool:
        result = bfml.minimize(fun, np.zeros(3), method="gd", budget=4, workers=pool, timeout=0.5)
        released.set()
    assert result.failed_evals == 1


def test_idle_workers_are_reported(caplog):
    result = bfml.minimize(rosen, [0, 0], budget=30, workers=4)
    assert "batch=4" in caplog.text and 0 < result.busy < 1 and 30 / 4 <= result.rounds <= 30


@pytest.mark.parametrize("wrong", [{"timeout": 0}, {"retries": -1}, {"timeout": 1, "workers": map}])
def test_senseless_limits_are_refused(wrong):
    with pytest.raises(ValueError, match=r"timeout|retries|time a call out"):
        run(**wrong)
