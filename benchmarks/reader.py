"""Time the series reader on ten years of 15-minute data, and on ten times as many rows.

    python benchmarks/reader.py

The yardstick is pandas' `read_csv` and `to_datetime` on the same file, told its separator and date format.
"""

import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from cosim.inputs.series import SeriesSettings, read_series

ZONE = "America/New_York"
ROWS_A_YEAR = 35_064
# Separator, decimal mark and date format.
LAYOUTS = {"ISO": (",", ".", "%Y-%m-%d %H:%M"), "German": (";", ",", "%d.%m.%Y %H:%M")}


def write(path: Path, years: int, separator: str, decimal: str, spelling: str) -> float:
    """Write a meter file on the local clock, and return its total in kWh."""
    wall = pd.date_range(f"{2035 - years}", periods=years * ROWS_A_YEAR, freq="15min", tz=ZONE).tz_localize(
        None
    )
    watt_hours = np.random.default_rng(1).integers(0, 2000, len(wall))
    # Formatting each distinct day, time and value once is far quicker than formatting each row.
    day_codes, days = pd.factorize(wall.normalize())
    dates = days.strftime(spelling.split()[0]).to_numpy()[day_codes]
    clocks = np.array([f" {minute // 60:02}:{minute % 60:02}" for minute in range(1440)], dtype=object)
    values = np.array([f"{separator}{n // 1000}{decimal}{n % 1000:03}" for n in range(2000)], dtype=object)
    rows = dates + clocks[wall.hour * 60 + wall.minute] + values[watt_hours]
    path.write_text("\n".join([f"time{separator}kWh", *rows, ""]))
    return float(watt_hours.sum() / 1000)


def with_pandas(path: Path, separator: str, decimal: str, spelling: str) -> float:
    frame = pd.read_csv(path, sep=separator, decimal=decimal)
    pd.to_datetime(frame["time"], format=spelling)
    return float(frame["kWh"].sum())


def with_cosim(path: Path) -> float:
    return read_series(SeriesSettings(file=path, zone=ZONE)).total_kwh or 0.0


def best_seconds(read: Callable[[], float], total_kwh: float, repeats: int) -> float:
    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        found_kwh = read()
        seconds.append(time.perf_counter() - began)
        np.testing.assert_allclose(found_kwh, total_kwh)
    return min(seconds)


def main() -> None:
    print(f"{'layout':8}{'rows':>11}{'cosim s':>9}{'pandas s':>10}{'ratio':>7}{'growth':>8}")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "meter.csv"
        for name, layout in LAYOUTS.items():
            first = 0.0
            for years, repeats in ((10, 3), (100, 1)):
                total_kwh = write(path, years, *layout)
                ours = best_seconds(partial(with_cosim, path), total_kwh, repeats)
                plain = best_seconds(partial(with_pandas, path, *layout), total_kwh, repeats)
                first = first or ours
                rows = years * ROWS_A_YEAR
                print(f"{name:8}{rows:11,}{ours:9.2f}{plain:10.2f}{ours / plain:7.2f}{ours / first:8.1f}")


if __name__ == "__main__":
    main()
