"""Turn the fields of dates and times into days since 1970 and seconds since midnight."""

from dataclasses import dataclass

import numpy as np

from cosim.core.arrays import Bools, Floats, Ints
from cosim.core.errors import InputError
from cosim.inputs.series.clock import DAY
from cosim.inputs.series.findings import Findings
from cosim.inputs.series.settings import SeriesSettings, option
from cosim.inputs.series.stamps import ABSENT, read_fields
from cosim.inputs.series.table import Column, Table

SPREADSHEET_1970 = 25_569
"""The number that spreadsheets give to 1 January 1970."""
FIRST_YEAR, LAST_YEAR = 1900, 2200
_MONTH_STARTS = (
    np.arange(f"{FIRST_YEAR}-01", f"{LAST_YEAR + 1}-02", dtype="datetime64[M]")
    .astype("datetime64[D]")
    .astype(np.int64)
)
_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
# Tried in turn for a file without a year, until February has the length that the file gives it.
_ASSUMED_YEARS = (2023, 2022, 2024)


@dataclass
class Moments:
    """What one column says of each row; None for what it does not say."""

    days: Ints | None = None
    seconds: Ints | None = None
    offsets: Floats | None = None
    """Seconds ahead of UTC, NaN in rows that do not say."""
    lengths: Ints | None = None
    """Seconds, where a cell is a range."""
    year_assumed: bool = False


def day_numbers(year: Ints, month: Ints, day: Ints) -> tuple[Ints, Bools]:
    """Days since 1970, and which of the dates exist."""
    valid = (year >= FIRST_YEAR) & (year <= LAST_YEAR) & (month >= 1) & (month <= 12) & (day >= 1)
    index = np.where(valid, (year - FIRST_YEAR) * 12 + month - 1, 0)
    days = _MONTH_STARTS[index] + day - 1
    return days, valid & (days < _MONTH_STARTS[index + 1])


def years_for(month: Ints, day: Ints, first_year: int | None) -> Ints:
    """A year for dates that have none, moving on where December is followed by January."""
    turns = np.concatenate([[0], np.cumsum((month[:-1] == 12) & (month[1:] == 1))])
    # Shuffled rows, or one meter after another, turn the year too often to mean it.
    if len(np.unique(turns * 12 + month)) > 12 and (np.diff(month) % 12 > 1).any():
        turns[:] = 0
    if first_year is not None:
        return first_year + turns
    leap_day = (month == 2) & (day == 29)
    for year in _ASSUMED_YEARS:
        if (((year + turns[month == 2]) % 4 == 0).any()) == leap_day.any():
            return year + turns
    return _ASSUMED_YEARS[0] + turns


def bad_time(table: Table, column: Column, valid: Bools, hint: str = "") -> InputError:
    row = int(valid.argmin())
    return InputError(
        f"{table.place(row)} has {column.cell(row)[:50]!r} in '{column.name}', which is not a valid date or "
        f"time{hint}. Correct it (2024-01-31 13:00 always works), or name another {option('time_column')}."
    )


def read_moments(table: Table, column: Column, settings: SeriesSettings, findings: Findings) -> Moments:
    """The dates and times written in a column of text."""
    fields = read_fields(column.text)
    moments = Moments()
    if "hour" in fields:
        moments.seconds, valid = _seconds(fields, "")
        if "day" not in fields and "first" not in fields:
            valid &= fields["hour"] != ABSENT
        if not valid.all():
            raise bad_time(table, column, valid)
        _add_ranges_and_offsets(moments, moments.seconds, fields)
    if "day" in fields or "first" in fields:
        moments.days, moments.year_assumed = _days(table, column, fields, settings, findings)
    elif "hour" not in fields:
        raise bad_time(table, column, np.zeros(1, dtype=bool))
    return moments


def _field(fields: dict[str, Ints], key: str, default: int = 0) -> Ints:
    values = fields.get(key)
    if values is None:
        return np.broadcast_to(np.int64(default), len(next(iter(fields.values()))))
    return (
        values if default == ABSENT or values.min() > ABSENT else np.where(values == ABSENT, default, values)
    )


def _seconds(fields: dict[str, Ints], prefix: str) -> tuple[Ints, Bools]:
    hour, minute, second = (_field(fields, prefix + key) for key in ("hour", "minute", "sec"))
    if prefix + "half" in fields:
        half = fields[prefix + "half"]
        hour = np.where((half == ABSENT) | (hour > 12), hour, hour % 12 + 12 * (half == ord("p")))
    seconds = hour.astype(np.int64) * 3600 + minute * 60 + second + (_field(fields, prefix + "tenth") >= 5)
    return seconds, (seconds <= DAY + 3600) & (minute < 60) & (second <= 60)


