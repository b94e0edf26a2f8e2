"""Run the reader's stages in order."""

from dataclasses import dataclass, replace

import numpy as np

from cosim.core.arrays import Floats, Ints
from cosim.core.errors import InputError
from cosim.inputs.series import words
from cosim.inputs.series.clock import Clock, local_time
from cosim.inputs.series.columns import Choice, choose_columns
from cosim.inputs.series.dates import DAY
from cosim.inputs.series.decode import load_table
from cosim.inputs.series.findings import Findings, counted, listed
from cosim.inputs.series.instants import NoClockChangeError, to_utc, usual_step
from cosim.inputs.series.layouts import hours_down
from cosim.inputs.series.registers import differences, is_register
from cosim.inputs.series.regular import Intervals, common_grid, intervals_of, on_grid
from cosim.inputs.series.rows import Group, Splitter, column_labelled, filter_rows
from cosim.inputs.series.settings import SeriesSettings, option
from cosim.inputs.series.table import Column, Table
from cosim.inputs.series.times import Times, read_times
from cosim.inputs.series.timeseries import Quantity, TimeSeries, zone_info
from cosim.inputs.series.units import Unit
from cosim.inputs.series.values import Values
from cosim.inputs.series.zones import choose_zones, offset_name


@dataclass(frozen=True, eq=False)
class _Flow:
    """One direction or tariff band of one meter, or one price."""

    meter: str
    sign: int
    unit: Unit
    part: Intervals
    """With one column, in `unit`."""


def read(
    settings: SeriesSettings,
    quantity: Quantity | None,
    default_zone: str | None,
    many: bool,
    market: str | None = None,
) -> TimeSeries:
    """See `read_series`. `market` (a key of `words.MARKETS`) chooses among the columns of several markets."""
    if settings.file is None:
        raise InputError('No file is named. Add file = "NAME.csv".')
    try:
        return _read(settings, quantity, default_zone, many, market)
    except InputError as error:
        raise InputError(f"{settings.label}: {error}") from error.__cause__


def _read(
    settings: SeriesSettings,
    quantity: Quantity | None,
    default_zone: str | None,
    many: bool,
    market: str | None,
) -> TimeSeries:
    findings = Findings()
    table = filter_rows(load_table(settings, findings), settings.where, findings)
    table = hours_down(table, findings)
    times = read_times(table, settings, findings)
    zones = choose_zones(table, times, settings, default_zone, findings)
    clock = Clock.of(zones.written, times.wall)

    names = [settings.column] if isinstance(settings.column, str) else settings.column or []
    by_label = column_labelled(table, names)
    others = [column for column in table.columns if column not in times.columns]
    choice = choose_columns(
        table, others, [] if by_label else names, settings, quantity, market, many, findings
    )
    labels = [column for column in others if column not in choice.columns and _is_label(column)]
    keys = times.wall if times.offsets is None else times.wall - np.nan_to_num(times.offsets).astype(np.int64)
    splitter = Splitter(labels, keys, _trusted(times, clock), choice.quantity, many, findings)
    groups = [part for group in _wanted(table, by_label, names, many) for part in splitter.split(group)]

    values = Values(table, labels, choice.quantity, settings, findings)
    numbers = np.column_stack([values.numbers(column) for column in choice.columns])
    if times.ends is None:
        times.ends = _stamps_look_like_ends(times, findings)
    parts = _intervals(table, times, groups, numbers, clock, settings, findings)
    flows = _flows(values, choice, groups, parts, bool(times.ends) or times.lengths is not None)
    series = _assemble(table, flows, choice.quantity, zones.shown, settings, findings)

    found = {"zone": zones.shown, "unit": series.unit}
    if zones.shown != zones.written and settings.zone is None:
        del found["zone"]
    if len({flow.unit for flow in flows}) > 1 or values.converted:
        del found["unit"]
    if len(choice.columns) == 1 and not by_label:
        found["column"] = choice.columns[0].name
    if times.ends and times.midnights is None:
        found["stamps"] = "end"
    where = settings.where | findings.options.pop("where", {})
    given = settings.model_dump(
        include=set(SeriesSettings.model_fields) - {"file", "where"}, exclude_none=True
    )
    given = {key: value for key, value in given.items() if value != SeriesSettings.model_fields[key].default}
    options = found | findings.options | given | ({"where": where} if where else {})
    if times.year_assumed:
        options["map_year"] = True
        findings.note(
            f"The file names no year, so {series.first_start.year} stands in; see {option('year')}."
        )
    return replace(
        series,
        year_assumed=times.year_assumed,
        notes=tuple(findings.notes),
        cautions=tuple(findings.cautions),
        options=options,
    )


