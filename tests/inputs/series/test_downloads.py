"""Layouts of utilities' and operators' downloads, with made-up values, through both clock changes."""

import json

import numpy as np
import pandas as pd
import pytest

from cosim.core.errors import InputError

CHANGES = {
    "America": ("2024-03-09", "2024-11-02"),
    "Europe": ("2024-03-30", "2024-10-26"),
    "Australia": ("2024-04-06", "2024-10-05"),
}
PVGIS_HEADER = "time,P,G(i),H_sun,T2m,WS10m,Int"

# The user's zone, the header, the rows of each hour, and options. The fields are those of `fields`.
DOWNLOADS = {
    "SCE": (
        "America/Los_Angeles",
        "Detailed Usage\nDate,Time Period Start,Time Period End,Delivered,Received",
        '"{s:%m/%d/%Y}\xa0","{s:%m/%d/%Y %I:%M%p}\xa0","{e:%m/%d/%Y %I:%M%p}\xa0","{more}","1"',
        {"unit": "kWh"},
    ),
    "Hydro-Quebec": (
        "America/Toronto",
        "Contrat;Date et heure;kWh bas;kWh Haut;Code de consommation;Température moyenne (°C)",
        "0312345678;{s:%Y-%m-%d %H:%M:%S};{less};1;R;-5",
        {},
    ),
    "ESB": (
        "Europe/Dublin",
        "MPRN,Read Value,Read Type,Read Date and End Time",
        "10300000000,{more},Active Import Interval (kW),{e:%d-%m-%Y %H:%M}\n"
        "10300000000,1,Active Export Interval (kW),{e:%d-%m-%Y %H:%M}",
        {},
    ),
    "Datadis": (
        "Europe/Madrid",
        "cups;fecha;hora;consumo_kWh;metodoObtencion;energiaVertida_kWh;energiaGenerada_kWh",
        "ES0031;{s:%Y/%m/%d};{number:02}:00;{more};Real;1;",
        {},
    ),
    "Elhub": (
        "Europe/Oslo",
        "Fra;Til;Målenavn;Volum;Enhet;Kvalitet",
        "{s};{e};KWH 60 Forbruk;{more};kWh;Målt\n{s};{e};KWH 60 Produksjon;1;kWh;Målt",
        {},
    ),
    "Origin": (
        "Australia/Sydney",
        "Usage Type,Amount Used,From (date/time),To (date/time)",
        "Consumption,{more},{s},{e}\nFeed In,1,{s},{e}",
        {"unit": "kWh"},
    ),
    "ERCOT load": (
        "America/Chicago",
        "Hour Ending,COAST,EAST",
        "{s:%m/%d/%Y} {ending:02}:00{dst},{v},5.5",
        {"column": "COAST", "unit": "kW"},
    ),
    "ISO-NE": (
        "America/New_York",
        "C,Day-Ahead Energy Market Hourly LMP Report\n"
        "H,Date,Hour Ending,Location ID,Locational Marginal Price,Energy Component\n"
        "H,Date,HE,String,Number,Number",
        "D,{s:%m/%d/%Y},{ending:02}{x},4000,{v},27.75",
        {},
    ),
    "SPP": (
        "America/Chicago",
        "Interval,GMTIntervalEnd,Settlement Location,LMP,MLC,MCC,MEC",
        "{e:%m/%d/%Y %H:%M:%S},{utc_end:%m/%d/%Y %H:%M:%S},HUB,{v},-0.12,0.00,24.63",
        {},
    ),
    "IESO": (
        "America/Toronto",
        "Date,Hour,HOEP,Hour 1 Predispatch,OR 30 Min",
        "{est:%Y-%m-%d},{est_ending},{v},3.5,0.1",
        {},
    ),
    "AEMO": (
        "Australia/Sydney",
        "REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE",
        "NSW1,{aest_end:%Y/%m/%d %H:%M:%S},7000.5,{v},TRADE",
        {"stamps": "end"},
    ),
    "ENTSO-E": (
        "Europe/Amsterdam",
        "MTU (CET/CEST),Area,Sequence,Day-ahead Price (EUR/MWh),Intraday Price (EUR/MWh)",
        "{s:%d/%m/%Y %H:%M:%S (%Z)} - {e:%d/%m/%Y %H:%M:%S (%Z)},BZN|NL,Without Sequence,{v},",
        {},
    ),
    "PVGIS": (
        "Europe/Rome",
        f"Latitude (decimal degrees):\t45.000\nRadiation database:\tPVGIS-SARAH2\n{PVGIS_HEADER}",
        "{utc:%Y%m%d:%H}10,{watts},100.5,20.5,3.5,1.5,0.0",
        {},
    ),
}


def fields(start, value):
    hour = pd.Timedelta(hours=1)
    end, est, repeated = start + hour, start.tz_convert("Etc/GMT+5"), (start - hour).hour == start.hour
    return {
        "s": start,
        "e": end,
        "utc": start.tz_convert("UTC"),
        "utc_end": end.tz_convert("UTC"),
        "est": est,
        "est_ending": est.hour + 1,
        "aest_end": end.tz_convert("Etc/GMT-10"),
        "ending": start.hour + 1,
        "number": (start - start.normalize()) // hour + 1,
        "x": "X" * repeated,
        "dst": " DST" * repeated,
        "v": value,
        "more": value + 1,
        "less": value - 1,
        "watts": value * 1000,
    }


@pytest.mark.parametrize("change", [0, 1])
@pytest.mark.parametrize("name", DOWNLOADS)
def test_each_hour_has_its_value(read, name, change):
    zone, header, rows, options = DOWNLOADS[name]
    first = pd.Timestamp(CHANGES[zone.split("/")[0]][change])
    starts = pd.date_range(first, first + pd.Timedelta(days=3), freq="h", tz=zone, inclusive="left")
    values = np.random.default_rng(1).integers(8, 200, len(starts)) / 4
    lines = [header, *(rows.format(**fields(*hour)) for hour in zip(starts, values, strict=True))]
    series = read(lines, zone=zone, **options)
    assert series.first_start.timestamp() == starts[0].timestamp()
    np.testing.assert_allclose(series.values, values[:, None])


def test_pvgis_json_and_a_download_without_power(read):
    hours = [{"time": f"20200601:{hour:02}10", "P": 500.0, "H_sun": 9.0, "Int": 0.0} for hour in range(24)]
    inputs = {"meteo_data": {"radiation_db": "PVGIS-SARAH2"}}
    series = read(json.dumps({"inputs": inputs, "outputs": {"hourly": hours}, "meta": {"inputs": {}}}))
    assert (series.first_start.isoformat(), series.total_kwh) == ("2020-06-01T00:00:00+00:00", 12)
    assert series.looks_like_generation
    with pytest.raises(InputError, match="no PV output"):
        read(["time,G(i),H_sun", "20200601:0010,0.0,0.0", "20200601:0110,0.0,0.0"])
