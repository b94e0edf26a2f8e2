"""Decide which columns are about time, and which of them to read."""

import re
from dataclasses import dataclass, field

from cosim.core.errors import InputError
from cosim.inputs.series import words
from cosim.inputs.series.settings import SeriesSettings, option
from cosim.inputs.series.stamps import layout_of
from cosim.inputs.series.table import Column, Table
from cosim.inputs.series.units import unit_in

_PARTS = {
    "second": words.SECOND,
    "minute": words.MINUTE,
    "hour": words.HOUR,
    "period": words.PERIOD,
    "day": words.DAY,
    "month": words.MONTH,
    "year": words.YEAR,
}
# What may stand beside 'hour' or 'day' in the name of a column that counts them.
_QUALIFIERS = words.Words(
    "of the year day month hour minute ending beginning end start starting local utc gmt lst "
    "opr delivery settlement trading trade market number no nr num index time standard "
    "usage read reading [ecmp][psd]t cet"
)
_CLOCK_FORMS = ("hhmm", "hh.mm", "fraction")
_COMPACT = re.compile(
    r"(?:19|20)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])(?:(?:[01]\d|2[0-4])(?:[0-5]\d){0,2})?"
)


@dataclass
class Roles:
    """The columns to read times from."""

    date: Column | None = None
    """Dates, with the time of day unless `clock` or `parts` gives that."""
    clock: Column | None = None
    end: Column | None = None
    """The ends of the intervals, beside their starts."""
    parts: dict[str, Column] = field(default_factory=dict)
    """Columns of plain numbers (those of `_PARTS`, and 'day of year'), and of AM or PM ('half')."""
    columns: list[Column] = field(default_factory=list)
    """Every column that is about time, read or not."""


