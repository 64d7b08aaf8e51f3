import gc
import os
import signal
import subprocess
import sys
import time

import pytest
from helpers import bowl

import bfml

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")

WAITS = """
import os, time, bfml
def fun(x):
    if x.any():
        os.write(1, b"waiting\\n")
        time.sleep(600)
    return 1.0
try:
    bfml.minimize(fun, [0, 0], workers={workers})
except KeyboardInterrupt as interrupt:
    print("kept", interrupt.bfml_result.fun, interrupt.bfml_result.stop)
"""


def children(pid):
    with open(f"/proc/{pid}/task/{pid}/children") as listed:
        return set(listed.read().split())


def alive(pid):
    try:
        with open(f"/proc/{pid}/stat") as stat:
            return stat.read().rpartition(") ")[2][0] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_no_child_outlives_python(workers, how):
    # A job that a shell runs in the background ignores Ctrl-C.
    script = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)" + WAITS.format(workers=workers)
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, start_new_session=True) as python:
        assert python.stdout.readline() == b"waiting\n"
        started = children(python.pid)
        # A terminal signals the whole group.
        (os.killpg if how == signal.SIGINT else os.kill)(python.pid, how)
        printed, _ = python.communicate(timeout=30)
    assert len(started) == (1 if workers == 1 else 3)
    assert printed.endswith(b"kept 1.0 interrupted\n") == (how == signal.SIGINT)
    deadline = time.monotonic() + 30
    while any(map(alive, started)) and time.monotonic() < deadline:
        time.sleep(0.02)
    assert not any(map(alive, started))


def test_import_starts_no_process():
    # NumPy's own import is not ours to answer for.
    script = """
import sys, numpy, scipy.optimize
starts = ("subprocess.Popen", "os.fork", "os.posix_spawn", "os.system", "os.exec")
sys.addaudithook(lambda event, _: event in starts and print(event))
import bfml
print("imported")
bfml.Optimizer([0]).close()
"""
    assert subprocess.check_output([sys.executable, "-c", script]).split()[:2] == [b"imported", b"subprocess.Popen"]


def test_a_forgotten_optimizer_ends_its_process():
    before = children(os.getpid())
    optimizer = bfml.Optimizer([0])
    assert children(os.getpid()) - before
    del optimizer
    gc.collect()
    assert not children(os.getpid()) - before


def test_the_programs_death_is_an_error_with_the_best_so_far():
    before, calls = children(os.getpid()), []

    def fun(x):
        calls.append(x)
        if len(calls) == 10:
            os.kill(int((children(os.getpid()) - before).pop()), signal.SIGKILL)
        return bowl(x)

    with pytest.raises(bfml.Error, match="status -9") as raised:
        bfml.minimize(fun, [0, 0])
    assert raised.value.bfml_result.fun < bowl([0, 0])


def test_another_version_of_the_link_is_refused(monkeypatch):
    monkeypatch.setattr(bfml._link, "VERSION", 99)
    with pytest.raises(bfml.Error, match="version 1 of the link to Python, and the package version 99"):
        bfml.minimize(bowl, [0])


STARTS_A_SOLVER = """
import os, signal, subprocess, threading, time, bfml
signal.signal(signal.SIGINT, signal.default_int_handler)
if {threads}:
    threading.Thread(target=time.sleep, args=(600,), daemon=True).start()
def fun(x):
    solver = subprocess.Popen(["sleep", "600"])
    os.write(1, b"%d\\n" % solver.pid)
    {then}
bfml.minimize(fun, [0], budget=1, timeout={timeout})
"""


@pytest.mark.parametrize("threads", [False, True], ids=["forked", "spawned"])
@pytest.mark.parametrize("how", ["interrupt", "kill", "timeout", "crash"])
def test_a_workers_subprocess_ends_with_it(how, threads):
    then = "os.kill(os.getpid(), signal.SIGKILL)" if how == "crash" else "solver.wait()"
    script = STARTS_A_SOLVER.format(threads=threads, then=then, timeout=0.5 if how == "timeout" else 600)
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as python:
        assert python.stdout.readline().strip().isdigit()
        if how in ("interrupt", "kill"):
            python.send_signal(signal.SIGINT if how == "interrupt" else signal.SIGKILL)
        # The solver holds the pipe too, so this ends only when it has.
        python.communicate(timeout=30)


def test_ctrl_c_within_a_fork_is_not_lost():
    script = """
import os, signal, bfml
signal.signal(signal.SIGINT, signal.default_int_handler)
os.register_at_fork(after_in_parent=lambda: os.kill(os.getpid(), signal.SIGINT))
try:
    bfml.minimize(sum, [0, 0], workers=2, budget=5)
except KeyboardInterrupt:
    print("interrupted")
"""
    assert subprocess.check_output([sys.executable, "-c", script], timeout=30) == b"interrupted\n"
