"""PVGIS's hourly PV output, whose header gives neither unit nor zone."""

import io
from dataclasses import replace

import pyarrow.compute as pc

from cosim.core.errors import InputError
from cosim.inputs.series.findings import Findings
from cosim.inputs.series.frames import frame_table
from cosim.inputs.series.table import Column, Table


def is_pvgis_json(opening: str) -> bool:
    return opening.startswith("{") and '"inputs"' in opening and '"radiation_db"' in opening


def pvgis_json_table(text: str) -> Table:
    """The table that the CSV download would have."""
    from pvlib.iotools import read_pvgis_hourly

    try:
        data = read_pvgis_hourly(io.StringIO(text), pvgis_format="json", map_variables=False)[0]
    except (ValueError, LookupError, TypeError) as error:
        raise InputError(f"it is not PVGIS's hourly data ({error!r}). Download that as CSV.") from error
    return frame_table(data.rename_axis("time"))


def with_pvgis_conventions(table: Table, findings: Findings) -> Table:
    """`table` itself unless it is from PVGIS; then its power alone, in W and by whole hours of UTC."""
    columns = {column.name.lower(): column for column in table.columns}
    if not {"time", "h_sun"} <= columns.keys():
        return table
    if "p" not in columns:
        raise InputError(
            "it holds PVGIS's irradiance on a plane, but no PV output. Download it again with 'PV power' "
            "ticked; for [weather], download a typical year (TMY)."
        )
    # A stamp such as 20200101:0010 is the minute of the satellite's picture, which stands for its hour.
    hours = pc.replace_substring_regex(columns["time"].text, r"^(\d{8}:\d\d|.*[ T]\d\d?:)\d\d", r"\100")
    findings.note("It is PVGIS's hourly output: 'P' is in W, and each row stands for its hour of UTC.")
    kept = [Column("start time (UTC)", hours), Column("P, PV output (W)", columns["p"].cells)]
    return replace(table, columns=kept, sheets=None)
