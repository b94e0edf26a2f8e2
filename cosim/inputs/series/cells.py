"""Cut text into rows of cells. Rows may differ in length, which the usual CSV readers refuse."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cosim.core.arrays import Ints
from cosim.inputs.series.limits import check_cells
from cosim.inputs.series.numbers import is_number
from cosim.inputs.series.stamps import is_stamp

_SEPARATORS = "\t;,|"
_PADDING = " \t\n\"'\xa0\u202f\u200b\ufeff\x00\x1a"
_QUOTE, _NEWLINE, _SPACE = b'"\n '


@dataclass(frozen=True)
class Grid:
    """The cells of one file or sheet, as trimmed text."""

    cells: Any
    """An Arrow array of every cell, row after row."""
    starts: Ints
    """Where each row starts in `cells`, and where the last one ends."""
    lines: Ints
    """Each row's number, as an editor shows it."""
    name: str = ""
    separator: str = ""

    @classmethod
    def of_rows(cls, rows: Sequence[Sequence[str]], name: str) -> "Grid":
        cells = pa.array([cell for row in rows for cell in row], pa.large_string())
        starts = np.cumsum([0, *map(len, rows)])
        return cls(pc.utf8_trim(cells, _PADDING), starts, np.arange(1, len(rows) + 1), name)

    def row(self, index: int) -> list[str]:
        return self.cells[self.starts[index] : self.starts[index + 1]].to_pylist()

    def column(self, index: int, rows: Ints) -> Any:
        positions = self.starts[rows] + index
        return self.cells.take(pa.array(positions, mask=positions >= self.starts[rows + 1])).fill_null("")

    def filled_widths(self) -> Ints:
        """For each row, the number of cells up to its last that is not empty."""
        filled = np.concatenate([[-1], np.flatnonzero(pc.binary_length(self.cells).to_numpy())])
        last = filled[np.searchsorted(filled, self.starts[1:]) - 1]
        return np.maximum(last + 1 - self.starts[:-1], 0)


def split(text: str, name: str = "") -> Grid:
    """The cells of delimited text, whatever its separator."""
    separator = _separator(text)
    if separator == " ":
        text, separator = _spaces_to_tabs(text), "\t"
    data = np.frombuffer(bytearray(text.encode(errors="replace")) + b"\n", dtype=np.uint8)
    breaks = data == _NEWLINE
    newlines = np.flatnonzero(breaks)
    if separator:
        breaks |= data == ord(separator)
    check_cells(int(np.count_nonzero(breaks)))
    ends = np.flatnonzero(breaks)
    if '"' in text:
        ends = ends[np.searchsorted(_quotes(data, newlines, separator), ends) % 2 == 0]
    starts = np.concatenate([[0], np.flatnonzero(data[ends] == _NEWLINE) + 1])
    # Each cell keeps its separator, as a space, so that the cells share the file's own buffer.
    data[ends] = _SPACE
    offsets = np.concatenate([[0], ends + 1]).astype(np.int64)
    cells = pa.LargeStringArray.from_buffers(len(ends), pa.py_buffer(offsets), pa.py_buffer(data))
    padding = _PADDING + "=" * ('="' in text)
    lines = np.searchsorted(newlines, offsets[starts[:-1]]) + 1
    return Grid(pc.utf8_trim(cells, padding), starts, lines, name, separator)


def _quotes(data: Any, newlines: Ints, separator: str) -> Ints:
    """The positions of the quotes that enclose cells, without strays such as the inch mark in 5"."""
    quotes = np.flatnonzero(data == _QUOTE)
    may_open = np.frombuffer(f'\n" ={separator}'.encode(), dtype=np.uint8)
    if len(quotes) % 2 == 0 and np.isin(data[quotes[::2] - 1], may_open).all():
        return quotes
    line = np.searchsorted(newlines, quotes)
    return quotes[np.bincount(line)[line] % 2 == 0]


def _separator(text: str) -> str:
    """The separator that leaves most cells readable as numbers or times; '' for a single column."""
    if declared := re.match(r'"?sep=([\t;,|])', text):
        return declared[1]
    lines = [line for line in text[:200_000].split("\n") if line.strip()]
    if len(lines) > 1 and not re.search("[,;\t|]", lines[0]) and all(map(is_number, lines[1:200])):
        return ""
    sample = [line[:2000].replace("\x00", "") for line in lines[:: len(lines) // 60 + 1]]

    def readable(separator: str) -> int:
        rows = (next(csv.reader([line], delimiter=separator, skipinitialspace=True)) for line in sample)
        cells = (cell.strip(_PADDING) for row in rows if len(row) > 1 for cell in row)
        return sum(2 * is_stamp(cell) or is_number(cell) for cell in cells)

    best = max(_SEPARATORS, key=readable)
    if readable(best) * 2 >= len(sample):
        return best
    whole = sum(is_number(line.strip(_PADDING)) or is_stamp(line.strip(_PADDING)) for line in sample)
    if readable(" ") > 2 * whole + readable(best):
        return " "
    return best if readable(best) or not whole else ""


def _spaces_to_tabs(text: str) -> str:
    lines = text.strip().split("\n")
    # A header that is one name short has a single name for the date and the time of day.
    joined = len(lines[0].split()) < len(lines[-1].split())
    gap = r" +(?! |\d\d?:\d\d)" if joined else " +"
    return re.sub(gap, "\t", re.sub(r"(?m)^ +", "", text))
