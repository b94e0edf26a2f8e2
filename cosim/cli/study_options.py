"""What the commands that make many runs share."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated

import typer

from cosim.core.errors import RunError
from cosim.core.words import counted

if TYPE_CHECKING:
    from cosim.results.result import Result

Workers = Annotated[
    int | None,
    typer.Option(metavar="N", help="Processes to run on. Default: every core, once the work is long enough."),
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers instead.")
]


@contextmanager
def resumable() -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        print("Stopped. The finished runs are saved, and the same command resumes.", file=sys.stderr)
        raise typer.Exit(130) from None


def fail_if_runs_did(result: "Result") -> None:
    if count := result.summary["failed_runs"]:
        raise RunError(
            f"{counted(count, 'run')} failed; failures.parquet has each one's seed and error. "
            "The same command tries them again."
        )
