"""The processes of `workers=N`. Each can crash or be killed alone, and takes its own subprocesses with it."""

from __future__ import annotations

import contextlib
import ctypes
import math
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
import traceback
import warnings
from collections.abc import Callable, Iterator
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from multiprocessing.util import Finalize
from typing import Any

import numpy as np

from ._link import Error
from ._paces import Paces
from ._resident import Objectives, Outcome, Raised, Resident, Task

_SECONDS_TO_EXIT = 2
_PR_SET_PDEATHSIG = 1


class Unsendable(Exception):
    """The objectives can reach no other process: a fork is not safe, and they cannot be pickled."""


class _Seat:
    def __init__(self, process: BaseProcess, pipe: Connection) -> None:
        self.process, self.pipe = process, pipe
        self.ready = False
        self.task: Task | None = None

    def kill(self) -> None:
        if (pid := self.process.pid) and self.process.exitcode is None:
            if sys.platform == "win32":
                subprocess.run(["taskkill", "/F", "/T", "/PID", str(pid)], capture_output=True, check=False)
            else:
                # It has no group of its own while it starts.
                for send in (os.killpg, os.kill):
                    with contextlib.suppress(ProcessLookupError, PermissionError):
                        send(pid, signal.SIGKILL)
        self.process.join()
        self.pipe.close()


class Processes:
    def __init__(self, size: int, objectives: Objectives) -> None:
        self.size: int | None = size
        self._objectives, self._pickled = objectives, b""
        self._seats: list[_Seat] = []
        self._paces = Paces()
        # Should Ctrl-C come before anyone can close them, Python would wait for the workers at its exit.
        Finalize(self, _kill_all, (self._seats,), exitpriority=0)
        try:
            for _ in range(size):
                self._add_seat()
        except BaseException:
            self.close(False)
            raise

    def _add_seat(self) -> None:
        with _interrupts_deferred():
            self._seats.append(self._fork() or self._spawn())

    def _fork(self) -> _Seat | None:
        """A fork needs no pickling, and keeps all that the program has set up. With threads it could deadlock."""
        method = multiprocessing.get_start_method(allow_none=True) or "fork"
        if sys.platform != "linux" or method != "fork" or self._pickled or threading.active_count() > 1:
            return None
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*multi-threaded", DeprecationWarning)
            seat = _launch(multiprocessing.get_context("fork"), self._objectives)
        # Only now can native threads be counted: OpenBLAS ends its own for a fork, and they do no harm.
        if _has_threads():
            seat.kill()
            return None
        return seat

    def _spawn(self) -> _Seat:
        """Loky's processes do not run the main module again, and cloudpickle takes lambdas and a notebook's functions."""
        import cloudpickle
        from loky.backend import get_context

        try:
            self._pickled = self._pickled or cloudpickle.dumps(self._objectives)
        except Exception as error:
            raise Unsendable(error) from error
        return _launch(get_context("loky"), None)

    def start(self, task: Task, backlog: int) -> bool:
        """Give the task to the worker that will finish it first, unless that one is busy."""
        stragglers = self._paces.stragglers(task.kind, math.ceil(backlog / len(self._seats)))
        idle = [seat for seat in self._seats if seat.task is None and seat not in stragglers]
        if not idle:
            return False
        seat = min(idle, key=lambda seat: (self._paces.of(seat, task.kind), not seat.ready))
        if seat.ready and not seat.process.is_alive():
            self._replace(seat)
            return self.start(task, backlog)
        seat.task = task
        if seat.ready:
            self._send(seat, task)
        return True

    def _send(self, seat: _Seat, task: Task) -> None:
        task.began = time.monotonic()
        with contextlib.suppress(OSError):
            seat.pipe.send((task.kind, task.x, task.reseed))

    def wait(self, seconds: float | None) -> list[Task]:
        """Return the tasks that have ended. It may return early with none."""
        awaited = {seat.pipe: seat for seat in self._seats if seat.task or not seat.ready}
        heard = wait(list(awaited), seconds)
        return [task for pipe, seat in awaited.items() if pipe in heard and (task := self._hear(seat))]

    def _hear(self, seat: _Seat) -> Task | None:
        task = seat.task
        try:
            message = pickle.loads(seat.pipe.recv_bytes())
        except (EOFError, OSError):
            seat.process.join(_SECONDS_TO_EXIT)
            code = seat.process.exitcode or 0
            how = f"was ended by the signal {-code} ({signal.strsignal(-code)})" if code < 0 else f"exited with {code}"
            if not seat.ready:
                raise Error(f"a worker {how} while it started") from None
            message = Outcome(failure=f"its worker {how}")
            self._replace(seat)
        if message == "objectives":
            seat.pipe.send_bytes(self._pickled)
        elif isinstance(message, Raised):
            raise Error("a worker cannot load the function") from message.error
        elif message == "ready":
            seat.ready = True
            if task:
                self._send(seat, task)
        elif task:
            seat.task, task.outcome = None, message
            if not message.failure:
                self._paces.record(seat, task.kind, message.seconds)
            return task
        return None

    def abandon(self, task: Task) -> None:
        self._replace(next(seat for seat in self._seats if seat.task is task))

    def _replace(self, seat: _Seat) -> None:
        seat.kill()
        self._seats.remove(seat)
        self._paces.forget(seat)
        try:
            self._add_seat()
        except Unsendable as reason:
            if not self._seats:
                raise Error(f"no worker is left: a fork is no longer safe here, and {reason}") from None

    def close(self, finished: bool) -> None:
        with _interrupts_deferred():
            resting = [seat for seat in self._seats if finished and seat.ready and seat.task is None]
            for seat in resting:
                with contextlib.suppress(OSError):
                    seat.pipe.send(None)
            deadline = time.monotonic() + _SECONDS_TO_EXIT
            for seat in resting:
                seat.process.join(max(deadline - time.monotonic(), 0))
            _kill_all(self._seats)


