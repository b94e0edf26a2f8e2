"""Values that were logged whenever they changed. The answers are integrals worked by hand."""

import numpy as np
import pandas as pd
import pytest

from cosim.core.errors import InputError

SECONDS = np.sort([0, 3600, 7200, *np.random.default_rng(0).uniform(0, 7200, 400)])


def history(values, names=("sensor.house",)):
    times = pd.Timestamp("2024-01-13") + pd.to_timedelta(SECONDS, "s")
    rows = enumerate(zip(values, times, strict=True))
    lines = (f"{names[n % len(names)]},{value},{time:%Y-%m-%dT%H:%M:%S.%f}Z" for n, (value, time) in rows)
    return ["entity_id,state,last_changed", *lines]


def test_power_holds_until_the_next_reading(read):
    lines = history(np.where(SECONDS < 3600, 1000, 3000))
    series = read(lines, unit="W")
    np.testing.assert_allclose(series.values[:, 0], [1] * 4 + [3] * 4)
    assert "keep to no step" in series.cautions[0]
    hourly = read(lines, unit="W", step_minutes=60)
    assert (hourly.values[:, 0].tolist(), hourly.cautions) == ([1, 3], ())


def test_a_register_keeps_its_energy_through_unavailable_readings(read):
    readings = [f"{500 + second / 1800:.6f}" for second in SECONDS]
    readings[50:60] = ["unavailable"] * 10
    series = read(history(readings), unit="kWh")
    assert series.total_kwh == pytest.approx(4)
    np.testing.assert_allclose(series.values[:, 0], 2, rtol=2e-3)


def test_energies_without_spans_and_mixed_sensors_are_refused(read):
    with pytest.raises(InputError, match="span of each energy"):
        read(history(np.sin(SECONDS) + 1), unit="kWh")
    lines = history(SECONDS.round(), ("sensor.house", "sensor.car"))
    with pytest.raises(InputError, match="told apart by 'entity_id'"):
        read([lines[0], *lines[1::21]], unit="W")


def test_an_extra_dispatch_counts_for_the_time_that_it_lasted(read):
    ends = pd.date_range("2024-01-13 00:05", periods=24, freq="5min")
    series = read(["interval end,price", *(f"{end},20" for end in ends), "2024-01-13 00:06:15,100"])
    np.testing.assert_allclose(series.values[:, 0], [20, 40] + [20] * 22)