def _add_ranges_and_offsets(moments: Moments, seconds: Ints, fields: dict[str, Ints]) -> None:
    if "end_hour" in fields:
        moments.lengths = (_seconds(fields, "end_")[0] - seconds - 1) % DAY + 1
    if "zone_hour" not in fields:
        return
    size = _field(fields, "zone_hour") * 3600 + _field(fields, "zone_minute") * 60
    behind = _field(fields, "sign") == ord("-")
    # '2024-01-31 08:00-09:00' has the shape of an offset, but no zone has so many.
    if behind.all() and len(np.unique(size[:200])) > 3:
        moments.lengths = (size - seconds - 1) % DAY + 1
    else:
        moments.offsets = np.where(fields["zone_hour"] == ABSENT, np.nan, np.where(behind, -size, size))


def _days(
    table: Table, column: Column, fields: dict[str, Ints], settings: SeriesSettings, findings: Findings
) -> tuple[Ints, bool]:
    has_year = "year" in fields or "third" in fields
    orders = ["dmy"]
    if "first" in fields:
        short_years = "third" in fields and fields["third"].max() < 100
        orders = [settings.date_order] if settings.date_order else ["dmy", "mdy", "ymd"][: 2 + short_years]
    readings = {order: _days_in_order(fields, order, has_year, settings.year) for order in orders}
    possible = {order: days for order, (days, valid) in readings.items() if valid.all()}
    if not possible:
        order = max(readings, key=lambda order: readings[order][1].sum())
        hint = f" with the {_ORDER_NAMES[order]}, see {option('date_order')}" if "first" in fields else ""
        raise bad_time(table, column, readings[order][1], hint)
    order = next(iter(possible))
    if any(not np.array_equal(days, possible[order]) for days in possible.values()):
        order = _likely_order(table, column, fields, possible, findings)
    if "first" in fields:
        findings.options["date_order"] = order
    return possible[order], not has_year and settings.year is None


def _days_in_order(
    fields: dict[str, Ints], order: str, has_year: bool, first_year: int | None
) -> tuple[Ints, Bools]:
    year, month, day = (_field(fields, key, ABSENT) for key in ("year", "month", "day"))
    if "first" in fields:
        by_letter = dict(
            zip(order, (_field(fields, key, ABSENT) for key in ("first", "second", "third")), strict=True)
        )
        numeric = fields["first"] != ABSENT
        year, month, day = (
            by_letter[letter] if numeric.all() else np.where(numeric, by_letter[letter], plain)
            for letter, plain in zip("ymd", (year, month, day), strict=True)
        )
    if not has_year:
        year = years_for(month, day, first_year)
    elif year.min() < 100:
        year = np.where((year >= 0) & (year < 100), year + np.where(year < 70, 2000, 1900), year)
    return day_numbers(year, month, day)


def _likely_order(
    table: Table, column: Column, fields: dict[str, Ints], possible: dict[str, Ints], findings: Findings
) -> str:
    """Of several orders that give real dates, the only one that makes them a run of consecutive days."""
    distinct = {order: np.unique(days) for order, days in possible.items()}
    unbroken = [
        order for order, days in distinct.items() if len(days) > 1 and np.mean(np.diff(days) == 1) > 0.5
    ]
    if len(unbroken) > 1:
        unbroken = [order for order in unbroken if (np.diff(distinct[order]) == 1).all()]
    # With a row a date, the first of each month would look like consecutive days.
    days = len(next(iter(distinct.values())))
    if len(unbroken) == 1 and (len(table) > days or days > 12):
        order, reason = unbroken[0], "only then are the days consecutive"
    elif "dmy" in possible and "mdy" in possible and (fields["mark"] == ord(".")).all() and not unbroken:
        order, reason = "dmy", "dates with dots are written so"
    else:
        first = next(iter(possible.values()))
        row = int(np.any([days != first for days in possible.values()], axis=0).argmax())
        choices = " or ".join(
            f"{option('date_order', order)} for {np.datetime64(int(days[row]), 'D')}"
            for order, days in possible.items()
        )
        raise InputError(
            f"{table.place(row)} has {column.cell(row)!r}, and no date in the file shows whether the day or "
            f"the month comes first. Set {choices}."
        )
    tell = findings.note if days > 12 else findings.caution
    tell(f"Read dates with the {_ORDER_NAMES[order]}, because {reason}; {option('date_order')} overrides it.")
    return order
