import pandapower.networks as pn
import pandas as pd
import pytest

import cosim

KERBER = {"source": "pandapower:create_kerber_landnetz_freileitung_1"}


def test_a_profile_replaces_the_load_at_its_bus_and_leaves_the_rest(scenario, hourly_file):
    loads = pn.create_kerber_landnetz_freileitung_1().load
    site = {"file": hourly_file("load.csv", kwh=[2.0] * 48), "bus": int(loads.bus[0])}
    result = cosim.run(scenario(grid=KERBER, profiles={"site": site}, record={"buses": True}))
    assert set(result.bus_p_kw[str(loads.bus[0])]) == {2.0}
    assert result.feeder.demand_kw.to_numpy() == pytest.approx(2 + 1000 * loads.p_mw[1:].sum())


def test_each_column_becomes_a_home_and_households_take_the_other_loads(scenario, hourly_file):
    meters = {"file": hourly_file("homes.csv", a=[1.0] * 48, b=[2.0] * 48), "at": "households", "unit": "kW"}
    tables = {"profiles": {"meters": meters}, "households": {}, "pv": {"share": 1}}
    result = cosim.run(scenario(grid=KERBER, record={"households": True}, **tables))
    demand_kw = result.household_series.groupby("household").demand_kw.mean()
    assert (demand_kw["home-0"], demand_kw["home-1"]) == (1, 2)
    assert len(result.households) == 11
    assert len(result.pv) == len(demand_kw) == 13


def test_a_pandas_series_serves_as_a_file(scenario):
    series = pd.Series(
        4.0, pd.date_range("2024-01-01", periods=48, freq="h", tz="America/New_York"), name="kW"
    )
    result = cosim.run(scenario(profiles={"site": {"file": series, "scale": 0.5}}))
    assert result.summary["demand_kwh"] == pytest.approx(96)


def test_a_profile_on_a_network_needs_a_bus(scenario, hourly_file):
    with pytest.raises(cosim.InputError, match=r"profiles\.site.*Add `bus`"):
        cosim.run(scenario(grid=KERBER, profiles={"site": {"file": hourly_file("a.csv", kw=[1] * 48)}}))
