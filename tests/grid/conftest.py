import copy

import pandapower as pp
import pytest


@pytest.fixture(scope="session")
def _village():
    net = pp.create_empty_network()
    names = ["source", "pole", "busbar", "first", "second"]
    pp.create_buses(net, 5, [20, 20, 0.4, 0.4, 0.4], index=[10, 11, 12, 30, 20], name=names)
    pp.create_ext_grid(net, 10, vm_pu=1.02)
    pp.create_line(net, 10, 11, 2.0, "NA2XS2Y 1x95 RM/25 12/20 kV", name="trunk")
    pp.create_transformer(net, 11, 12, "0.25 MVA 20/0.4 kV", name="station")
    pp.create_line(net, 12, 30, 0.1, "NAYY 4x150 SE", name="near")
    pp.create_line(net, 30, 20, 0.1, "NAYY 4x150 SE", name="far")
    pp.create_loads(net, [30, 20], [0.03, 0.04], [0.01, 0.0])
    return net


@pytest.fixture
def village(_village):
    """source - pole - transformer - busbar - first - second, with bus indices that are not positions."""
    return copy.deepcopy(_village)


@pytest.fixture
def on(scenario):
    """Makes a June day's scenario on a network in memory, recording every bus."""

    def make(net, grid=None, step_minutes=60, **tables):
        grid = {"source": net} | (grid or {})
        return scenario(1, step_minutes, "2024-06-20", grid=grid, record={"buses": True}, **tables)

    return make
