"""Real downloads, against answers computed independently with pandas."""

import json

import numpy as np
import pandas as pd
import pytest

from cosim.inputs.series import SeriesSettings, read_series

WHICH = {
    "caiso_oasis_prc_lmp_dam.csv": {"NODE": "NP15SLAK_5_N001"},
    "ercot_dam_hub_zone_spp.xlsx": {"Settlement Point": "HB_HOUSTON"},
}


def test_samples(reference_data):
    files = json.loads((reference_data / "samples/expected.json").read_text())["files"]
    cases = [case for case in files if case["expected"].keys() & {"total_kwh", "mean_price"}]
    assert len(cases) >= 16
    for case in cases:
        path, expected = reference_data / "samples" / case["file"], case["expected"]
        settings = SeriesSettings(file=path, zone=expected["time_zone"], where=WHICH.get(path.name, {}))
        series = read_series(settings)
        found = {
            "intervals": series.intervals,
            "step_minutes": series.step_minutes,
            "first_interval_start": series.first_start.isoformat(),
            "last_interval_start": series.start_of(len(series.values) - 1).isoformat(),
            "peak_interval_start": series.start_of(int(np.nanargmax(series.values))).isoformat(),
            "total_kwh": series.total_kwh,
            "export_kwh": series.export_kwh,
            "mean_price": series.mean_price,
            "unit": series.unit,
        }
        for key in found.keys() & expected.keys():
            assert found[key] == pytest.approx(expected[key], abs=1e-4), (path.name, key)
        hours = series.step_minutes / 60 if series.quantity == "power" else 1
        for time, value in expected.get("values_around_clock_change", {}).items():
            index = (
                int(pd.Timestamp(time).timestamp() - series.first_start.timestamp()) // series.step_seconds
            )
            assert series.values[index, 0] * hours == pytest.approx(value), (path.name, time)
        if path.suffix != ".xlsx":
            again = read_series(SeriesSettings(file=path, **series.options))
            np.testing.assert_array_equal(again.values, series.values)


@pytest.mark.parametrize(
    ("name", "column", "options"),
    [
        ("prices/pjm_system_2024_da_rt.csv", "system_energy_price_rt", {}),
        ("prices/pjm_aldene_2025_2026_da_rt.csv", "total_lmp_da", {}),
        ("prices/pjm_ohio_hub_2025_summer_da_rt.csv", "total_lmp_rt", {}),
        ("prices/pjm_regulation_2021_2022.csv", "mcp", {}),
        ("prices/pjm_regulation_2021_2022.csv", "total_lmp_rt", {}),
        ("prices/pjm_regd_2020-07-22_2s.csv", "regd", {"unit": "kW", "start": "2020-07-22"}),
        ("prices/pjm_rega_2017-08_evenings_2s.csv", "rega_2017_08_01", {"unit": "kW", "start": "2017-08-01"}),
        ("loads/homes_fontana_hourly.csv", "home_09", {"unit": "kWh", "year": 2016}),
        ("loads/home_smartstar_b_2014_30min.csv.gz", "use [kW]", {}),
        ("loads/commercial_bdg2_2017_hourly.csv", "Rat_education_Lee", {"unit": "kWh"}),
        ("loads/wind_railsplitter_2017_2018_hourly.csv", "MWh", {}),
    ],
)
def test_tables_lose_no_value(reference_data, name, column, options):
    path = reference_data / "data" / name
    values = read_series(SeriesSettings(file=path, column=column, zone="America/New_York", **options)).values
    expected = pd.read_csv(path)[column].dropna() * (1000 if column == "MWh" else 1)
    np.testing.assert_allclose(values[~np.isnan(values)], expected)