def number_format(column: Column) -> str | None:
    """How numbers would spell times: 'digits', 'epoch', 'serial', 'fraction', 'hhmm' or 'hh.mm'."""
    try:
        values = sorted(float(cell.replace(",", ".")) for cell in column.sample)
    except ValueError:
        return None
    low, high = values[len(values) // 10], values[-1 - len(values) // 10]
    if all(_COMPACT.fullmatch(cell) for cell in column.sample):
        return "digits"
    if any(3e8 * scale < low <= high < 5e9 * scale for scale in (1, 1e3, 1e6, 1e9)):
        return "epoch"
    if 25_569 < low <= high < 80_000:
        return "serial"
    if all(re.fullmatch(r"[012]?\d[.,][0-5][05]", cell) for cell in column.sample) and _has_minutes(values):
        return "hh.mm"
    if 0 <= low < high <= 1 and any(value % 1 for value in values):
        return "fraction"
    if 100 <= high <= 2400 and all(value % 5 == 0 and value % 100 < 60 for value in values):
        return "hhmm"
    return None


def _has_minutes(values: list[float]) -> bool:
    """8.30 is half past eight, but among whole and half hours only, 8.50 is too."""
    return any(round(value % 1 * 100) not in (0, 50) for value in values)


def find_roles(table: Table, settings: SeriesSettings) -> Roles:
    """The roles of the columns that `time_column` names, or else of all those that look like times."""
    names = [settings.time_column] if isinstance(settings.time_column, str) else settings.time_column or []
    named = [table.find(name, "time_column") for name in names]
    kinds = {
        column: kind
        for index, column in enumerate(table.columns)
        if (
            kind := _kind(
                column, column in named, index == 0 and not _is_named(column) and len(table.columns) > 1
            )
        )
    }
    for column in named:
        if column not in kinds:
            raise InputError(
                f"'{column.name}' holds {''.join(column.sample[:1])!r}, which is not a date or time. "
                f"Write times as 2024-01-31 13:00, or name another {option('time_column')}."
            )
    usable = named or [column for column in kinds if not words.BOOKKEEPING(column.name)] or list(kinds)

    def ranked(*wanted: str) -> list[Column]:
        return sorted((column for column in usable if kinds[column] in wanted), key=_rank)

    roles = Roles(columns=list(kinds))
    roles.parts = {part: found[0] for part in (*_PARTS, "day of year", "half") if (found := ranked(part))}
    stamps, dates, clocks = ranked("stamp"), ranked("date"), ranked("clock")
    has_hours = bool(clocks or roles.parts.keys() & {"hour", "period"})
    if stamps and not (dates and has_hours and len(set(stamps[0].sample)) <= len(set(dates[0].sample))):
        roles.date, roles.parts, rivals = stamps[0], {}, stamps[1:] + clocks
    else:
        roles.date, roles.clock, rivals = next(iter(dates), None), next(iter(clocks), None), clocks[1:]
    start = roles.clock or roles.date
    if start is not None:
        ends = (rival for rival in rivals if words.END(rival.name) and _is_utc(rival) == _is_utc(start))
        roles.end = next(ends, None)
    return roles


def _is_named(column: Column) -> bool:
    return not re.fullmatch(r"column \d+|index|Unnamed: 0", column.name)


def _is_utc(column: Column) -> bool:
    layout = layout_of(column.sample[0])
    absolute = (
        number_format(column) == "epoch" if column.holds_numbers else bool(layout and layout.has_offset)
    )
    return absolute or bool({"utc", "gmt"} & set(words.fold(column.name).split()))


def _rank(column: Column) -> tuple[bool, bool, bool, bool]:
    """Times that vary come first, then those that need no zone or say that they are local, then starts."""
    is_end = words.END(column.name) and not words.START(column.name)
    return len(set(column.sample)) == 1, not _is_utc(column), "local" not in words.fold(column.name), is_end


def _kind(column: Column, named: bool, is_bare_first: bool) -> str | None:
    """'stamp' (date and time), 'date', 'clock', one of `_PARTS`, or None if not about time."""
    name = column.name
    if column.holds_stamps:
        return _kind_of_text(column)
    if column.sample and {cell.lower() for cell in column.sample} <= {"am", "pm"}:
        return "half"
    if not column.sample or (unit_in(name) and not named):
        return None
    form = number_format(column) if column.holds_numbers else None
    if form in ("digits", "epoch", "serial") and (
        named or words.TIME(name) or (is_bare_first and _varies(column))
    ):
        if form == "digits":
            return _kind_of_text(column)
        whole_days = form == "serial" and not any(float(cell.replace(",", ".")) % 1 for cell in column.sample)
        return "date" if whole_days else "stamp"
    for part, says in _PARTS.items():
        rest = " ".join(word for word in words.fold(name).split() if not says(word) and not word.isdigit())
        if not says(name) or (rest and not _QUALIFIERS.only(rest) and not named):
            continue
        if part == "hour" and form in _CLOCK_FORMS and len(set(column.sample)) > 2:
            return "clock"
        counts = sum(
            bool(re.fullmatch(r"(?i)(?:he?|hour)? ?\d+(?:[.,]\d+)?[xab*]?", c)) for c in column.sample
        )
        is_whole = part in ("hour", "second") or all(re.fullmatch(r"\d+(?:\.0)?", c) for c in column.sample)
        if part == "period" and len(set(column.sample)) == 1 and len(column.cells) > 1:
            return "length"
        if 2 * counts > len(column.sample) and is_whole:
            return "day of year" if part == "day" and words.YEAR(name) else part
        if part == "month" and (layout := layout_of(f"1 {column.sample[0]}")) and "month" in layout.fixed:
            return part
    if column.holds_numbers and (named or words.TIME.only(name)):
        within_day = form is None and all(
            re.fullmatch(r"[012]?\d(?:[.,]\d+)?", cell) for cell in column.sample
        )
        return "clock" if form in _CLOCK_FORMS else "hour" if named or within_day else "count"
    return None


def _varies(column: Column) -> bool:
    return len(set(column.sample)) > 1


def _kind_of_text(column: Column) -> str:
    layouts = [layout for cell in column.sample if (layout := layout_of(cell))]
    if not any(layout.has_date for layout in layouts):
        return "clock"
    # Spreadsheets write a date as its midnight.
    timed = (cell for cell in column.sample if (at := layout_of(cell)) and at.has_clock)
    midnight = re.compile(r"(?i)[ T](?:0?0:00(?::00)?(?:\.0+)?|12:00(?::00)? ?AM)$")
    return "stamp" if any(not midnight.search(cell) for cell in timed) else "date"
