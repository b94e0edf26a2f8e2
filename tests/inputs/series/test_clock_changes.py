"""Zones, and the ways that files write the days on which the clocks change."""

import numpy as np
import pandas as pd
import pytest

from cosim.core.errors import InputError

ZONE = "America/New_York"
SPRING, AUTUMN = "2024-03-10", "2024-11-03"


def day_of(date, labels, header="date,time"):
    """Row n has the price 100 + n, so that the right order shows."""
    return [f"{header},price", *(f"{date},{label},{100 + n}" for n, label in enumerate(labels))]


def clocks(hours):
    return [f"{hour:02}:00" for hour in hours]


def assert_in_order(series, date, count):
    assert series.first_start == pd.Timestamp(date, tz=ZONE)
    np.testing.assert_array_equal(series.values[:, 0], 100 + np.arange(count))


@pytest.mark.parametrize(
    ("date", "header", "labels"),
    [
        (SPRING, "time", clocks([0, 1, *range(3, 24)])),
        (SPRING, "time", clocks([0, 1, 2, *range(4, 24)])),
        (SPRING, "time", clocks([0, 2, *range(3, 24)])),
        (SPRING, "hour ending", clocks([1, 2, *range(4, 25)])),
        (SPRING, "hour ending", clocks([1, *range(3, 25)])),
        (SPRING, "hour ending", [1, 2, *range(4, 25)]),
        (SPRING, "hour ending", [1, *range(3, 25)]),
        (SPRING, "hour", range(1, 24)),
        (SPRING, "settlement period", range(1, 47)),
        (AUTUMN, "time", clocks([0, 1, *range(1, 24)])),
        (AUTUMN, "time", ["00:00 EDT", "01:00 EDT", *(f"{c} EST" for c in clocks(range(1, 24)))]),
        (AUTUMN, "hour ending", clocks([1, 2, *range(2, 25)])),
        (AUTUMN, "hour ending", clocks([1, *range(1, 25)])),
        (AUTUMN, "hour ending", [1, 2, "02X", *range(3, 25)]),
        (AUTUMN, "hour ending", [1, 2, 25, *range(3, 25)]),
        (AUTUMN, "hour", range(1, 26)),
        (AUTUMN, "settlement period", range(1, 51)),
        (AUTUMN, "hour,interval", [f"{h},{q}" for h in [1, 2, *range(2, 25)] for q in range(1, 5)]),
    ],
)
def test_ways_of_writing_the_day(read, date, header, labels):
    assert_in_order(read(day_of(date, labels, f"date,{header}"), zone=ZONE), date, len(labels))


@pytest.mark.parametrize(("name", "first", "second"), [("DSTFlag", "N", "Y"), ("Time Zone", "EDT", "EST")])
def test_a_column_marks_the_second_pass_whatever_the_order(read, name, first, second):
    later = first if name == "DSTFlag" else second
    labels = [
        f"00:00,{first}",
        f"01:00,{first}",
        f"01:00,{second}",
        *(f"{c},{later}" for c in clocks(range(2, 24))),
    ]
    lines = day_of(AUTUMN, labels, f"date,time,{name}")
    lines[2], lines[3] = lines[3], lines[2]
    assert_in_order(read(lines, zone=ZONE), AUTUMN, 25)


def test_interleaved_and_mislabelled_repeats(read):
    labels = ["00:00", "00:30", "01:00", "01:30", "01:00", "01:30", "02:00", "02:30"]
    lines = day_of(AUTUMN, labels)
    lines[4], lines[5] = lines[5], lines[4]
    assert_in_order(read(lines, zone=ZONE), AUTUMN, 8)
    labels[4] = "02:00"
    series = read(day_of(AUTUMN, labels), zone=ZONE)
    assert_in_order(series, AUTUMN, 8)
    assert any("mislabelled" in note for note in series.notes)


@pytest.mark.parametrize("padding", ["", "0"])
def test_a_padded_skipped_hour_is_dropped(read, padding):
    lines = day_of(SPRING, clocks([0, 1, *range(3, 24)]))
    lines.insert(3, f"{SPRING},02:00,{padding}")
    assert_in_order(read(lines, zone=ZONE), SPRING, 23)


def test_a_repeated_hour_written_once_leaves_a_gap(read):
    series = read(day_of(AUTUMN, clocks(range(24))), zone=ZONE)
    assert [(gap.start.isoformat(), gap.intervals) for gap in series.gaps] == [
        ("2024-11-03T01:00:00-04:00", 1)
    ]


def test_values_in_the_skipped_hour_mean_standard_time(read):
    series = read(day_of(SPRING, clocks(range(24))), zone=ZONE)
    assert_in_order(series, SPRING, 24)
    assert "standard time all year (UTC-5)" in series.cautions[0]


def test_a_repeated_hour_in_a_zone_without_one_is_refused(read):
    with pytest.raises(InputError, match=r"row 3 and row 4 give different values.*--zone"):
        read(day_of(AUTUMN, clocks([0, 1, *range(1, 24)])), zone="UTC-5")


def test_counted_rows_ignore_the_clocks(read):
    series = read(["price", *map(str, range(100, 125))], zone=ZONE, start=AUTUMN, step_minutes=60)
    assert_in_order(series, AUTUMN, 25)


def test_daily_energy_keeps_to_local_days(read):
    series = read(["date,kWh", "2024-03-09,24", "2024-03-10,46", "2024-03-11,12"], zone=ZONE)
    np.testing.assert_allclose(series.values[:, 0], [1] * 24 + [2] * 23 + [0.5] * 24)


@pytest.mark.parametrize(
    ("top", "options", "first_start"),
    [
        ("time", {"zone": "UTC+5:30"}, "2024-07-01T00:00:00+05:30"),
        ("time", {"default_zone": ZONE}, "2024-07-01T00:00:00-04:00"),
        ("time_utc", {"zone": ZONE}, "2024-06-30T20:00:00-04:00"),
        ("MTU (CET/CEST)", {"zone": "Europe/London"}, "2024-06-30T23:00:00+01:00"),
        ("datetime_ept", {}, "2024-07-01T00:00:00-04:00"),
        ("Time zone:,Asia/Tokyo\ntime", {"default_zone": ZONE}, "2024-07-01T00:00:00+09:00"),
        ("All hours are Eastern Standard Time (EST)\ntime", {}, "2024-07-01T00:00:00-05:00"),
    ],
)
def test_where_the_zone_comes_from(read, top, options, first_start):
    lines = [f"{top},kW", "2024-07-01 00:00,1", "2024-07-01 01:00,2"]
    assert read(lines, **{"default_zone": None} | options).first_start.isoformat() == first_start


def test_no_zone_is_asked_for_and_the_scenarios_is_noted(read):
    lines = day_of("2024-07-01", clocks(range(3)))
    with pytest.raises(InputError, match=r"zone = .*--zone"):
        read(lines, default_zone=None)
    assert any("scenario's" in note for note in read(lines, default_zone=ZONE).notes)
