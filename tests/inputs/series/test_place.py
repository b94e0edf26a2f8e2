"""Resampling, gaps and the mapping of years."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

from cosim.core.calendar import Calendar
from cosim.core.errors import CosimWarning, InputError
from cosim.inputs.series import SeriesSettings, on_calendar, read_series

ZONE = "America/New_York"


def placed(values, calendar, keep_weekdays=True, unit="kW", **options):
    settings = SeriesSettings(file=values, unit=unit, **options)
    return on_calendar(read_series(settings), settings, calendar, keep_weekdays)[:, 0]


def hours(start, end, zone=ZONE):
    return pd.date_range(start, end, freq="h", tz=zone, inclusive="left")


def local_times(calendar):
    return calendar.times(0, calendar.steps).tz_convert(calendar.zone)


@pytest.mark.parametrize(("file_minutes", "step_minutes"), [(15, 10), (60, 4), (5, 60), (10, 15), (30, 30)])
def test_resampling_is_the_mean_over_each_step(file_minutes, step_minutes):
    times = pd.date_range("2024-03-09", "2024-03-12", freq=f"{file_minutes}min", tz=ZONE, inclusive="left")
    kw = np.random.default_rng(0).uniform(-3, 9, len(times))
    result = placed(pd.Series(kw, times), Calendar(dt.date(2024, 3, 9), 3, step_minutes))
    by_minute = np.repeat(kw, file_minutes)
    np.testing.assert_allclose(result, by_minute.reshape(-1, step_minutes).mean(axis=1), atol=1e-10)


def test_prices_come_per_mwh_and_the_lookahead_ends_with_the_data():
    prices = pd.Series(12.5, hours("2024-01-01", "2024-01-02 06:00"))
    result = placed(prices, Calendar(dt.date(2024, 1, 1), 1, 60, lookahead_steps=24), unit="cents/kWh")
    np.testing.assert_allclose(result, [125] * 30)


def test_a_file_that_does_not_cover_the_run_says_what_would():
    message = r"2023-05-01 06:00.*2024-01-01 00:00.*time.start = 2023-05-02 and time.days = 8.*map_year"
    may = pd.Series(1.0, hours("2023-05-01 06:00", "2023-05-10"))
    with pytest.raises(InputError, match=message):
        placed(may, Calendar(dt.date(2024, 1, 1), 2))
    assert len(placed(may, Calendar(dt.date(2023, 5, 2), 8, 60))) == 192
    with pytest.raises(InputError, match="no day of the same season as 2024-01-01"):
        placed(may, Calendar(dt.date(2024, 1, 1), 2), map_year=True)


def ramp_without(first, count):
    times = hours("2024-01-01", "2024-01-22")
    return pd.Series(np.arange(len(times), dtype=float), times).drop(times[first : first + count])


def test_a_short_gap_is_interpolated_and_counted():
    with pytest.warns(CosimWarning, match="filled 1 missing interval by"):
        result = placed(ramp_without(5, 1), Calendar(dt.date(2024, 1, 1), 1, 60))
    np.testing.assert_array_equal(result, np.arange(24))


@pytest.mark.parametrize(
    ("fill", "expected"), [("linear", [170, 171, 172]), ("weekly", [2, 3, 4]), ("zero", [0, 0, 0])]
)
def test_a_long_gap_needs_a_fill(fill, expected):
    calendar = Calendar(dt.date(2024, 1, 8), 1, 60)
    with pytest.raises(InputError, match=r"from 2024-01-08 02:00.* to 2024-01-08 05:00.*fill = "):
        placed(ramp_without(170, 3), calendar)
    with pytest.warns(CosimWarning, match="filled 3 missing intervals"):
        assert placed(ramp_without(170, 3), calendar, fill=fill)[2:5].tolist() == expected


def test_a_long_gap_after_the_run_only_cuts_the_lookahead():
    assert len(placed(ramp_without(30, 3), Calendar(dt.date(2024, 1, 1), 1, 60, lookahead_steps=24))) == 30


@pytest.mark.parametrize("zone", [ZONE, "Europe/London"])
@pytest.mark.parametrize(("first", "end"), [("2021-01-01", "2022-01-01"), ("2019-08-01", "2020-08-01")])
def test_a_mapped_load_keeps_weekday_clock_and_season(zone, first, end):
    times = hours(first, end, zone)
    coded = pd.Series(times.dayofyear * 1000.0 + times.dayofweek * 100 + times.hour, times)
    calendar = Calendar(dt.date(2024, 1, 1), 366, 60)
    result, local = placed(coded, calendar, map_year=True), local_times(calendar)
    np.testing.assert_array_equal(result % 1000 // 100, local.dayofweek)
    # Only the hour that the file's own year skipped has to come from the next.
    assert np.count_nonzero(result % 100 != local.hour) <= 1
    assert np.abs((result // 1000 - local.dayofyear + 183) % 366 - 183).max() <= 8


def test_mapped_generation_keeps_the_date_and_the_sun():
    times = hours("2023-01-01", "2024-01-01", "Etc/GMT+5")
    coded = pd.Series(times.month * 10_000.0 + times.day * 100 + times.hour, times)
    calendar = Calendar(dt.date(2024, 1, 1), 366, 60)
    standard = local_times(calendar).tz_convert("Etc/GMT+5")
    day = np.where((standard.month == 2) & (standard.day == 29), 28, standard.day)
    result = placed(coded, calendar, keep_weekdays=False, map_year=True)
    np.testing.assert_array_equal(result, standard.month * 10_000 + day * 100 + standard.hour)


def test_mapping_leaves_covered_days_alone():
    ramp = ramp_without(0, 0)
    result = placed(ramp, Calendar(dt.date(2024, 1, 1), 24, 60), map_year=True)
    np.testing.assert_array_equal(result, [*ramp, *ramp[14 * 24 : 17 * 24]])


def test_a_run_warns_of_what_was_only_likely():
    with pytest.warns(CosimWarning, match="says kWh, but was read in W"):
        placed(ramp_without(0, 0).rename("kWh"), Calendar(dt.date(2024, 1, 1), 1), unit="W")
