import datetime as dt

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import cosim
from cosim.results.analysis import Chart, save_analysis, stage
from cosim.results.figures import Figure

NAMES = [
    "<script>window.ran = 1</script>",
    "</script><!--",
    '<a href="#x">link</a>',
    "=1+1",
    "<b>%{y}</b> &amp; $x$",
]


@pytest.fixture(scope="session")
def names():
    """Names that a page, Plotly or a spreadsheet would act on, were they not kept as text."""
    return NAMES


@pytest.fixture(scope="session")
def street(tmp_path_factory):
    """Writes a transformer and a row of five loads, 100 m apart, and gives the path."""

    def write(load_kw=4.0, place=lambda step: None):
        net = pp.create_empty_network()
        source = pp.create_bus(net, 20, name="Source", geodata=place(0))
        last = pp.create_bus(net, 0.4, name="Secondary", geodata=place(0))
        pp.create_ext_grid(net, source)
        pp.create_transformer_from_parameters(
            net, source, last, 0.025, 20, 0.4, 1, 4, 0.1, 0.5, name=NAMES[2]
        )
        for step, name in enumerate(NAMES, 1):
            bus = pp.create_bus(net, 0.4, name=name, geodata=place(step))
            pp.create_line_from_parameters(net, last, bus, 0.1, 0.6, 0.08, 0, 0.14, name=name)
            pp.create_load(net, bus, load_kw / 1000)
            last = bus
        path = tmp_path_factory.mktemp("street") / "street.json"
        pp.to_json(net, str(path))
        return path

    return write


@pytest.fixture(scope="session")
def run(street, tmp_path_factory):
    """Ten days with homes, an outage and batteries, in which limits break."""
    scenario = cosim.Scenario(
        {
            "time": {"start": "2024-01-01", "days": 10, "step_minutes": 30, "zone": "Asia/Tokyo"},
            "grid": {"source": street(), "min_voltage_pu": 0.99, "max_loading_percent": 50},
            "households": {},
            "outages": {"saifi": 0, "scripted": [{"start": dt.datetime(2024, 1, 2, 19, 30), "minutes": 90}]},
            "batteries": {name: {"at": "households", "count": 2, "policy": "market"} for name in NAMES},
        }
    )
    return cosim.run(scenario, out=tmp_path_factory.mktemp("run"))


@pytest.fixture(scope="session")
def study(tmp_path_factory):
    scenario = cosim.Scenario(
        {
            "time": {"days": 1, "step_minutes": 60},
            "grid": {"source": "single_bus"},
            "outages": {"saifi": 0, "scripted": [{"start": dt.datetime(2024, 1, 1, 3), "minutes": 60}]},
            "households": {},
            "cases": {
                name: {"households": {"per_load": 20 * size}} for size, name in enumerate(NAMES[:4], 2)
            },
        }
    )
    return cosim.study(scenario, runs=3, workers=1, out=tmp_path_factory.mktemp("study"))


@pytest.fixture(scope="session")
def analyse(tmp_path_factory):
    """Saves an analysis with these charts of one table, which is called `data`."""

    def save(table, *charts, **more):
        options = {
            "kind": "sizing",
            "headline": f"Choose {NAMES[0]}.",
            "summary": {"npv": 1234.5, "absent": None},
            "figures": {"npv": Figure("Net present value", "$", 1), "absent": Figure("Payback", "years")},
            "tables": {"data": table},
            "shown": {"data": NAMES[2]},
            "charts": charts,
        }
        scenario = cosim.Scenario({"time": {"zone": "Asia/Tokyo"}, "grid": {"source": "single_bus"}})
        return save_analysis(stage(tmp_path_factory.mktemp("analysis")), scenario, **options | more)

    return save


@pytest.fixture(scope="session")
def analysis(analyse):
    """Every kind of chart."""
    size = np.tile([10, 20, 40], len(NAMES))
    value = np.sqrt(size) * np.repeat(np.arange(1, len(NAMES) + 1), 3)
    table = pd.DataFrame(
        {
            "name": np.repeat(NAMES, 3),
            "size_kwh": size,
            "time": pd.date_range("2024-01-01T00:00Z", periods=size.size, freq="h"),
            "value": value,
            "cost": -size / 4,
            "low": np.where(size == 40, np.nan, value - 1),
            "high": value + 2,
        }
    )
    band, labels = ("low", "high"), ("Size (kWh)", "Value ($)")
    result = analyse(
        table,
        Chart("line", "data", "line", "size_kwh", ["value"], *labels, group="name", band=band),
        Chart("steps", "data", "steps", "time", ["value", "cost"], "", "Value ($)"),
        Chart("bar", "data", "bar", "name", ["value"], "", "Value ($)", group="size_kwh", band=band),
        Chart("stacked", "data", "stacked", "time", ["value", "cost"], "", "Value ($)"),
        Chart("surface", "data", "surface", "size_kwh", ["name"], labels[0], "", z="value", z_label=NAMES[2]),
        warnings=[NAMES[1]],
    )
    cosim.write_report(result)
    return result
