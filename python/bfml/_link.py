"""The pipes to the bfml program. The frames are described in internal/link."""

from __future__ import annotations

import base64
import contextlib
import io
import json
import logging
import os
import re
import struct
import subprocess
import sys
import tempfile
import time
import weakref
from collections.abc import Callable
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

import bfml_program

VERSION = 1
HF, LF, MODEL, SURROGATE, GRADIENT, BEST = b"H", b"L", b"M", b"S", b"G", b"B"
HF_SLOPES, LF_SLOPES, RUN_END, FIRST = b"J", b"K", b"F", b"P"
_REQUEST, _ANSWER, _NOTICE, _ENDING = b"R", b"A", b"N", b"E"
_HEADER = struct.Struct("<cII")
_ONE_NUMBER = struct.Struct("<cIId")
_TRAILER_BYTES = 8
_MAX_PAYLOAD_BYTES = 1 << 30
_RENAMED_FLAGS = {"hf": "fun", "lf-model": "surrogate", "constraints": "inequalities"}
# The program counts these from 1.
_COUNTED = {
    "coordinate": "x[{}]",
    "sigma": "sigma[{}]",
    "observed value": "observed[{}]",
    "number": "index {}",
    "linear constraint": "row {} of the linear constraints",
    "known evaluation": "the known evaluation at index {}",
}
_GOOD_ENOUGH = "good enough"

Array = NDArray[np.float64]
Json = dict[str, Any]

log = logging.getLogger("bfml")


class Error(RuntimeError):
    """A run failed for a reason other than an exception in your function."""

    __module__ = "bfml"


class Ended(Exception):
    """The program takes no more answers. Its ending says why."""


def encode(values: ArrayLike | None, dtype: str = "<f8") -> str | None:
    return None if values is None else base64.b64encode(np.asarray(values, dtype).tobytes()).decode()


def decode(text: str) -> Array:
    return np.frombuffer(base64.b64decode(text), "<f8").copy()


def in_python_terms(message: str, renamed_flags: dict[str, str] = _RENAMED_FLAGS) -> str:
    """Name arguments where the program names its flags, and count from 0."""
    message = re.sub(
        rf"\b({'|'.join(_COUNTED)}) ([1-9]\d*)\b(?!\.\d)", lambda m: _COUNTED[m[1]].format(int(m[2]) - 1), message
    )
    return re.sub(r"(?<![\w/-])--([a-z][a-z0-9-]*)", lambda m: renamed_flags.get(m[1], m[1].replace("-", "_")), message)


