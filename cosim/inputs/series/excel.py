"""The cells of an .xlsx workbook as text, read as whole arrays: cell by cell is five times slower."""

import posixpath
from collections.abc import Callable
from functools import cached_property
from typing import Any
from zipfile import ZipFile

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cosim.core.arrays import Bools, Floats, Ints
from cosim.core.text import decode
from cosim.inputs.series.cells import Grid
from cosim.inputs.series.clock import DAY
from cosim.inputs.series.dates import SPREADSHEET_1970
from cosim.inputs.series.limits import check_sheet
from cosim.inputs.series.markup import Markup, tree

_DAYS_TO_1904 = 1462
_LAST_SERIAL = 2_958_465
# The formats that a workbook may use without defining them, East Asian dates included.
_BUILT_IN_DATES = {*range(14, 23), *range(27, 37), *range(45, 48), *range(50, 59)}


class Workbook:
    """Damage shows as `InputError`, `KeyError` or `ValueError`."""

    def __init__(self, archive: ZipFile) -> None:
        self._archive = archive
        self._cells_read = 0
        path = dict(self._links("").values())["officeDocument"]
        book, links = tree(self._part(path)), self._links(path)
        self._paths = dict(links.values())
        self.sheets = {
            sheet.attrib["name"]: links[link][1]
            for sheet in book.iter("sheet")
            for key, link in sheet.items()
            if key.endswith("}id") and links[link][0] == "worksheet"
        }
        from_1904 = any(each.get("date1904") in ("1", "true") for each in book.iter("workbookPr"))
        self._days_to_1970 = SPREADSHEET_1970 - _DAYS_TO_1904 * from_1904

    def _part(self, path: str) -> bytes:
        data = self._archive.read(path)
        return decode(data).encode() if b"\0" in data[:4] else data

    def _links(self, path: str) -> dict[str, tuple[str, str]]:
        """The kind and the path of each part that the part at `path` refers to."""
        folder, name = posixpath.split(path)
        return {
            link.attrib["Id"]: (
                link.attrib["Type"].rpartition("/")[2],
                posixpath.normpath(posixpath.join(folder, link.attrib["Target"])).lstrip("/"),
            )
            for link in tree(self._part(posixpath.join(folder, "_rels", f"{name}.rels")))
        }

    @cached_property
    def _shared_texts(self) -> Any:
        markup = Markup(self._part(self._paths["sharedStrings"]))
        # rPh holds the pronunciation of Japanese text.
        return markup.texts(markup.elements("si"), "t", outside="rPh")

    @cached_property
    def _date_styles(self) -> set[str]:
        from openpyxl.styles.numbers import is_date_format

        if "styles" not in self._paths:
            return set()
        styles = tree(self._part(self._paths["styles"]))
        dated = dict.fromkeys(map(str, _BUILT_IN_DATES), True)
        for each in styles.iterfind("numFmts/numFmt"):
            dated[each.attrib["numFmtId"]] = is_date_format(each.get("formatCode"))
        formats = (style.get("numFmtId", "") for style in styles.iterfind("cellXfs/xf"))
        return {str(style) for style, number in enumerate(formats) if dated.get(number)}

    def grid(self, sheet: str) -> Grid:
        markup = Markup(self._part(self.sheets[sheet]))
        rows, cells = markup.elements("row"), markup.elements("c")
        places, kinds, styles = markup.attributes(cells, "rts")
        texts = markup.texts(cells, "v")
        stored = _is_filled(texts)
        if (inline := _among(kinds, {"inlineStr"})).any():
            texts = pc.if_else(inline, markup.texts(cells, "t", outside="rPh"), texts)
        numeric = stored & _among(kinds, {"", "n"})
        dated = numeric & _among(styles, self._date_styles)
        for chosen, convert in (
            (stored & _among(kinds, {"s"}), lambda codes: self._shared_texts.take(codes.cast(pa.int64()))),
            (stored & _among(kinds, {"b"}), lambda flags: flags.cast(pa.bool_()).cast(flags.type)),
            (dated, self._times),
            (numeric & ~dated, _without_empty_fractions),
        ):
            texts = _converted(texts, chosen, convert)

        row = rows.holding(cells.first)
        column = _column_numbers(places, row)
        lines = _line_numbers(*markup.attributes(rows, "r"))
        filled = np.flatnonzero(_is_filled(texts) & (row >= 0))
        widths = np.zeros(len(rows), dtype=np.int64)
        np.maximum.at(widths, row[filled], column[filled] + 1)
        starts = np.append(0, widths.cumsum())
        self._cells_read += int(starts[-1])
        check_sheet(self._cells_read, int(lines.max(initial=0)))
        sources = np.full(starts[-1], -1)
        sources[starts[row[filled]] + column[filled]] = filled
        return Grid.trimmed(texts.take(pa.array(sources, mask=sources < 0)).fill_null(""), starts, lines)

    def _times(self, serials: Any) -> Any:
        days: Floats = np.nan_to_num(serials.cast(pa.float64()).to_numpy()).clip(-1, _LAST_SERIAL)
        seconds = np.rint(days * DAY).astype(np.int64)
        texts = pa.array(seconds - self._days_to_1970 * DAY, pa.timestamp("s")).cast(serials.type)
        # What falls in the spreadsheet's first days is a time of day, which may reach 24:00 or 25:00.
        is_clock = days < 2
        distinct, codes = np.unique(seconds[is_clock], return_inverse=True)
        clocks = [f"{each // 3600:02}:{each // 60 % 60:02}:{each % 60:02}" for each in distinct.tolist()]
        return _converted(texts, is_clock, lambda _: pa.array(clocks, texts.type).take(codes))


def _is_filled(texts: Any) -> Bools:
    return pc.binary_length(texts).to_numpy() > 0


def _among(texts: Any, wanted: set[str]) -> Bools:
    return pc.is_in(texts, pa.array(wanted, texts.type)).to_numpy(zero_copy_only=False)


def _converted(texts: Any, chosen: Bools, convert: Callable[[Any], Any]) -> Any:
    return pc.replace_with_mask(texts, chosen, convert(texts.filter(chosen))) if chosen.any() else texts


def _without_empty_fractions(texts: Any) -> Any:
    """Some programs write 1 as 1.0, and 20240131 as 2.0240131E7."""
    numbers = texts.cast(pa.float64()).to_numpy()
    whole = (numbers == np.rint(numbers)) & (np.abs(numbers) < 1e18)
    return _converted(texts, whole, lambda _: pa.array(numbers[whole].astype(np.int64)).cast(texts.type))


def _column_numbers(places: Any, row: Ints) -> Ints:
    """From 0. A cell that does not give its place follows the one before it."""
    from openpyxl.utils import column_index_from_string

    letters = pc.ascii_rtrim(places, "0123456789").dictionary_encode()
    numbers = [column_index_from_string(name) - 1 if name else -1 for name in letters.dictionary.to_pylist()]
    stated = np.array(numbers, dtype=np.int64)[letters.indices.to_numpy()]
    cell = np.arange(len(stated))
    anchor = np.maximum.accumulate(np.where((stated >= 0) | (np.diff(row, prepend=-2) != 0), cell, 0))
    return stated[anchor].clip(min=0) + cell - anchor


def _line_numbers(stated: Any) -> Ints:
    return stated.cast(pa.int64()).to_numpy() if _is_filled(stated).all() else np.arange(1, len(stated) + 1)
