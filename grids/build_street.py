"""Build a small feeder with pandapower and save it for a scenario.

    python grids/build_street.py street.json

Then, in the scenario:

    [grid]
    source = "street.json"
"""

import sys

import pandapower as pp

import cosim

HOMES = 12
SPAN_M = 30.0


def build() -> pp.pandapowerNet:
    """A 250 kVA transformer and one cable, with a home at each joint."""
    net = pp.create_empty_network(name="street")
    supply = pp.create_bus(net, 20.0, name="Supply", geodata=(-SPAN_M, 0.0))
    upstream = pp.create_bus(net, 0.4, name="Busbar", geodata=(0.0, 0.0))
    pp.create_ext_grid(net, supply, vm_pu=1.02)
    pp.create_transformer(net, supply, upstream, "0.25 MVA 20/0.4 kV", name="Street transformer")
    for number in range(1, HOMES + 1):
        name = f"House {number}"
        bus = pp.create_bus(net, 0.4, name=name, geodata=(number * SPAN_M, 0.0))
        pp.create_line(net, upstream, bus, SPAN_M / 1e3, "NAYY 4x150 SE", name=f"Cable to {name}")
        # `[households]` puts a home at each load; without it, the load keeps this power.
        pp.create_load(net, bus, p_mw=0.003, q_mvar=0.001, name=name)
        upstream = bus
    return net


def main(path: str = "street.json") -> None:
    net = build()
    # A day of homes on it. Any element that would stop a power flow is named in the error.
    day = cosim.run(cosim.Scenario({"grid": {"source": net}, "households": {}}), days=1)
    pp.to_json(net, path)
    print(f"Saved {path}: {len(net.load)} loads, lowest voltage {day.summary['min_voltage_pu']:.4f} pu")


if __name__ == "__main__":
    main(*sys.argv[1:])
