"""The `sionna-hcb` command: argument parsing and printing, no logic."""

import os
import sys
import warnings
from collections.abc import Sequence

from sionna_hcb.cli.commands import app


def main(args: Sequence[str] | None = None) -> int:
    """Run a command. A user's mistake is one line on standard error and the status 2."""
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    args = sys.argv[1:] if args is None else list(args)
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: _say(f"warning: {message}")
        try:
            status = app(args or ["--help"], prog_name="sionna-hcb", standalone_mode=False)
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


def _say(message: str) -> None:
    print("sionna-hcb:", *message.split(), file=sys.stderr)