class Link:
    """One job in a child process."""

    def __init__(self, request: Json) -> None:
        request_frame = _frame(_REQUEST, 0, json.dumps(request, allow_nan=False, default=_plain).encode())
        self._program = bfml_program.find()
        self._stderr = tempfile.TemporaryFile()  # noqa: SIM115 (it lives as long as the process)
        # Ctrl-C must reach Python alone, which then stops the job in order.
        apart: Json = {"start_new_session": True}
        if sys.platform == "win32":
            apart = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.CREATE_NO_WINDOW}
        self._process: subprocess.Popen[Any] = subprocess.Popen(
            [self._program, "link", str(VERSION)],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._stderr,
            **apart,
        )
        self._pipes = cast(tuple[io.FileIO, io.FileIO], (self._process.stdin, self._process.stdout))
        self._to_child, self._from_child = self._pipes[0], io.BufferedReader(self._pipes[1], 1 << 16)
        if sys.platform == "linux":
            import fcntl

            # A batch then goes over in one piece. The system may refuse.
            with contextlib.suppress(OSError):
                fcntl.fcntl(self._to_child, fcntl.F_SETPIPE_SZ, 1 << 20)
        self._ending: Json | None = None
        # Gets what is news of the progress, and no warning.
        self.remark: Callable[[str], None] = lambda message: None
        # Waking the program for each answer costs more than a quick function, but a journal must get each at once.
        self._hold_seconds = 0.0 if request["out"] else 0.01
        self._unsent = bytearray(request_frame)
        self._sent_at = 0.0
        self._reap = weakref.finalize(self, _reap, self._process, self._pipes, self._stderr)
        _open_links.add(self)

    def receive(self) -> tuple[bytes, int, bytearray] | None:
        """Return the next frame's kind, index and payload, or None at the end of the job."""
        with contextlib.suppress(Ended):
            self._flush()
        while self._ending is None and len(header := self._from_child.read(_HEADER.size)) == _HEADER.size:
            kind, index, length = _HEADER.unpack(header)
            if kind not in b"HLPJKMSGBTVNE" or length > _MAX_PAYLOAD_BYTES:
                break
            payload = bytearray(length)
            if self._from_child.readinto(payload) < length:
                break
            if kind == _NOTICE:
                self._notify(in_python_terms(payload.decode(errors="replace")))
            elif kind == _ENDING:
                self._ending = json.loads(payload)
            else:
                return kind, index, payload
        return None

    def _notify(self, message: str) -> None:
        if message.lower().startswith(_GOOD_ENOUGH):
            self.remark(message)
        else:
            log.warning("bfml: %s", message)

    def answer(self, index: int, values: float | Array) -> None:
        if isinstance(values, float):
            self._unsent += _ONE_NUMBER.pack(_ANSWER, index, 8, values)
        else:
            self._unsent += _frame(_ANSWER, index, np.asarray(values, "<f8").tobytes())
        if time.monotonic() - self._sent_at >= self._hold_seconds:
            self._flush()

    def send(self, kind: bytes, index: int, payload: memoryview) -> None:
        """Write a frame at once, without copying its bytes."""
        self._unsent += _header(kind, index, len(payload))
        self._flush()
        self._write(payload)

    def _flush(self) -> None:
        # Ctrl-C within this drops the rest, so that no byte is sent twice.
        data, self._unsent = memoryview(self._unsent), bytearray()
        self._sent_at = time.monotonic()
        self._write(data)

    def _write(self, data: memoryview) -> None:
        try:
            while data:
                data = data[self._to_child.write(data) :]
        except OSError:
            raise Ended from None

    def close(self) -> Json:
        """Stop the job if it still runs, wait until it has saved its folder, and return its ending."""
        if self._reap.alive:
            try:
                with contextlib.suppress(Ended):
                    self._flush()
                self._to_child.close()
                rest = self._from_child.read()
                self._process.wait()
                self._ending = self._ending or _ending_in(rest) or {"error": self._describe_death()}
            finally:
                self._process.kill()
                self._reap()
        return self._ending or {"error": "interrupted", "stopped": True}

    def _describe_death(self) -> str:
        self._stderr.seek(0)
        said = self._stderr.read(4000).decode(errors="replace").strip().removeprefix("bfml: ")
        if 'unknown command "link"' in said:
            said = "this program is older than the link to Python"
        if "link to Python" in said:
            return f"{self._program}: {said}; use the program and the package of one release (see BFML_BINARY)"
        return f"{self._program} ended with status {self._process.returncode} and no result. {said}".strip()


def raise_failure(ending: Json, renamed_flags: dict[str, str] = _RENAMED_FLAGS) -> None:
    """Raise the job's error, if it has one."""
    if error := ending.get("error"):
        raise (ValueError if ending.get("usage") else Error)(in_python_terms(error, renamed_flags))


def leave_result(error: BaseException, result: object, what: str, out: object) -> None:
    """Keep the work so far on the exception that ends it, and say so in the traceback."""
    vars(error)["bfml_result"] = result
    resume = f"; resume=True continues the run in {out}" if out else ""
    # Python 3.10 has no notes, and a frozen class refuses them.
    with contextlib.suppress(AttributeError):
        error.add_note(f"bfml: {what} in this exception's bfml_result{resume}")


def _frame(kind: bytes, index: int, payload: bytes) -> bytes:
    return _header(kind, index, len(payload)) + payload


def _header(kind: bytes, index: int, length: int) -> bytes:
    if length > _MAX_PAYLOAD_BYTES:
        raise ValueError(f"{length >> 20} MiB of data are above the limit of {_MAX_PAYLOAD_BYTES >> 20} MiB")
    return _HEADER.pack(kind, index, length)


def _plain(value: object) -> object:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    raise TypeError(f"{value!r} is not a number, a text or a truth value")


def _ending_in(rest: bytes) -> Json | None:
    length = int.from_bytes(rest[-_TRAILER_BYTES:], "little")
    start = len(rest) - _TRAILER_BYTES - length
    if start < _HEADER.size or rest[start - _HEADER.size : start] != _HEADER.pack(_ENDING, 0, length):
        return None
    ending: Json = json.loads(rest[start:-_TRAILER_BYTES])
    return ending


def _reap(process: subprocess.Popen[Any], pipes: tuple[io.FileIO, io.FileIO], stderr: io.BufferedRandom) -> None:
    for file in (*pipes, stderr):
        file.close()
    process.wait()


def _leave_links_to_the_parent() -> None:
    # A fork that held the pipe would keep the job from seeing its end.
    for link in list(_open_links):
        link._reap.detach()
        for pipe in link._pipes:
            pipe.close()


_open_links: weakref.WeakSet[Link] = weakref.WeakSet()
if sys.platform != "win32":
    os.register_at_fork(after_in_child=_leave_links_to_the_parent)
