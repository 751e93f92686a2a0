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

M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3  # of malloc.h


def main(args: Sequence[str] | None = None) -> int:
    """Run a command. A user's mistake is one line on standard error and the status 2."""
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    args = sys.argv[1:] if args is None else list(args)
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: _say(f"warning: {message}")
        try:
            status = app(args or ["--help"], prog_name="sionna-hcb", standalone_mode=False)
        except MethodError as error:  # with the user's own traceback, on several lines
            print(f"sionna-hcb: error: {error}", file=sys.stderr)
            return 2
        except (ValueError, OSError, ImportError, MemoryError) as error:
            _say(f"error: {error}")
            return 2
        except Exception as error:
            if not hasattr(error, "format_message"):  # Typer's errors have no public base class
                raise
            _say(f"error: {error.format_message()}")
            return 2
    if status == 130:
        _say("stopped; a study goes on from its finished chunks when you run it again")
    return status or 0


def run() -> int:
    """`main` in a process of its own, whose use of memory it may therefore tune."""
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
    print("sionna-hcb:", *message.split(), file=sys.stderr)
