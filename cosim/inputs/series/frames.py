"""Tables whose columns already have types: pandas objects and Parquet files."""

import io
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cosim.core.calendar import known_zone
from cosim.core.errors import InputError
from cosim.inputs.series import limits
from cosim.inputs.series.table import Column, Table, unique_names


def frame_table(source: Any) -> Table:
    """A pandas Series or DataFrame, with its index as a column unless that only counts rows."""
    import pandas as pd

    frame = source.to_frame("value" if source.name is None else source.name) if source.ndim == 1 else source
    if frame.empty:
        raise InputError("it is empty. Pass data with at least one row.")
    limits.check_cells(frame.size, frame.shape[1])
    named = [(name, frame.iloc[:, index]) for index, name in enumerate(frame.columns)]
    for level in reversed(range(frame.index.nlevels)):
        index = frame.index.get_level_values(level)
        if index.name is not None or not pd.api.types.is_integer_dtype(index):
            named.insert(0, ("index" if index.name is None else index.name, index.to_series()))
    names = unique_names(
        [" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name, _ in named]
    )
    columns, zone = [], None
    for name, (_, values) in zip(names, named, strict=True):
        if isinstance(values.dtype, pd.PeriodDtype):
            values = values.dt.start_time
        if isinstance(values.dtype, pd.DatetimeTZDtype):
            zone = zone or _zone_name(values.dt.tz)
            cells = _stamps(values)
        elif pd.api.types.is_datetime64_dtype(values):
            cells = pa.array(values.dt.round("s").dt.as_unit("s")).cast(pa.large_string())
        elif pd.api.types.is_float_dtype(values):
            cells = pa.array(values.to_numpy(dtype=np.float64, na_value=np.nan), from_pandas=True)
        else:
            cells = pc.utf8_trim_whitespace(pa.array(values.astype(str), pa.large_string()))
        columns.append(Column(name, cells if pa.types.is_floating(cells.type) else cells.fill_null("")))
    return Table(columns, np.arange(1, len(frame) + 1), zone=zone)


def _zone_name(zone: Any) -> str | None:
    try:
        return None if str(zone) == "UTC" else known_zone(str(zone))
    except ValueError:
        return None


def _stamps(values: Any) -> Any:
    """Zoned times as text with their offsets."""
    utc = values.dt.tz_convert("UTC").dt.tz_localize(None).dt.round("s").dt.as_unit("s")
    # Only a fixed offset is lost by writing UTC, since a named zone is kept beside the table.
    fixed = None if _zone_name(values.dt.tz) else values.dt.tz.utcoffset(None)
    minutes = round(fixed.total_seconds() / 60) if fixed else 0
    suffix = "{}{:02}:{:02}".format("-" if minutes < 0 else "+", *divmod(abs(minutes), 60))
    text = pa.array(utc + np.timedelta64(minutes, "m")).cast(pa.large_string())
    return pc.binary_join_element_wise(text, pa.scalar(suffix, text.type), pa.scalar("", text.type))


def parquet_table(data: bytes) -> Table:
    import pyarrow.parquet as pq

    try:
        meta = pq.read_metadata(io.BytesIO(data))
        groups = [meta.row_group(index) for index in range(meta.num_row_groups)]
        chunks = [group.column(index) for group in groups for index in range(group.num_columns)]
        limits.check_cells(sum(chunk.num_values for chunk in chunks), meta.num_columns)
        limits.check_unpacked(sum(chunk.total_uncompressed_size for chunk in chunks), len(data))
        # One long text, stored once, can stand in millions of rows; so measure it before it is expanded.
        texts = [chunk.path_in_schema for chunk in chunks if chunk.physical_type == "BYTE_ARRAY"]
        table = pq.ParquetFile(io.BytesIO(data), read_dictionary=sorted(set(texts))).read(use_threads=False)
        limits.check_bytes(sum(_expanded_bytes(chunk) for column in table.columns for chunk in column.chunks))
        frame = table.to_pandas(use_threads=False)
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"its Parquet data are damaged ({error}). Write it again.") from error
    return frame_table(frame)


def _expanded_bytes(chunk: Any) -> int:
    if not pa.types.is_dictionary(chunk.type):
        return 0
    return int(pc.sum(pc.binary_length(chunk.dictionary).take(chunk.indices)).as_py() or 0)
