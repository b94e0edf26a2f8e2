"""`cosim report`."""

from pathlib import Path
from typing import Annotated

import typer

import cosim
from cosim.cli.output import printable


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a run, study or analysis.")],
    csv: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Also write each table as CSV to this folder.")
    ] = None,
) -> None:
    """Write the report.html of a saved result again, and export its tables."""
    from cosim.report.page import write_report

    result = cosim.load(folder)
    print(f"The report is {printable(write_report(result))}")
    if csv is not None:
        result.to_csv(csv)
        print(f"The tables are in {printable(csv.absolute())}")
