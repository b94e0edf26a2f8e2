"""Turn tables that have a day to a row, or a day to a column, into a row an interval."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cosim.inputs.series import words
from cosim.inputs.series.clock import PERIODS_A_DAY
from cosim.inputs.series.findings import Findings
from cosim.inputs.series.limits import check_cells
from cosim.inputs.series.stamps import layout_of
from cosim.inputs.series.table import Column, Table
from cosim.inputs.series.units import unit_in

_FEWEST_ACROSS = 23
_NUMBERED = re.compile(r"(?i)([^\W\d]*(?:[ _]ending)?)[ _]?(\d{1,3})(?:[xab*]|\.0)?(?: \(\d+\))?")
_TIME_OF_DAY = r"\d\d?(?::\d\d(?::\d\d)?(?: ?[ap]m)?| ?[ap]m\b)"
_CLOCK = re.compile(rf"(?i){_TIME_OF_DAY}(?: ?(?:-|to) ?{_TIME_OF_DAY})?|^\d\d? ?- ?\d\d?$")
_COUNTS_TIME = words.Words("h hh p q int kwh kw value ending")


def hours_down(table: Table, findings: Findings) -> Table:
    """`table` with a row an interval, if it had a row or a column a day."""
    days = [c for c in table.columns if (at := layout_of(c.name)) and at.has_date and not c.holds_stamps]
    if len(days) > 1 and len({clock[0] for c in days if (clock := _CLOCK.search(c.name))}) <= 1:
        return _days_down(table, days, findings)
    found = _across(table) if len(table.columns) >= _FEWEST_ACROSS else None
    if found is None:
        return table
    name, across = found
    rest = [column for column in table.columns if column not in across]
    if any(_varies_within_day(column) for column in rest):
        return table
    # A day's total or peak would be mistaken for a second series.
    rest = [c for c in rest if not c.holds_numbers or not (words.SUMMARY(c.name) or unit_in(c.name))]
    check_cells(len(table) * len(across) * (len(rest) + 2))
    rows, positions = np.divmod(np.arange(len(table) * len(across)), len(across))
    cells = pa.concat_arrays([column.text for column in across]).take(positions * len(table) + rows)
    # Columns kept for the day that has 25 hours are empty on the others, as are the last on the day with 23.
    filled = np.array(pc.binary_length(cells)) > 0
    last_filled = (filled * (positions + 1)).reshape(len(table), -1).max(axis=1)
    rare = filled.reshape(len(table), -1).mean(axis=0) < 0.5
    kept = np.flatnonzero(filled | ((positions < last_filled[rows]) & ~rare[positions]))
    if not len(kept):
        return table
    unit = next(filter(None, (unit_in(column.name) for column in across)), None)
    long = replace(table, columns=rest).take(rows[kept])
    times = Column.of_labels(name, list(across.values()), positions[kept])
    values = Column(f"values ({unit.name})" if unit else "values", cells.take(kept))
    findings.note(f"Each row is a day, with {len(across)} intervals across the columns.")
    return replace(long, columns=[*long.columns, times, values])


def _days_down(table: Table, days: list[Column], findings: Findings) -> Table:
    rest = [column for column in table.columns if column not in days]
    if not any(column.holds_stamps or words.TIME(column.name) for column in rest):
        return table
    rest = [c for c in rest if not c.holds_numbers or not words.SUMMARY(c.name)]
    check_cells(len(table) * len(days) * (len(rest) + 2))
    positions, rows = np.divmod(np.arange(len(table) * len(days)), len(table))
    cells = pa.concat_arrays([column.text for column in days])
    # Rows kept for the day that has 25 hours are empty on the others.
    kept = np.flatnonzero(pc.binary_length(cells).to_numpy())
    if not len(kept):
        return table
    long = replace(table, columns=rest).take(rows[kept])
    dates = Column.of_labels("date", [column.name for column in days], positions[kept])
    findings.note(f"Each of {len(days)} columns is a day.")
    return replace(long, columns=[dates, *long.columns, Column("values", cells.take(kept))])


def _varies_within_day(column: Column) -> bool:
    """Whether a column has times of day, in which case the numbered columns are meters."""
    clocks = {match[0] for cell in column.sample if (match := _CLOCK.search(cell))}
    counts_hours = words.HOUR(column.name) and len(set(column.sample)) > 1
    serial = (
        column.holds_numbers and words.TIME(column.name) and not all(len(c) in (5, 8) for c in column.sample)
    )
    return (
        (column.holds_stamps and len(clocks) > 1) or counts_hours or (serial and not words.DAY(column.name))
    )


def _across(table: Table) -> tuple[str, dict[Column, str]] | None:
    """A name for the times in the header, and the time that each of their columns stands for."""
    clocks = {c: match[0] for c in table.columns if (match := _CLOCK.search(c.name)) and not c.holds_stamps}
    if len(clocks) >= _FEWEST_ACROSS and not any((at := layout_of(c.name)) and at.has_date for c in clocks):
        return "time ending" if words.END(next(iter(clocks)).name) else "time of day", clocks
    military = [c for c in table.columns if re.fullmatch(r"(?:[01]?\d|2[0-4])(?:00|15|30|45)", c.name)]
    if len(military) in PERIODS_A_DAY and military[-1].name[:2] in ("23", "24"):
        return "time of day", {column: f"{column.name[:-2]}:{column.name[-2:]}" for column in military}
    if not table.named:
        numeric = [column for column in table.columns[1:] if column.holds_numbers]
        if len(numeric) in PERIODS_A_DAY and any(column.holds_stamps for column in table.columns):
            return "period", {column: str(number) for number, column in enumerate(numeric, start=1)}
        return None
    numbered: dict[Column, str] = {}
    prefixes = set()
    for column in table.columns:
        match = _NUMBERED.fullmatch(column.name)
        if match and (
            not match[1] or words.HOUR(match[1]) or words.PERIOD(match[1]) or _COUNTS_TIME.only(match[1])
        ):
            numbered[column] = match[2]
            prefixes.add(match[1])
    numbers = {int(number) for number in numbered.values()}
    if len(numbers) < _FEWEST_ACROSS or min(numbers) > 1 or max(numbers) > len(numbers) + 1:
        return None
    if len(numbers) > 25:
        return "period", numbered
    return "hour ending" if any(map(words.END, prefixes)) else "hour", numbered
