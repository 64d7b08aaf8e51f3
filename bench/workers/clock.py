"""Times 32 workers with --batch 32, all alike and with one that is 15 times slower: local, through NATS, and on Dask.

The evaluations sleep, so two cores are enough. nats-server must be on the PATH. Arguments choose among local, nats and dask.
"""

import contextlib
import json
import os
import shlex
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from typing import Literal

import sleeper

import bfml
import bfml_program

WORKERS, STRAGGLER = 32, 5
# The variables and the budget.
PROBLEMS = {"number": (100, 1200), "fit": (20, 1200)}
# Dask's scheduler and workers share one Python process here, which spends about 10 ms on a task.
DASK_SECONDS = 1.5
Timing = tuple[float, int, float, int]


def program(problem: str) -> list[str]:
    return ["--hf", shlex.join(["exec", sys.executable, "-S", sleeper.__file__, problem]), "--persistent"]


def minimize(problem: str, flags: list[str], straggler: int) -> Timing:
    size, budget = PROBLEMS[problem]
    flags = [*flags, f"--dim={size}", "--x0=-0.5", f"--budget={budget}", f"--batch={WORKERS}", "--json"]
    flags += ["--combine=squares"] * (problem == "fit")
    environment = os.environ | {"STRAGGLER": str(straggler)}
    output = subprocess.check_output(
        [bfml_program.find(), "minimize", *flags], env=environment, stderr=subprocess.DEVNULL
    )
    document = json.loads(output)
    workers = document["workers"]
    return document["runs"][0]["seconds"], workers["rounds"], workers["busy"], workers.get("repeats", 0)


def local(problem: str, straggler: int) -> Timing:
    return minimize(problem, [*program(problem), f"--workers={WORKERS}"], straggler)


@contextlib.contextmanager
def running(command: list[str], **environment: str) -> Iterator[None]:
    quiet = subprocess.DEVNULL
    with subprocess.Popen(command, env=os.environ | environment, stdout=quiet, stderr=quiet) as process:
        try:
            yield
        finally:
            process.terminate()


def nats(problem: str, straggler: int) -> Timing:
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    server = f"--nats=nats://127.0.0.1:{port}"
    with tempfile.TemporaryDirectory() as store, contextlib.ExitStack() as stack:
        stack.enter_context(running(["nats-server", "-js", "-a", "127.0.0.1", "-p", str(port), "-sd", store]))
        time.sleep(2)
        for worker in range(WORKERS):
            command = [bfml_program.find(), "worker", server, *program(problem)]
            stack.enter_context(running(command, STRAGGLER="0" if worker == straggler else "none"))
        time.sleep(5)
        return minimize(problem, [server, *program(problem)[:2]], straggler)


def on_dask(x: Sequence[float], problem: str, straggler: int) -> list[float]:
    from distributed import get_worker

    return sleeper.evaluate(x, problem, get_worker().name == straggler, DASK_SECONDS)


def dask(problem: str, straggler: int) -> Timing:
    from dask import config
    from distributed import Client

    rarely = {f"distributed.admin.{name}.interval": "10s" for name in ("tick", "system-monitor")}
    config.set({"distributed.worker.profile.enabled": False, "distributed.admin.tick.limit": "1h", **rarely})
    size, budget = PROBLEMS[problem]
    loopback = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    with Client(n_workers=WORKERS, threads_per_worker=1, processes=False, **loopback) as client:
        combine: Literal["squares"] | None = "squares" if problem == "fit" else None
        start = time.monotonic()
        arguments = (problem, straggler)
        r = bfml.minimize(
            on_dask, [-0.5] * size, arguments, workers=client, batch=WORKERS, budget=budget, combine=combine
        )
        return time.monotonic() - start, r.rounds, r.busy, r.repeats


def main() -> None:
    for where in (local, nats, dask):
        for problem in PROBLEMS if where.__name__ in (sys.argv[1:] or [where.__name__]) else ():
            seconds, rounds, busy, _ = where(problem, -1)
            slowed, _, _, repeats = where(problem, STRAGGLER)
            print(
                f"{where.__name__:6}{problem:7}{rounds:4} rounds in {seconds:5.1f} s, {busy:4.0%} busy; "
                f"with a straggler {slowed:5.1f} s ({slowed / seconds - 1:+.0%}), {repeats} repeats",
                flush=True,
            )


if __name__ == "__main__":
    main()
