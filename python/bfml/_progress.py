"""One line that shows how far a run has come."""

from __future__ import annotations

import sys
import time

_PERIOD_SECONDS = 0.25


class Progress:
    def __init__(self, wanted: bool | None) -> None:
        in_notebook = "ipykernel" in sys.modules
        # Notebooks paint standard error as a warning.
        self._stream = sys.stdout if in_notebook else sys.stderr
        self._asked = bool(wanted)
        if wanted is None:
            wanted = in_notebook or (self._stream is not None and self._stream.isatty())
        self._wanted = wanted
        self._start = self._shown_at = time.monotonic()
        self._width = 0

    def due(self) -> bool:
        return self._wanted and time.monotonic() - self._shown_at >= _PERIOD_SECONDS

    def show(self, status: str) -> None:
        self._shown_at = time.monotonic()
        minutes, seconds = divmod(int(self._shown_at - self._start), 60)
        line = f"bfml: {status}, {minutes // 60}:{minutes % 60:02}:{seconds:02}"
        print("\r" + line.ljust(self._width), end="", file=self._stream, flush=True)
        self._width = len(line)

    def remark(self, message: str) -> None:
        """Give a line of its own to a message, where the progress is on show."""
        if self._width or self._asked:
            print("\r" + f"bfml: {message}".ljust(self._width), file=self._stream, flush=True)

    def close(self, status: str) -> None:
        """Leave the last status. A quick run shows none, unless progress was asked for."""
        if self._width or self._asked:
            self.show(status)
            print(file=self._stream, flush=True)
        self._wanted, self._asked, self._width = False, False, 0
