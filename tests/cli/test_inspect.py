import json
from pathlib import Path

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest

import cosim
from cosim.cli.inspection import sparkline

WHICH = {
    "caiso_oasis_prc_lmp_dam.csv": ["--where", "NODE=NP15SLAK_5_N001"],
    "ercot_dam_hub_zone_spp.xlsx": ["--where", "Settlement Point=HB_HOUSTON"],
}


def facts_of(command, *arguments):
    status, output, errors = command("inspect", *arguments, "--json")
    assert status == 0, errors
    return json.loads(output)


@pytest.mark.slow
def test_every_sample_gives_its_answer(command, reference_data):
    """Computed independently with pandas and pandapower; to 1e-4."""
    cases = json.loads((reference_data / "samples/expected.json").read_text())["files"]
    assert len(cases) > 20
    for case in cases:
        path, expected = reference_data / "samples" / case["file"], case["expected"]
        zone = ["--zone", expected["time_zone"]] if "time_zone" in expected else []
        facts = facts_of(command, path, *zone, *WHICH.get(path.name, []))
        expected = expected | {"first_start": expected.get("first_interval_start")}
        compared = {"intervals", "step_minutes", "first_start", "total_kwh", "total_kwh_per_m2", "mean_price"}
        compared = (compared | {"buses", "min_voltage_pu"}) & expected.keys() & facts.keys()
        assert compared, path.name
        for key in compared:
            assert facts[key] == pytest.approx(expected[key], abs=1e-4), (path.name, key)


def test_the_suggested_lines_run_and_give_the_same_total(command):
    rows = [f"{day:02}.03.2024;{hour}:00;0,5" for day in (29, 30) for hour in range(24)]
    Path("my meter.csv").write_text("\n".join(["Datum;Zeit;kWh", *rows]))
    status, _, errors = command("inspect", "my meter.csv")
    assert status == 2
    assert "--zone" in errors
    status, output, _ = command("inspect", "my meter.csv", "--zone", "Europe/Berlin")
    assert status == 0
    Path("home.toml").write_text(output.partition("saved in this folder:")[2])
    assert cosim.run("home.toml").summary["demand_kwh"] == 24


def test_the_lines_for_generation_on_a_half_hour_clock_run(command, hourly_file):
    file = hourly_file("roof.csv", start="2024-01-01T00:00+05:30", freq="15min", pv_kw=[2.0] * 96)
    Path("roof.toml").write_text(facts_of(command, file)["scenario"])
    summary = cosim.run("roof.toml").summary
    assert (summary["steps"], summary["export_kwh"]) == pytest.approx((96, 48))


def test_a_choice_that_is_only_likely_is_a_warning(command, hourly_file):
    facts = facts_of(command, hourly_file("a.csv", start="2024-01-01T01:00-05:00", kw=[1.5] * 24))
    assert "ends of their intervals" in facts["warnings"][0]


def test_prices_gaps_and_many_meters(command, hourly_file):
    facts = facts_of(command, hourly_file("p.csv", price=[30, 40, None, None, 50]))
    assert (facts["mean_price"], facts["intervals"], facts["gaps"], facts["missing_intervals"]) == (
        40,
        3,
        1,
        2,
    )
    facts = facts_of(command, hourly_file("m.csv", a=[1, 2], b=[3, 4]), "--all-meters", "--unit", "kW")
    assert (facts["total_kwh"], facts["peak_kw"]) == (10, 6)
    assert 'at = "households"' in facts["scenario"]


@pytest.mark.slow
def test_a_network_is_solved_and_a_line_of_no_length_is_named(command):
    net = pn.create_kerber_dorfnetz()
    net.line.loc[3, "length_km"] = 0.001
    pp.runpp(net, numba=False)
    lowest_pu = net.res_bus.vm_pu.min()
    net.line.loc[3, "length_km"] = 0
    pp.to_json(net, "net.json")
    facts = facts_of(command, "net.json")
    assert (facts["buses"], facts["loads"]) == (116, 57)
    assert facts["min_voltage_pu"] == pytest.approx(lowest_pu, abs=1e-6)
    assert "1 m is used for line 3" in facts["warnings"][0]

    net.ext_grid.in_service = False
    pp.to_json(net, "net.json")
    status, _, errors = command("inspect", "net.json")
    assert status == 2
    assert "net.json" in errors
    assert "external grid" in errors


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (["gone.csv"], "gone.csv"),
        (["a.csv", "--stamps", "middle"], "stamps"),
        (["a.csv", "--where", "x"], "--where"),
    ],
)
def test_bad_options_exit_2(command, arguments, named):
    Path("a.csv").touch()
    status, _, errors = command("inspect", *arguments)
    assert status == 2
    assert named in errors


def test_the_plot_shows_levels_and_gaps():
    assert sparkline(np.array([0, 1, np.nan, 2.0]), "abc") == ("ab c", 0, 2)
