"""`cosim init`."""

from pathlib import Path
from typing import Annotated

import typer

from cosim.core.errors import InputError


def command(
    name: Annotated[str, typer.Argument(metavar="NAME", help="A built-in scenario.")] = "suburb",
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Default: NAME.toml.")] = None,
) -> None:
    """Write a built-in scenario to a commented file, to edit and run."""
    from cosim.core.files import write_atomically
    from cosim.scenario.source import builtin_file

    text = builtin_file(name).read_text(encoding="utf-8")
    out = out or Path()
    path = out / f"{name}.toml" if out.is_dir() else out
    if path.exists():
        raise InputError(f"{path} already exists. Remove it, or choose another name with --out.")
    write_atomically(path, text)
    print(f"Wrote {path}. Edit it, then: cosim run {path}")
