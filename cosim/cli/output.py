"""What commands print."""

import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from cosim.results.result import Result

MOST_ROWS = 30


def printable(message: object) -> str:
    """Names come from users' files, and must not drive the terminal."""
    return "".join(each if each.isprintable() or each == "\n" else repr(each)[1:-1] for each in str(message))


def finish(result: "Result", lines: list[str], as_json: bool) -> None:
    """Print `lines`, or the summary as JSON, and say where the files are."""
    from cosim.core.files import to_json

    if as_json:
        sys.stdout.write(to_json(result.summary))
    else:
        print(printable("\n".join([*lines, ""])))
    print(f"Files are in {printable(result.folder)}", file=sys.stderr if as_json else sys.stdout)


def show_analysis(result: "Result", as_json: bool) -> None:
    from cosim.results.figures import Figure, figure_lines

    figures = {key: Figure(**fields) for key, fields in result.info["figures"].items()}
    lines = [result.info["headline"], "", *figure_lines(figures, result.summary)]
    for name, title in result.info["shown"].items():
        table = result.table(name)
        text = table.head(MOST_ROWS).to_string(index=False, na_rep="", float_format=number)
        more = [f"... and {len(table) - MOST_ROWS} more rows"] if len(table) > MOST_ROWS else []
        lines += ["", title, text, *more]
    finish(result, lines, as_json)


def number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value + 0.0:.4g}"
