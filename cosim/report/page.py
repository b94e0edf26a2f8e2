"""The report of a result, as one self-contained page."""

from html import escape
from pathlib import Path

from cosim.core.files import write_atomically
from cosim.results.result import Result


def write_report(result: Result | str | Path, path: str | Path | None = None) -> Path:
    """Write the page, by default to report.html in the result's folder, and give its path."""
    result = result if isinstance(result, Result) else Result(result)
    path = result.folder / "report.html" if path is None else Path(path)
    title, headline = (escape(result.info.get(key, "")) for key in ("scenario", "headline"))
    write_atomically(path, f'<!doctype html><meta charset="utf-8"><title>{title}</title><p>{headline}</p>')
    return path