def _is_label(column: Column) -> bool:
    """Text, or whole numbers that identify something; another measurement tells no series apart."""
    if not column.holds_numbers:
        return bool(column.sample)
    name = column.name
    identifies = words.IDENTIFIER(name) or words.LOCATION(name) or name == "sheet"
    return all(cell.isdigit() for cell in column.sample) and (
        identifies or len(set(column.sample)) * 2 <= len(column.sample)
    )


def _trusted(times: Times, clock: Clock) -> np.ndarray:
    """The rows in which a repeated time must mean a second series."""
    trusted = ~clock.near_change(times.wall)
    if times.midnights is not None:
        trusted &= times.wall - times.midnights < DAY
    return trusted if trusted.any() else ~trusted


def _wanted(table: Table, by_label: Column | None, names: list[str], many: bool) -> list[Group]:
    """All rows, or those of each node or meter that `column` names."""
    if by_label is None:
        return [Group(np.arange(len(table)))]
    if len(names) > 1 and not many:
        raise InputError(f"one series is needed, but {option('column')} lists {listed(names)}. Keep one.")
    labels, codes = by_label.labels
    return [Group(np.flatnonzero(np.isin(codes, words.matching(name, labels))), name) for name in names]


def _stamps_look_like_ends(times: Times, findings: Findings) -> bool:
    """Whole days that open one step after midnight and close at midnight are stamped at the end."""
    first, last = int(times.wall.min()), int(times.wall.max())
    opening = np.unique(times.wall[times.wall < first + DAY])
    step = int(opening[1] - first) if len(opening) > 1 else DAY
    # A download cut at midnight UTC also opens at 01:00 in central Europe.
    cut_in_utc = times.offsets is not None and times.offsets[times.wall.argmin()] == first % DAY
    if step < DAY and first % DAY == step and last % DAY == 0 and not cut_in_utc:
        findings.caution(
            "The times run from one step after midnight to midnight, so they were read as the ends of their "
            f"intervals; {option('stamps', 'start')} overrides it."
        )
        return True
    findings.note(
        f"Times were read as the starts of their intervals; {option('stamps', 'end')} overrides it."
    )
    return False


def _intervals(
    table: Table,
    times: Times,
    groups: list[Group],
    numbers: Floats,
    clock: Clock,
    settings: SeriesSettings,
    findings: Findings,
) -> list[Intervals]:
    """The intervals of each group, on the zone's clock or else on its standard time."""
    standard = f"standard time all year ({offset_name(clock.standard().offsets[0])})"
    if times.year_assumed and len(clock.changes) and times.offsets is None:
        clock = clock.standard()
        findings.note(f"A typical year has no clock changes, so it was read in {standard}.")
    try:
        repairs = Findings()
        located = [to_utc(times, group.rows, numbers[group.rows], clock, repairs) for group in groups]
        findings.notes.extend(repairs.notes)
    except NoClockChangeError:
        located = [
            to_utc(times, group.rows, numbers[group.rows], clock.standard(), findings) for group in groups
        ]
        findings.caution(
            f"There are values in the hour that the clocks skip in spring, so the file was read in {standard}. "
            f"If its times are in UTC, set {option('zone', 'UTC')}."
        )
    stated: Ints | None = times.lengths
    if settings.step_minutes is not None:
        step = max(round(settings.step_minutes * 60), 1)
        stated = np.full(len(table), step)
        if (own := usual_step(times.wall)) not in (0, step):
            raise InputError(
                f"its rows are {own / 60:g} minutes apart, not {settings.step_minutes:g}. Remove "
                f"{option('step_minutes')}; the run resamples the data to its own step."
            )
    parts = []
    for group, (instants, kept) in zip(groups, located, strict=True):
        rows = group.rows[kept]
        if not len(rows):
            raise InputError(
                f"all its times fall in an hour that the clocks skipped. Check {option('zone')}."
            )
        parts.append(
            intervals_of(table, rows, instants[kept], numbers[rows], stated, bool(times.ends), findings)
        )
    return parts