def _kill_all(seats: list[_Seat]) -> None:
    while seats:
        seats.pop().kill()


def _launch(context: Any, objectives: Objectives | None) -> _Seat:
    ours, theirs = context.Pipe()
    process = context.Process(target=_serve, args=(theirs, objectives, os.getpid()))
    process.start()
    theirs.close()
    return _Seat(process, ours)


def _has_threads() -> bool:
    # A thread that has been joined stays in the list for a moment.
    for _ in range(5):
        if len(os.listdir("/proc/self/task")) == 1:
            return False
        time.sleep(0.002)
    return True


@contextlib.contextmanager
def _interrupts_deferred() -> Iterator[None]:
    """Python drops a KeyboardInterrupt that comes within the hooks of a fork."""
    handler, pending = signal.getsignal(signal.SIGINT), []
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return
    signal.signal(signal.SIGINT, lambda _, frame: pending.append(frame))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if pending:
            handler(signal.SIGINT, pending[0])


# The rest runs in the workers.


def _serve(pipe: Connection, objectives: Objectives | None, parent: int) -> None:
    if sys.platform != "win32":
        os.set_inheritable(pipe.fileno(), False)
    _tie_to(parent)
    dumps: Callable[[object], bytes] = pickle.dumps
    with contextlib.suppress(EOFError, BrokenPipeError):
        if objectives is None:
            import cloudpickle

            dumps = cloudpickle.dumps
            pipe.send("objectives")
            pickled = pipe.recv_bytes()
            try:
                objectives = pickle.loads(pickled)
            except Exception as error:  # noqa: BLE001 (the parent raises it)
                pipe.send_bytes(dumps(Raised(error)))
                return
            del pickled
        np.random.seed()
        if torch := sys.modules.get("torch"):
            torch.default_generator.seed()
        resident = Resident(objectives)
        pipe.send("ready")
        while request := pipe.recv():
            pipe.send_bytes(_dump(resident(*request), dumps))


def _dump(outcome: Outcome, dumps: Callable[[object], bytes]) -> bytes:
    try:
        return dumps(outcome)
    except Exception:
        if outcome.raised is None:
            raise
    outcome.raised = Raised(RuntimeError("".join(traceback.format_exception(outcome.raised.error))))
    return dumps(outcome)


def _tie_to(parent: int) -> None:
    """See to it that neither this process nor any that it starts outlives the parent."""
    # The parent handles Ctrl-C. Unlike SIG_IGN, a handler is not inherited by the programs that a function starts.
    signal.signal(signal.SIGINT, lambda *_: None)
    if sys.platform == "win32":
        return
    os.setsid()
    # However this process ends, the guard's input ends, and it kills the whole group.
    lifeline, held = os.pipe()
    no_output = [(os.POSIX_SPAWN_OPEN, stream, os.devnull, os.O_WRONLY, 0) for stream in (1, 2)]
    guard = ["sh", "-c", "read line; kill -s KILL 0"]
    os.posix_spawn("/bin/sh", guard, {}, file_actions=[(os.POSIX_SPAWN_DUP2, lifeline, 0), *no_output])
    os.close(lifeline)
    os.register_at_fork(after_in_child=open(held, "wb").close)  # noqa: SIM115 (it lives as long as the process)
    if sys.platform == "linux":
        # This works even while compiled code holds the interpreter's lock.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    else:
        threading.Thread(target=_end_with, args=(parent,), daemon=True).start()
    if os.getppid() != parent:
        os._exit(1)


def _end_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.2)
    os._exit(1)
