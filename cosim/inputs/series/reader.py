"""Run the reader's stages in order."""

import io
from pathlib import Path

import numpy as np
import pandas as pd

from cosim.core.errors import InputError, suggest
from cosim.core.text import decode
from cosim.inputs.series.settings import SeriesSettings, option
from cosim.inputs.series.timeseries import Quantity, TimeSeries, zone_info


def read(
    settings: SeriesSettings, quantity: Quantity | None, default_zone: str | None, many: bool
) -> TimeSeries:
    """Read a table of ISO times and values: see `read_series`."""
    if settings.file is None:
        raise InputError('No file is named. Add file = "NAME.csv".')
    name = settings.label
    try:
        if isinstance(settings.file, Path):
            frame = pd.read_csv(io.StringIO(decode(settings.file.read_bytes())), index_col=0)
        else:
            frame = pd.DataFrame(settings.file).rename(columns=str)
        aware = pd.Timestamp(frame.index[0]).tzinfo is not None
        times = pd.to_datetime(frame.index, utc=aware, format="ISO8601")
        zone = settings.zone or default_zone or ("UTC" if aware else None)
        if zone is None:
            raise InputError(f"{name}: the times have no zone. Give it with {option('zone')}.")
        clock = zone_info(zone)
        frame.index = times.tz_convert(clock) if aware else times.tz_localize(clock, ambiguous="infer")
        wanted = [settings.column] if isinstance(settings.column, str) else settings.column or list(frame)
        for column in wanted:
            if column not in frame:
                raise InputError(f"{name}: no column '{column}'. {suggest(column, frame.columns)}")
        if len(wanted) > 1 and not many:
            raise InputError(f"{name}: choose one of {', '.join(wanted)} with {option('column')}.")
        frame = frame[wanted].astype(float).sort_index()
        step = frame.index.to_series().diff().min()
        frame = frame.asfreq(step)
    except (ValueError, IndexError) as error:
        raise InputError(f"{name}: {error}. Save it as a CSV of ISO times and values.") from error
    text = (settings.unit or wanted[0]).lower()
    values, seconds = frame.to_numpy(), int(step.total_seconds())
    first = frame.index[0].to_pydatetime()
    if quantity == "price" or (quantity is None and "price" in text):
        per_kwh = "kwh" in text
        unit = "USD/kWh" if per_kwh else "USD/MWh"
        return TimeSeries(
            name,
            "price",
            tuple(wanted),
            unit,
            zone,
            seconds,
            first,
            values,
            to_per_mwh=1e3 if per_kwh else 1.0,
        )
    if "kw" not in text:
        raise InputError(f"{name}: the values are not marked kW or kWh. Give {option('unit')}.")
    hours = seconds / 3600
    unit, values = ("kWh", values / hours) if "kwh" in text else ("kW", values)
    imported, exported = (float(np.nansum(side.clip(min=0)) * hours) for side in (values, -values))
    return TimeSeries(name, "power", tuple(wanted), unit, zone, seconds, first, values, imported, exported)
