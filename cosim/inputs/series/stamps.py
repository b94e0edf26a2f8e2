"""Read dates and times of day in any common spelling.

Cells with the same shape (every digit as 0) have their fields in the same places. So each distinct shape
is parsed once, and the digits of all its cells are then picked out together.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
import pyarrow as pa

from cosim.core.arrays import Bools, Ints
from cosim.inputs.series.words import fold

ABSENT = -(10**6)
_ABBREVIATIONS = {
    -10: "hst",
    -9: "akst",
    -8: "pst akdt",
    -7: "mst pdt",
    -6: "cst mdt",
    -5: "est cdt",
    -4: "edt",
    -3: "adt",
    0: "z utc gmt wet",
    1: "cet mez bst west",
    2: "cest mesz eet",
    3: "eest",
    8: "awst sgt hkt",
    9: "jst kst",
    10: "aest",
    11: "aedt",
    12: "nzst",
    13: "nzdt",
}
OFFSET_HOURS = {name: hours for hours, names in _ABBREVIATIONS.items() for name in names.split()}
_MONTH_NAMES = (
    "january januar janvier enero gennaio januari janeiro",
    "february februar fevrier febrero febbraio februari fevereiro",
    "march marz mars marzo maart marco mrz mrt",
    "april avril abril aprile",
    "may mai mayo maggio mei maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_NAME = r"(?P<name>[^\W\d_]{3,10})\.?"
_DATES = [
    re.compile(pattern)
    for pattern in (
        r"(?P<year>0000)[-/.年년] ?(?P<month>00?)[-/.月월] ?(?P<day>00?)[日일.]?",
        r"(?P<first>00?)(?P<mark>[-/.]) ?(?P<second>00?)[-/.] ?(?P<third>0000|00)(?!0)\.?",
        rf"(?P<day>00?)(?:st|nd|rd|th|\.)?[-/ ]?(?:de )?{_NAME}[-/ ,]*(?:de )?(?P<year>0000|00(?![0:]))",
        rf"{_NAME}[-/ ]?(?P<day>00?)(?:st|nd|rd|th)?[-/, ]+(?P<year>0000|00(?![0:]))",
        rf"(?P<year>0000)[-/ ]{_NAME}[-/ ](?P<day>00?)",
        rf"(?P<day>00?)\.?[-/ ]?{_NAME}",
        rf"{_NAME} (?P<day>00?)",
        r"(?P<year>0000)(?P<month>00)(?P<day>00)",
        r"(?P<first>00?)(?P<mark>[-/.])(?P<second>00?)\.?(?= +00?:)",
    )
]
_HALF = r" ?(?P<half>[ap])\.? ?m(?![a-z])\.?"
_CLOCKS = [
    re.compile(pattern)
    for pattern in (
        rf"(?P<hour>00?)[:h](?P<minute>00)(?::(?P<sec>00)(?:[.,](?P<tenth>0)0*)?)?(?:{_HALF}| ?uhr| ?h\b)?",
        rf"(?P<hour>00?){_HALF}",
    )
]
_CLOCKS_AFTER_DATE = [
    *_CLOCKS,
    re.compile(rf"(?P<hour>00?)[.-](?P<minute>00)(?:[.-](?P<sec>00)(?:\.0+)?)?(?:{_HALF})?"),
    re.compile(r"(?P<hour>00)(?P<minute>00)(?P<sec>00)?"),
    re.compile(r"(?P<hour>00?)[hx*]?"),
]
_WEEKDAY = re.compile(r"[^\W\d_]{2,10}\.?,? +")
_BETWEEN = re.compile(r"(?: at | um |[ t,_:;@]|- )*")
_ZONE = re.compile(
    rf" ?\(?(?P<abbreviation>{'|'.join(OFFSET_HOURS)})?"
    r" ?(?:(?P<sign>[+-])(?P<zone_hour>00?)(?::?(?P<zone_minute>00))?)?\)?"
    # These give no offset: IST or AST have several meanings, and ET or Europe/Paris have two offsets.
    r"(?: utc| [a-z]{1,4}t| [a-z]+/[a-z_/]+| ?\[[\w/+-]+\]| \([a-z ]+ time\))?"
)
_RANGE = re.compile(" ?[\u2013\u2014~] ?| (?:-|to|bis|a|à|tot) |[-/]")
_HOUR_RANGE = re.compile("(00?) ?[-\u2013] ?(00?)")
_ZEROED = bytes.maketrans(b"123456789", b"0" * 9)
# A block stays in the processor's cache while each of its digits is picked out.
_BLOCK_ROWS = 32_768


@dataclass
class Layout:
    """Where the digits of each field stand in a shape, and the fields that its letters give."""

    spans: dict[str, tuple[int, int]] = field(default_factory=dict)
    fixed: dict[str, int] = field(default_factory=dict)

    @property
    def has_date(self) -> bool:
        return "day" in self.spans or "first" in self.spans

    @property
    def has_clock(self) -> bool:
        return "hour" in self.spans

    @property
    def has_offset(self) -> bool:
        return "zone_hour" in self.spans or "zone_hour" in self.fixed


def _month(name: str) -> int | None:
    found = [
        number
        for number, names in enumerate(_MONTH_NAMES, start=1)
        if any(full.startswith(fold(name)) for full in names.split())
    ]
    return found[0] if len(found) == 1 else None


def _layout(*matches: re.Match[str]) -> Layout | None:
    layout = Layout()
    for match in matches:
        for key, text in match.groupdict().items():
            if text is None:
                continue
            if key == "name":
                if (month := _month(text)) is None:
                    return None
                layout.fixed["month"] = month
            elif key == "abbreviation":
                if not match["sign"]:
                    layout.fixed["zone_hour"] = OFFSET_HOURS[text]
            elif key in ("half", "sign", "mark"):
                layout.fixed[key] = ord(text)
            else:
                layout.spans[key] = match.span(key)
    return layout


def _moment(shape: str, start: int, end: int) -> Layout | None:
    """One date, time of day, or both in either order, filling shape[start:end]."""

    def after(match: re.Match[str]) -> int:
        between = _BETWEEN.match(shape, match.end(), end)
        return between.end() if between else match.end()

    weekday = _WEEKDAY.match(shape, start, end)
    for begin in (start, weekday.end()) if weekday else (start,):
        for date in filter(None, (pattern.match(shape, begin, end) for pattern in _DATES)):
            if date.end() == end and (layout := _layout(date)):
                return layout
            for clock in filter(None, (p.match(shape, after(date), end) for p in _CLOCKS_AFTER_DATE)):
                if (zone := _ZONE.fullmatch(shape, clock.end(), end)) and (
                    layout := _layout(date, clock, zone)
                ):
                    return layout
    for clock in filter(None, (pattern.match(shape, start, end) for pattern in _CLOCKS)):
        zone = _ZONE.fullmatch(shape, clock.end(), end)
        # Without a date or seconds, 08:00-09:00 is a range and not an offset.
        if zone and (zone["sign"] != "-" or clock.groupdict().get("sec")):
            return _layout(clock, zone)
        for date in filter(None, (pattern.fullmatch(shape, after(clock), end) for pattern in _DATES)):
            return _layout(date, clock)
    return None


@lru_cache(maxsize=8192)
def _layout_of_shape(shape: str) -> Layout | None:
    if len(shape) > 100 or "0" not in shape:
        return None
    text = re.sub("[\xa0\u202f]", " ", shape.lower())
    if len(text) != len(shape):
        return None
    layout = None if " - 0" in text and text.count(":") > 1 else _moment(text, 0, len(text))
    if layout is None and (hours := _HOUR_RANGE.fullmatch(text)):
        layout = Layout({"hour": hours.span(1), "end_hour": hours.span(2)})
    for dash in _RANGE.finditer(text) if layout is None else ():
        first, last = _moment(text, 0, dash.start()), _moment(text, dash.end(), len(text))
        if first and last and first.has_clock and last.has_clock:
            first.spans |= {f"end_{key}": span for key, span in last.spans.items()}
            first.fixed |= {f"end_{key}": value for key, value in last.fixed.items()}
            layout = first
            break
    layout = layout or _moment(text, 0, len(text))
    if layout:
        # The digits are picked from bytes, and a letter may take several.
        for key, (start, end) in layout.spans.items():
            layout.spans[key] = len(shape[:start].encode()), len(shape[:end].encode())
    return layout


def layout_of(cell: str) -> Layout | None:
    """The fields of a date or time, or None for other text."""
    return _layout_of_shape(re.sub("[0-9]", "0", cell[:101]))


def is_stamp(cell: str) -> bool:
    """Whether the cell is a date or a time of day. Bare digits count as numbers."""
    return not cell.isdigit() and layout_of(cell) is not None


def _blocks(cells: Any) -> Iterator[tuple[Layout, Ints, Ints, Any]]:
    """Each layout in each block of cells, with its rows, their first bytes, and the block's bytes."""
    _, offset_buffer, data_buffer = cells.buffers()
    every_offset = np.frombuffer(offset_buffer, dtype=np.int64)[cells.offset : cells.offset + len(cells) + 1]
    every_byte = np.frombuffer(data_buffer or b"", dtype=np.uint8)
    for first in range(0, len(cells), _BLOCK_ROWS):
        offsets = every_offset[first : first + _BLOCK_ROWS + 1]
        data, offsets = every_byte[offsets[0] : offsets[-1]], offsets - offsets[0]
        buffers = pa.py_buffer(offsets), pa.py_buffer(data.tobytes().translate(_ZEROED))
        shapes = pa.LargeStringArray.from_buffers(len(offsets) - 1, *buffers).dictionary_encode()
        codes = shapes.indices.to_numpy()
        groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
        for shape, rows in zip(shapes.dictionary.to_pylist(), groups, strict=True):
            if layout := _layout_of_shape(shape):
                yield layout, first + rows, offsets[rows], data


def are_stamps(cells: Any) -> Bools:
    found = np.zeros(len(cells), dtype=bool)
    for _, rows, _, _ in _blocks(cells):
        found[rows] = True
    return found


def read_fields(cells: Any) -> dict[str, Ints]:
    """Every field that some cell has, with `ABSENT` in the cells that lack it."""
    fields: dict[str, Ints] = {}
    for layout, rows, first_bytes, data in _blocks(cells):
        for key in (*layout.spans, *layout.fixed):
            if key not in fields:
                fields[key] = np.full(len(cells), ABSENT, dtype=np.int32)
            value = np.full(len(rows), layout.fixed.get(key, 0), dtype=np.int32)
            for position in range(*layout.spans.get(key, (0, 0))):
                value = value * 10 + (data[first_bytes + position] - ord("0"))
            fields[key][rows] = value
    return fields
