"""The bfml program. This package is apart from `bfml` so that the command starts without NumPy."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path


def find() -> str:
    """Return the program in $BFML_BINARY, or else the one that was installed here."""
    if chosen := os.environ.get("BFML_BINARY"):
        if found := shutil.which(os.path.expanduser(chosen)):
            return found
        raise FileNotFoundError(f"BFML_BINARY is {chosen!r}, which is no program")
    installed = Path(__file__).with_name("bfml.exe" if sys.platform == "win32" else "bfml")
    if not installed.is_file():
        raise FileNotFoundError(f"{installed} is missing: install bfml with pip, or set BFML_BINARY to the program")
    return str(installed)


def main() -> None:
    """Run the program with this process's arguments."""
    try:
        program = find()
    except FileNotFoundError as error:
        sys.exit(f"bfml: {error}")
    if sys.platform == "win32":
        # The program gets Ctrl-C too, and decides when to end.
        signal.signal(signal.SIGINT, lambda *_: None)
        sys.exit(subprocess.call([program, *sys.argv[1:]]))
    else:
        # Python ignores these, which the program and its children would inherit.
        signal.signal(signal.SIGPIPE, signal.SIG_DFL)
        signal.signal(signal.SIGXFSZ, signal.SIG_DFL)
        os.execv(program, [program, *sys.argv[1:]])
