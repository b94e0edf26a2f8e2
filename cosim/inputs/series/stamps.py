"""Read dates and times of day in any common spelling.

Cells with the same shape (every digit as 0) have their fields in the same places. So each distinct shape
is parsed once, and the digits of all its cells are then picked out together.
"""

import re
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
    0: "z utc gmt wet",
    1: "cet mez bst west",
    2: "cest mesz eet",
    3: "eest",
    9: "jst",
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
_HALF = r" ?(?P<half>[ap])\.? ?m\.?"
_CLOCKS = [
    re.compile(pattern)
    for pattern in (
        rf"(?P<hour>00?)[:h](?P<minute>00)(?::(?P<sec>00)(?:[.,](?P<tenth>0)0*)?)?(?:{_HALF}| ?uhr| ?h\b)?",
        rf"(?P<hour>00?){_HALF}",
    )
]
_CLOCKS_AFTER_DATE = [
    *_CLOCKS,
    re.compile(r"(?P<hour>00?)[.-](?P<minute>00)(?:[.-](?P<sec>00))?"),
    re.compile(r"(?P<hour>00)(?P<minute>00)(?P<sec>00)?"),
    re.compile(r"(?P<hour>00?)[hx*]?"),
]
_WEEKDAY = re.compile(r"[^\W\d_]{2,10}\.?,? +")
_BETWEEN = re.compile(r"(?: at | um |[ t,_:;@]|- )*")
_ZONE = re.compile(
    rf" ?\(?(?P<abbreviation>{'|'.join(OFFSET_HOURS)})?"
    r" ?(?:(?P<sign>[+-])(?P<zone_hour>00?)(?::?(?P<zone_minute>00))?)?\)?(?: utc| ?\[[\w/+-]+\])?"
)
_RANGE = re.compile(" ?[\u2013\u2014~] ?| (?:-|to|bis|a|à|tot) |[-/]")
_HOUR_RANGE = re.compile("(00?) ?[-\u2013] ?(00?)")
_ZEROED = np.arange(256, dtype=np.uint8)
_ZEROED[ord("0") : ord("9") + 1] = ord("0")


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


def _shapes(cells: Any) -> tuple[list[Layout | None], Ints, Ints, Any]:
    """The layout of each distinct shape, each cell's shape and first byte, and the bytes."""
    _, offset_buffer, data_buffer = cells.buffers()
    offsets = np.frombuffer(offset_buffer, dtype=np.int64)[cells.offset : cells.offset + len(cells) + 1]
    data = np.frombuffer(data_buffer or b"", dtype=np.uint8)
    zeroed = pa.LargeStringArray.from_buffers(len(cells), pa.py_buffer(offsets), pa.py_buffer(_ZEROED[data]))
    encoded = zeroed.dictionary_encode()
    layouts = [_layout_of_shape(shape) for shape in encoded.dictionary.to_pylist()]
    return layouts, encoded.indices.to_numpy(), offsets[:-1], data


def are_stamps(cells: Any) -> Bools:
    layouts, codes, _, _ = _shapes(cells)
    return np.array([layout is not None for layout in layouts], dtype=bool)[codes]


def read_fields(cells: Any) -> dict[str, Ints]:
    """Every field that some cell has, with `ABSENT` in the cells that lack it."""
    layouts, codes, starts, data = _shapes(cells)
    fields: dict[str, Ints] = {}
    order = np.argsort(codes, kind="stable")
    for layout, rows in zip(layouts, np.split(order, np.cumsum(np.bincount(codes))[:-1]), strict=False):
        if layout is None:
            continue
        first_bytes = starts[rows]
        for key in (*layout.spans, *layout.fixed):
            if key not in fields:
                fields[key] = np.full(len(cells), ABSENT, dtype=np.int32)
            value = np.full(len(rows), layout.fixed.get(key, 0), dtype=np.int32)
            for position in range(*layout.spans.get(key, (0, 0))):
                value = value * 10 + (data[first_bytes + position] - ord("0"))
            fields[key][rows] = value
    return fields
