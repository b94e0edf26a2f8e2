"""Encodings, separators, preambles, and the spelling of dates and numbers."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cosim.core.errors import InputError
from cosim.inputs.series import SeriesSettings, read_series

TIMES = pd.date_range("2024-01-13", periods=48, freq="h")
KW = np.round(900 + 700 * np.sin(np.arange(48)), 2)
ROWS = [f"{time},{kw}" for time, kw in zip(TIMES, KW, strict=True)]
PLAIN = "\n".join(["time,load_kw", *ROWS, ""])


def assert_plain(series):
    assert series.first_start == dt.datetime(2024, 1, 13, tzinfo=dt.UTC)
    assert series.step_minutes == 60
    np.testing.assert_allclose(series.values[:, 0], KW)


SAVED = {
    "bom": PLAIN.encode("utf-8-sig"),
    "utf-16 with tabs": PLAIN.replace(",", "\t").encode("utf-16"),
    "code page": ("Zähler: Müller\n" + PLAIN).encode("cp1252"),
    "old mac": PLAIN.replace("\n", "\r"),
    "pipes": PLAIN.replace(",", " | "),
    "spaces": PLAIN.replace(",", "   "),
    "sep line": "sep=;\n" + PLAIN.replace(",", ";").replace(".", ","),
    "quoted": ['"' + line.replace(",", '", "') + '"' for line in PLAIN.splitlines()],
    "blank rows": PLAIN.replace("\n", "\n,\n  \n"),
    "preamble": 'Name,"Doe, J"\nPipe,5" wide\nExported,2024-02-01 10:00\nTotal,55.5\n\n' + PLAIN,
    "comments": "# meter 7\n# exported 2024-02-01\n" + PLAIN,
    "footer": PLAIN + "Total,43200.5\n,43200.5\n\n(c) 2024 The Utility\n",
    "header again": ["time,load_kw", *ROWS[:24], "Subtotal,5", "time,load_kw", *ROWS[24:]],
    "units row": ["time,load", ",kW", *ROWS],
    "units row with format": ["time,load", "[yyyy-mm-dd],[kW]", *ROWS],
    "group names": ["When,Site", "time,load_kw", *ROWS],
    "unit in title": ["Site load (kW)", "time,value", *ROWS],
    "unit beside its key": ["Unit:,kW", "Meter:,7", "time,value", *ROWS],
    "unit in cells": ["time,value", *(f"{row} kW" for row in ROWS)],
    "row numbers": [",time,load_kw", *(f"{n},{row}" for n, row in enumerate(ROWS))],
    "line break in a cell": ["time,load_kw,note", ROWS[0] + ',"two\nlines, here"', *ROWS[1:]],
    "newest first": ["time,load_kw", *ROWS[::-1]],
    "overlapping downloads": ["time,load_kw", *ROWS[:30], *ROWS[20:]],
    "each line in one cell": [f'"{line}"' for line in PLAIN.splitlines()],
    "date beside its first hour": [
        "date,time,kW",
        *(f"{'' if t.hour else t.date()},{t:%H:%M},{kw}" for t, kw in zip(TIMES, KW, strict=True)),
    ],
    "a column a day": [
        "Load (kW)",
        "Hour,2024-01-13,2024-01-14",
        *(f"{h}:00,{KW[h]},{KW[h + 24]}" for h in range(24)),
    ],
    "code fence": "```csv\n" + PLAIN + "```\n",
}


@pytest.mark.parametrize("name", SAVED)
def test_ways_of_saving(read, name):
    assert_plain(read(SAVED[name]))


def test_no_header_needs_only_the_unit(read):
    assert_plain(read(ROWS, unit="kW"))
    assert_plain(read([f"{row},1.5" for row in ROWS], unit="kW", column=2))
    with pytest.raises(InputError, match=r"data.csv: .*unit = .*--unit"):
        read(ROWS)


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%dT%H:%M:%S.000Z",
        "%Y-%m-%d %H:%M:%S+0000",
        "%Y-%m-%d %H:%M UTC",
        "%Y/%m/%d %H",
        "%Y-%m-%d %H:%M IST",
        "%Y-%m-%d %H:%M Africa/Abidjan",
        "%a %b %d %Y %H:%M:%S GMT+0000 (Greenwich Mean Time)",
        "%d-%b-%y %I.%M.%S.000000 %p",
        "%d.%m.%Y %H.%M",
        "%d.%m.%y %H:%M Uhr",
        "%m/%d/%y %I:%M %p",
        "%d-%m-%Y %Hh%M",
        "%d-%b-%y %H:%M",
        "%d%b%Y:%H:%M:%S",
        "%a, %d %b %Y %H:%M:%S GMT",
        "%A, %B %d, %Y %I %p",
        "%H:%M %d/%m/%Y",
        "%d janv. %Y %H:%M",
        "%Y年%m月%d日 %H:%M",
        "%Y%m%d%H%M",
        "%Y%m%d%H",
        "%Y%m%dT%H%M%SZ",
        "%Y%m%d:%H%M",
        "%Y-%m-%d %H:00 to %Y-%m-%d %H:59",
        "%Y-%m-%d %H:00-%H:59",
        "%d.%m.%Y %H:00 - %H:59",
    ],
)
def test_date_spellings(read, spelling):
    assert_plain(
        read(["time;kW", *(f"{t.strftime(spelling)};{kw}" for t, kw in zip(TIMES, KW, strict=True))])
    )


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("timestamp", lambda t: t.value // 10**9),
        ("time", lambda t: t.value // 10**6),
        ("date", lambda t: f"{t.value / 86400e9 + 25569:.6f}"),
        ("date,time", lambda t: f"{t.value // 86400_000_000_000 + 25569},{t.hour / 24:.8f}"),
        ("date,time", lambda t: f"{t:%Y%m%d},{t.hour * 100}"),
        ("date,time", lambda t: f"{t:%Y-%m-%d} 00:00:00,{t:%H:%M}"),
        ("date,time", lambda t: f"{t:%Y-%m-%d},{t.hour}"),
        ("date,time", lambda t: f"{t:%Y-%m-%d},{t:%H:%M}-{(t.hour + 1) % 24:02}:00"),
        ("date,hours", lambda t: f"{t:%d-%m-%Y},{t:%H}\xa0-\xa0{(t.hour + 1) % 24:02}"),
        ("date,end time", lambda t: f"{t:%Y-%m-%d},{(t.hour + 1) % 24:02}:00"),
        ("date,time", lambda t: f"{t:%Y-%m-%d},{t.hour + 1:02}:00"),
        ("period end", lambda t: f"{t:%Y-%m-%d %H}:59:59"),
        ("date,hour", lambda t: f"{t:%Y-%m-%d},{t.hour + 1}"),
        ("date,HE", lambda t: f"{t:%Y-%m-%d},HE{t.hour + 1:02}"),
        ("date,hour", lambda t: f"{t:%Y-%m-%d},{t.hour}"),
        ("Year,Month,Day,Hour,Minute", lambda t: f"{t.year},{t:%b},{t.day},{t.hour},0"),
        ("Jahr,Monat,Tag,Stunde", lambda t: f"{t.year},{t.month},{t.day},{t.hour + 1}"),
        ("date,time,AM/PM", lambda t: f"{t:%Y-%m-%d,%I:%M,%p}"),
        ("UsageDate,UsageHour", lambda t: f"{t:%Y-%m-%d},{t.hour + 1}"),
        ("Date (HE)", lambda t: f"{t:%m/%d/%Y} {t.hour + 1:02}"),
        ("year,day of year,hour", lambda t: f"{t.year},{t.dayofyear},{t.hour}"),
        ("time,local_time", lambda t: f"{t + pd.Timedelta(hours=5)},{t}"),
        ("Interval,GMTIntervalEnd", lambda t: f"{t - pd.Timedelta(hours=5)},{t + pd.Timedelta(hours=1)}"),
        ("interval,interval end", lambda t: f"{t + pd.Timedelta(hours=1)},{t + pd.Timedelta(hours=1)}"),
        ("updated,start", lambda t: f"{t + pd.Timedelta(hours=30)},{t}"),
        ("end,start", lambda t: f"{t + pd.Timedelta(hours=1)},{t}"),
    ],
)
def test_times_in_numbers_and_several_columns(read, header, cells):
    assert_plain(read([f"{header},kW", *(f"{cells(t)},{kw}" for t, kw in zip(TIMES, KW, strict=True))]))


@pytest.mark.parametrize("clocks", [["08.00", "08.15", "08.30", "08.45"], ["8", "8.25", "8.5", "8.75"]])
def test_times_of_day_with_a_point(read, clocks):
    series = read(["date,time,kW", *(f"2024-01-13,{clock},1.5" for clock in clocks)])
    assert (series.first_start.hour, series.step_minutes, series.intervals) == (8, 15, 4)


@pytest.mark.parametrize("suffix", ["CT", "America/Chicago"])
def test_a_zone_after_each_time(read, suffix):
    series = read(["time,kW", *(f"{t} {suffix},1.5" for t in TIMES)])
    assert series.first_start.isoformat() == "2024-01-13T00:00:00-06:00"


def test_an_unknown_spelling_of_times_is_quoted(read):
    with pytest.raises(InputError, match="row 2 has 'week 2, day 6, 00h' in 'time'"):
        read(["time;kW", *(f"week 2, day 6, {t:%H}h;1.5" for t in TIMES)])


def test_day_or_month_first(read):
    day = ["time,kW", *(f"01/02/2024 {hour}:00,1.5" for hour in range(24))]
    with pytest.raises(InputError, match=r"--date-order dmy\) for 2024-02-01 or .* for 2024-01-02"):
        read(day)
    assert read(day, date_order="mdy").first_start.day == 2
    two = read(day + [f"02/02/2024 {hour}:00,1.5" for hour in range(24)])
    assert (two.first_start.month, two.options["date_order"]) == (2, "dmy")
    assert "consecutive" in two.cautions[0]
    with pytest.raises(InputError, match=r"row 3 has '13/02/2024 0:00'.*month first"):
        read([*day[:2], "13/02/2024 0:00,1"], date_order="mdy")


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1.234,5", "2,25", "-3"], [1234.5, 2.25, -3]),
        (["1,234.5", ".25", "+3"], [1234.5, 0.25, 3]),
        (["1\xa0234,5", "1 000", "0,125"], [1234.5, 1000, 0.125]),
        (["1'234.5", "1e3", "2.5E-1"], [1234.5, 1000, 0.25]),
        (["$12.50", "($3.00)", "-$1.00"], [12.5, -3, -1]),
        (["12,5 €", "\u22123,0", "4,5-"], [12.5, -3, -4.5]),
        (["1.5", "#N/A", "2"], [1.5, np.nan, 2]),
        (["1.5", "-9999", "2"], [1.5, np.nan, 2]),
    ],
)
def test_number_spellings(read, cells, expected):
    series = read(["time;price", *(f"{t};{cell}" for t, cell in zip(TIMES, cells, strict=False))])
    np.testing.assert_array_equal(series.values[:, 0], expected)


@pytest.mark.parametrize("mark", ".,")
def test_a_mark_that_may_be_decimal_or_thousands_is_asked_about(read, mark):
    lines = ["time;W", f"{TIMES[0]};1{mark}234", f"{TIMES[1]};987"]
    with pytest.raises(InputError, match=r"row 2 .*--decimal"):
        read(lines)
    assert read(lines, decimal=mark).values[0, 0] == pytest.approx(0.001234)
    assert read(lines, decimal=",."[mark == ","]).values[0, 0] == pytest.approx(1.234)


@pytest.mark.parametrize("row", [0, 5, 47])
@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ("{time},about 5", "'about 5'"),
        ("{time},inf", "'inf'"),
        ("{time},1,5", "more cells"),
        ("2024-13-45 00:00,1.5", "'2024-13-45 00:00'"),
        ("2024-01-1x 00:00,1.5", "'2024-01-1x 00:00'"),
        ("2024-01-13 27:00,1.5", "'2024-01-13 27:00'"),
    ],
)
def test_a_bad_row_is_named_wherever_it_stands(read, row, bad, message):
    rows = [*ROWS[:row], bad.format(time=TIMES[row]), *ROWS[row + 1 :]]
    with pytest.raises(InputError, match=f"row {row + 2} has {message}"):
        read(["time,kW", *rows])


def test_files_without_dates(read):
    values = ["kW", *map(str, KW)]
    with pytest.raises(InputError, match=r"--start .*--step-minutes"):
        read(values)
    assert_plain(read(values, start="2024-01-13", step_minutes=60))
    assert_plain(read([v.replace(".", ",") for v in values], start=dt.date(2024, 1, 13), step_minutes=60))
    assert_plain(read(["hour,kW", *(f"{n + 1},{kw}" for n, kw in enumerate(KW))], start="2024-01-13"))
    assert_plain(read(["time,kW", *(row[11:] for row in ROWS)], start="2024-01-13"))
    seconds = read(["second_of_day,kW", "0,1.5", "2,2.5", "4,0.5"], start="2024-01-13")
    assert (seconds.step_seconds, seconds.intervals) == (2, 3)
    with pytest.raises(InputError, match="dates of its own"):
        read(PLAIN, start="2024-01-13")


@given(
    seed=st.integers(0, 2**32 - 1),
    zone=st.sampled_from(["America/Chicago", "Europe/London", "Australia/Sydney", "Asia/Kolkata"]),
    first=st.sampled_from(
        ["2023-03-10", "2023-03-24", "2023-03-31", "2023-09-29", "2023-10-27", "2023-11-03"]
    ),
    minutes=st.sampled_from([15, 30, 60]),
    spelling=st.sampled_from(["%Y-%m-%d %H:%M", "%d.%m.%Y{}%H:%M", "%m/%d/%Y %I:%M %p", "%Y-%m-%dT%H:%M%z"]),
    marks=st.sampled_from([",.", ";,", ";.", "\t,", "\t.", "|,"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    unit=st.sampled_from(["W", "kW", "MW", "Wh", "kWh", "MWh"]),
    ends=st.booleans(),
    backwards=st.booleans(),
    preamble=st.booleans(),
)
def test_round_trip(
    tmp_path_factory, seed, zone, first, minutes, spelling, marks, encoding, unit, ends, backwards, preamble
):
    starts = pd.date_range(first, periods=4 * 1440 // minutes, freq=f"{minutes}min", tz=zone)
    kw = np.random.default_rng(seed).uniform(-2, 9, len(starts))
    written = kw * {"k": 1, "M": 1e-3, "W": 1e3}[unit[0]] * (minutes / 60 if unit[-1] == "h" else 1)
    separator, decimal = marks
    stamps = (starts + pd.Timedelta(minutes=minutes * ends)).strftime(spelling.format(separator))
    rows = [
        f"{t}{separator}{repr(v).replace('.', decimal)}"
        for t, v in zip(stamps, written.tolist(), strict=True)
    ]
    header = ["Date"] * ("{}" in spelling) + ["End" if ends else "Start", f"Zähler ({unit})"]
    lines = ["Kunde: Müller", ""] * preamble + [separator.join(header), *(rows[::-1] if backwards else rows)]
    path = tmp_path_factory.mktemp("trip") / "meter.txt"
    path.write_bytes("\r\n".join(lines).encode(encoding))

    series = read_series(SeriesSettings(file=path, zone=zone))
    again = read_series(SeriesSettings(file=path, **series.options))
    for each in (series, again):
        assert (each.first_start.timestamp(), each.step_minutes) == (starts[0].timestamp(), minutes)
        np.testing.assert_allclose(each.values[:, 0], kw, rtol=1e-12)


def test_damaged_text_is_read_or_refused_but_never_crashes(read):
    random = np.random.default_rng(1)
    header = "Unit,kWh\nDate,Hour,Meter,Type,Value\n"
    rows = (f"01/13/2024,{h},7,{kind},{h % 5}.25" for h in range(1, 25) for kind in ("Import", "Export"))
    texts = [PLAIN[:400].encode(), (header + "\n".join(rows)).encode()]
    refused = 0
    for trial in range(150):
        data = bytearray(texts[trial % 2])
        for _ in range(random.integers(1, 4)):
            at = random.integers(len(data))
            data[at : at + random.integers(4)] = bytes(
                random.choice(list(b'09,;."-:\n e\x00\xff'), 2).tolist()
            )
        try:
            assert read(bytes(data)).intervals > 0
        except InputError:
            refused += 1
    assert 0 < refused < 150
