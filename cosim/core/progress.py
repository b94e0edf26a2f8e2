"""Show how far long work has come, on standard error."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Report = Callable[[int, int], None]
"""Called with the amount done and the total."""


def _in_lines(label: str) -> Report:
    """For logs and pipes, where a bar cannot redraw itself: a line for each tenth."""
    started, first, shown = time.monotonic(), None, 0

    def report(done: int, total: int) -> None:
        nonlocal started, first, shown
        if first is None:  # Starting up, and any work resumed, say nothing of the pace.
            started, first = time.monotonic(), done
        if (tenths := 10 * done // max(total, 1)) > shown:
            shown, left = tenths, ""
            if first < done < total:
                left = f", about {(time.monotonic() - started) * (total - done) / (done - first):.0f} s left"
            print(f"{label}: {100 * done // total} %{left}", file=sys.stderr, flush=True)

    return report


@contextmanager
def progress_bar(label: str, total: int, shown: bool) -> Iterator[Report]:
    if not shown:
        yield lambda done, total: None
        return
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    if not (console.is_terminal or console.is_jupyter):
        yield _in_lines(label)
        return
    with Progress(console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=total)
        yield lambda done, total: bar.update(task, completed=done, total=total)
