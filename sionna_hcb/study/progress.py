"""One progress bar for all long jobs."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.progress import MofNCompleteColumn, Progress


@contextmanager
def progress_bar(title: str, total: int, shown: bool) -> Iterator[Callable[[int], None]]:
    """Show a bar of `total` steps, if `shown`, and yield a function that advances it.

    A log file gets a line for each tenth instead.
    """
    bar = Progress(*Progress.get_default_columns(), MofNCompleteColumn(), transient=True)
    bar.disable = not (shown and bar.console.is_terminal)
    task = bar.add_task(title, total=total)
    done = 0

    def tenths(steps: int) -> int:
        return 10 * steps // total

    def advance(steps: int) -> None:
        nonlocal done
        before = done
        done = done + steps
        bar.advance(task, steps)
        writes_lines = shown and bar.disable
        if writes_lines and tenths(done) > tenths(before):
            print(f"{title}: {done}/{total}", flush=True)

    if not bar.disable:
        bar.start()
    try:
        yield advance
    finally:
        if not bar.disable:
            bar.stop()
