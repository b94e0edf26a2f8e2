"""From a file or a pandas object to a table. The content tells the format, not the name."""

import datetime as dt
import gzip
import io
import warnings
import zipfile
import zlib
from pathlib import Path
from typing import Any

from cosim.core.errors import InputError
from cosim.core.text import decode
from cosim.inputs.series import limits
from cosim.inputs.series.cells import Grid, split
from cosim.inputs.series.findings import Findings, listed
from cosim.inputs.series.frames import frame_table, parquet_table
from cosim.inputs.series.green_button import green_button_table
from cosim.inputs.series.header import find_table, join_sheets
from cosim.inputs.series.layouts import is_nem12, nem12_table
from cosim.inputs.series.settings import SeriesSettings, option
from cosim.inputs.series.table import Table
from cosim.inputs.series.words import matching

_GZIP, _ZIP = b"\x1f\x8b", b"PK\x03\x04"
_PIECE_BYTES = 1_000_000
_UNREAD_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected workbook",
    b"%PDF": "a PDF document",
    b"\x89HDF": "an HDF5 file",
    b"\x80\x04": "a pickle",
    b"\x80\x05": "a pickle",
    b"BZh9": "a bzip2 archive",
    b"\xfd7zXZ": "an xz archive",
    b"7z\xbc\xaf": "a 7-Zip archive",
    _GZIP: "an archive inside an archive",
    _ZIP: "an archive inside an archive",
}


def load_table(settings: SeriesSettings, findings: Findings) -> Table:
    """The table in `settings.file`."""
    if not isinstance(settings.file, Path):
        return frame_table(settings.file)
    try:
        limits.check_bytes(settings.file.stat().st_size)
        data = settings.file.read_bytes()
    except OSError as error:
        raise InputError(
            f"it cannot be read: {error.strerror}. Check the path and its permissions."
        ) from error
    if data.startswith(_GZIP):
        data = _gunzip(data)
    if data.startswith(_ZIP):
        tables = _archive(data, settings.sheet, findings)
    elif settings.sheet is not None:
        raise InputError(
            f"it is not a workbook or zip archive, so it has no sheets. Remove {option('sheet')}."
        )
    else:
        tables = {"": _single(data, findings)}
    found = {name: table for name, table in tables.items() if table is not None}
    if not found:
        raise InputError(
            "no rows of times and numbers were found in it. Check that the download is complete; a plain "
            "file has a header such as 'time,kWh' and rows such as '2024-01-31 13:00,0.42'."
        )
    return join_sheets(found, findings)


def _single(data: bytes, findings: Findings) -> Table | None:
    if data.startswith(b"PAR1"):
        return parquet_table(data)
    for mark, kind in _UNREAD_FORMATS.items():
        if data.startswith(mark):
            raise InputError(f"it is {kind}, which is not read. Save the table as CSV or .xlsx.")
    text = decode(data)
    opening = text[:1000].lstrip()
    if not opening and not text.strip():
        raise InputError("it is empty. Download or export it again.")
    if opening.startswith("<"):
        return green_button_table(text)
    if opening.startswith(("{", "[{", "[\n", "[[")):
        raise InputError("it is JSON, which is not read as a time series. Save the table as CSV.")
    grid = split(text)
    return nem12_table(grid) if is_nem12(grid) else find_table(grid, findings)


def _gunzip(data: bytes) -> bytes:
    packed, pieces = io.BytesIO(data), []
    try:
        with gzip.GzipFile(fileobj=packed) as file:
            while piece := file.read(_PIECE_BYTES):
                pieces.append(piece)
                limits.check_unpacked(file.tell(), packed.tell())
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"its gzip data are damaged ({error}). Download it again.") from error
    return b"".join(pieces)


def _chosen(names: list[str], sheet: str | None) -> list[str]:
    if sheet is None:
        return names
    found = [names[index] for index in matching(sheet, names)]
    if not found and sheet.isascii() and sheet.isdigit() and 0 < int(sheet) <= len(names):
        return [names[int(sheet) - 1]]
    if not found:
        raise InputError(f"it has no sheet '{sheet}'. Give {option('sheet')} one of {listed(names)}.")
    return found


def _archive(data: bytes, sheet: str | None, findings: Findings) -> dict[str, Table | None]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            # zipfile never returns more than the size that a member declares, so the sum is a true bound.
            size, names = sum(member.file_size for member in archive.infolist()), archive.namelist()
            is_workbook = "[Content_Types].xml" in names
            limits.check_unpacked(size, len(data), limits.MAX_XML_BYTES if is_workbook else limits.MAX_BYTES)
            if is_workbook:
                return {grid.name: find_table(grid, findings) for grid in _sheets(data, sheet)}
            if "content.xml" in names:
                raise InputError("it is an OpenDocument file, which is not read. Save it as CSV or .xlsx.")
            files = [name for name in sorted(names) if not name.endswith("/") and "__MACOSX" not in name]
            tables = [name for name in files if name.lower().endswith((".csv", ".tsv", ".xml", ".parquet"))]
            members = {
                name: archive.read(name) for name in _chosen(files if sheet else tables or files, sheet)
            }
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError) as error:
        raise InputError(
            f"it is damaged or encrypted ({error}). Download it again, or save it as CSV."
        ) from error
    return {name: _single(content, findings) for name, content in members.items()}


def _sheets(data: bytes, sheet: str | None) -> list[Grid]:
    import openpyxl

    grids, cells = [], 0
    try:
        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions, which have no bearing on values.
            warnings.simplefilter("ignore")
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
            for name in _chosen([page.title for page in book.worksheets], sheet):
                # Exporters often declare a wrong size, which would cut the table short.
                book[name].reset_dimensions()
                rows: list[list[str]] = []
                for row in book[name].iter_rows(values_only=True):
                    cells += len(row)
                    limits.check_sheet(cells, len(rows))
                    rows.append([_cell_text(value) for value in row])
                grids.append(Grid.of_rows(rows, name))
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its XML and zip libraries raise.
        cause = error.__cause__ or error
        problem = (
            "declares XML entities, which are refused"
            if "Forbidden" in repr(cause)
            else f"is damaged ({cause})"
        )
        raise InputError(f"the workbook {problem}. Save it again as .xlsx or CSV.") from error
    return grids


def _cell_text(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, dt.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, dt.datetime) and value.year <= 1900:
        # A time of day that reached 24:00 spills into the spreadsheet's first day.
        return f"{value.hour + 24 * (value.date() == dt.date(1900, 1, 1)):02}:{value:%M:%S}"
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value)
