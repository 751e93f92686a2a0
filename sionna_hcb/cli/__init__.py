"""The `sionna-hcb` command: argument parsing and printing, no logic."""

import ctypes
import gc
import os
import platform
import sys
import warnings
from collections.abc import Sequence

from sionna_hcb.choosers.own.function import MethodError
from sionna_hcb.cli.commands import app

# The exit statuses of a user's mistake, and of a command that Ctrl-C stopped.
MISTAKE = 2
INTERRUPTED = 130

# The numbers by which glibc's malloc.h names two parameters of `mallopt`.
M_TRIM_THRESHOLD = -1
M_MMAP_THRESHOLD = -3


def main(args: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status.

    A user's mistake gives one line on standard error, and the status 2.

    Args:
        args: the words after `sionna-hcb`. By default they are those of this process.
    """
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    args = sys.argv[1:] if args is None else list(args)
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: _say(f"warning: {message}")
        try:
            status = app(args or ["--help"], prog_name="sionna-hcb", standalone_mode=False)
        except MethodError as error:  # with the user's own traceback, on several lines
            print(f"sionna-hcb: error: {error}", file=sys.stderr)
            return MISTAKE
        except (ValueError, OSError, ImportError, MemoryError) as error:
            _say(f"error: {error}")
            return MISTAKE
        except Exception as error:
            if not hasattr(error, "format_message"):  # Typer's errors have no public base class
                raise
            _say(f"error: {error.format_message()}")
            return MISTAKE
    if status == INTERRUPTED:
        _say("stopped; a study goes on from its finished chunks when you run it again")
    return status or 0


def run() -> int:
    """Run `main` as the only work of its process, whose use of memory it may therefore tune."""
    gc.set_threshold(100_000, 20, 100)  # importing and tracing make objects that stay alive
    if platform.libc_ver()[0] == "glibc":  # or every large tensor would get fresh pages
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(M_MMAP_THRESHOLD, 2**25)
        mallopt(M_TRIM_THRESHOLD, 2**28)
    try:
        return main()
    finally:
        gc.freeze()  # or leaving would go through them all


def _say(message: str) -> None:
    """Print a message on standard error, as one line."""
    print("sionna-hcb:", *message.split(), file=sys.stderr)