def _flows(
    values: Values, choice: Choice, groups: list[Group], parts: list[Intervals], at_ends: bool
) -> list[_Flow]:
    """Each column of each group with its unit, and with registers turned into energy per interval."""
    found = []
    for group, part in zip(groups, parts, strict=True):
        for index, column in enumerate(choice.columns):
            unit, numbers = values.unit(column, part.rows, part.values[:, index])
            name = " / ".join(each.name for each in choice.columns) if choice.signs else column.name
            if group.meter:
                name = group.meter if choice.signs or len(choice.columns) == 1 else f"{group.meter} {name}"
            sign = group.sign * (choice.signs[index] if choice.signs else 1)
            found.append((column.name, _Flow(name, sign, unit, replace(part, values=numbers[:, None]))))

    cumulative = values.settings.cumulative
    if cumulative and (wrong := [flow.unit.name for _, flow in found if flow.unit.kind != "energy"]):
        raise InputError(
            f"a register counts energy, not {wrong[0]}. Remove {option('cumulative')}, or set the unit."
        )
    if cumulative is None:
        is_running = [
            flow.unit.kind == "energy" and is_register(name, flow.part.values[:, 0]) for name, flow in found
        ]
    else:
        is_running = [cumulative] * len(found)
    flows = []
    for (name, flow), running in zip(found, is_running, strict=True):
        readings = flow.part.values[:, 0]
        # Beside running registers, one that stands still or seldom moves is a register too.
        still = (
            any(is_running)
            and flow.unit.kind == "energy"
            and not (np.diff(readings[~np.isnan(readings)]) < 0).any()
        )
        if (running or still) and not np.isnan(readings).all():
            flow = replace(flow, part=differences(flow.part, readings, at_ends, name, values.findings))
        flows.append(flow)
    if all(is_running):
        values.findings.options["cumulative"] = True
    return flows


def _assemble(
    table: Table,
    flows: list[_Flow],
    quantity: Quantity,
    zone: str,
    settings: SeriesSettings,
    findings: Findings,
) -> TimeSeries:
    """Net the flows of each meter on one grid of equal intervals."""
    meters = list(dict.fromkeys(flow.meter for flow in flows))
    origin, step, count = common_grid(table, [flow.part for flow in flows], len(meters), findings)
    net = np.empty((count, len(meters)), order="F")
    imported = exported = 0.0
    unit = flows[0].unit
    for index, meter in enumerate(meters):
        own = [flow for flow in flows if flow.meter == meter]
        grids = np.array([on_grid(flow.part, _means(flow, unit), origin, step, count) for flow in own])
        net[:, index] = (
            grids[0] if len(own) == 1 and own[0].sign > 0 else _net(grids, [flow.sign for flow in own])
        )
        signed = np.nan_to_num(grids) * np.array([[flow.sign] for flow in own])
        imported += float(signed.clip(min=0).sum()) * step / 3600
        exported += float((-signed).clip(min=0).sum()) * step / 3600

    filled = np.flatnonzero(~np.isnan(net).all(axis=1))
    if not len(filled):
        raise InputError(
            f"{listed(meters)} has no values. Choose another {option('column')}, or download it again."
        )
    empty = np.isnan(net).all(axis=0)
    if empty.any():
        findings.caution(f"Left out {listed(np.array(meters)[empty].tolist())}, with no values.")
    net = net[filled[0] : filled[-1] + 1, ~empty]
    if missing := int(np.isnan(net).sum()):
        findings.note(f"No value for {counted(missing, 'interval')}.")
    is_power = quantity == "power"
    return TimeSeries(
        source=settings.label,
        quantity=quantity,
        columns=tuple(meter for meter, is_empty in zip(meters, empty, strict=True) if not is_empty),
        unit=unit.name,
        zone=zone,
        step_seconds=step,
        first_start=local_time(origin + int(filled[0]) * step, zone_info(zone)),
        values=net,
        total_kwh=imported if is_power else None,
        export_kwh=exported if is_power else None,
        to_per_mwh=1.0 if is_power else unit.scale,
    )


def _means(flow: _Flow, shown: Unit) -> Floats:
    """Mean kW over each interval, or the price in the unit that is shown."""
    values = flow.part.values[:, 0]
    if flow.unit.kind == "price":
        return values * (flow.unit.scale / shown.scale)
    # Some meters write exports as negative numbers, most as positive.
    if flow.sign < 0 and not (values > 0).any():
        values = -values
    return values * (flow.unit.scale * (3600 / flow.part.lengths if flow.unit.kind == "energy" else 1.0))


def _net(grids: Floats, signs: list[int]) -> Floats:
    """Imports less exports. A blank is zero beside a flow, but a blank import beside no export is a gap."""
    inward = np.array(signs) > 0
    known = ~np.isnan(grids[inward]).all(axis=0) | np.nan_to_num(grids[~inward]).any(axis=0)
    return np.where(known, np.array(signs) @ np.nan_to_num(grids), np.nan)
