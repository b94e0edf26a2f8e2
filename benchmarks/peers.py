"""Other power-flow tools, each at the fastest settings found, on a network of lines and transformers.

Each takes the buses' consumption as [steps, buses], and gives its CPU seconds and its voltages for
the last steps. Building the model is never timed, and each is asked for voltages alone.
"""

import copy
import math
import time

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from cosim.core.arrays import Floats

TOLERANCE_PU = 1e-8
Outcome = tuple[float, Floats]


def _with_loads(net: pandapowerNet, p_kw: Floats, q_kvar: Floats) -> tuple[pandapowerNet, Floats, Floats]:
    """A copy with one load at each bus that ever draws power, and those buses' columns in MW and Mvar."""
    net, used = copy.deepcopy(net), p_kw.any(axis=0) | q_kvar.any(axis=0)
    net.load = net.load.iloc[:0]
    pp.create_loads(net, net.bus.index[used], 0.0)
    return net, np.ascontiguousarray(p_kw[:, used] / 1000), np.ascontiguousarray(q_kvar[:, used] / 1000)


def runpp_loop(net: pandapowerNet, p_kw: Floats, q_kvar: Floats) -> Outcome:
    net, p_mw, q_mvar = _with_loads(net, p_kw, q_kvar)
    pp.runpp(net)
    started = time.process_time()
    for step in range(len(p_mw)):
        net.load["p_mw"], net.load["q_mvar"] = p_mw[step], q_mvar[step]
        pp.runpp(net, recycle={"bus_pq": True, "trafo": False, "gen": False})
    return time.process_time() - started, net.res_bus.vm_pu.to_numpy()[None]


def time_series(net: pandapowerNet, p_kw: Floats, q_kvar: Floats) -> Outcome:
    from pandapower.control import ConstControl
    from pandapower.timeseries import DFData, OutputWriter, run_timeseries

    net, p_mw, q_mvar = _with_loads(net, p_kw, q_kvar)
    for variable, values in (("p_mw", p_mw), ("q_mvar", q_mvar)):
        source = DFData(pd.DataFrame(values, columns=net.load.index))
        ConstControl(net, "load", variable, net.load.index, profile_name=net.load.index, data_source=source)
    for steps in (5, len(p_mw)):  # The first pass compiles.
        writer = OutputWriter(net, log_variables=[("res_bus", "vm_pu")])
        started = time.process_time()
        run_timeseries(net, range(steps), verbose=False)
    return time.process_time() - started, writer.output["res_bus.vm_pu"].to_numpy()


def _t_model_ohm(unit: pd.Series) -> tuple[complex, complex]:
    """The series impedance and each end's shunt admittance of pandapower's T model, on the low side."""
    base_ohm = unit.vn_lv_kv**2 / unit.sn_mva
    series = complex(unit.vkr_percent, math.sqrt(unit.vk_percent**2 - unit.vkr_percent**2)) / 100 * base_ohm
    core = unit.pfe_kw / 1000 / unit.sn_mva
    shunt = complex(core, -math.sqrt((unit.i0_percent / 100) ** 2 - core**2)) / base_ohm
    return series * (1 + series * shunt / 4), shunt / 2 / (1 + series * shunt / 4)


def power_grid_model(net: pandapowerNet, p_kw: Floats, q_kvar: Floats) -> Outcome:
    """One batch by iterative current, which shares one factorisation, on columnar data."""
    from power_grid_model import CalculationMethod, PowerGridModel, initialize_array

    net, p_mw, q_mvar = _with_loads(net, p_kw, q_kvar)
    ids = iter(range(len(net.bus), 10**9))

    def table(component: str, count: int, **columns: object) -> np.ndarray:
        rows = initialize_array("input", component, count)
        for name, values in ({"id": [next(ids) for _ in range(count)]} | columns).items():
            rows[name] = np.asarray(values)
        return rows

    lines, km, closed = net.line, net.line.length_km, {"from_status": 1, "to_status": 1}
    series, shunt = np.array([_t_model_ohm(unit) for _, unit in net.trafo.iterrows()]).T
    data = {
        "node": table("node", len(net.bus), id=net.bus.index, u_rated=net.bus.vn_kv * 1000),
        "line": table(
            "line",
            len(lines),
            from_node=lines.from_bus,
            to_node=lines.to_bus,
            r1=lines.r_ohm_per_km * km,
            x1=lines.x_ohm_per_km * km,
            c1=lines.c_nf_per_km * km * 1e-9,
            tan1=0,
            **closed,
        ),
        "generic_branch": table(
            "generic_branch",
            len(series),
            from_node=net.trafo.hv_bus,
            to_node=net.trafo.lv_bus,
            r1=series.real,
            x1=series.imag,
            g1=2 * shunt.real,
            b1=2 * shunt.imag,
            **closed,
        ),
        "source": table("source", 1, node=net.ext_grid.bus, status=1, u_ref=net.ext_grid.vm_pu, sk=1e20),
        "sym_load": table(
            "sym_load", len(net.load), node=net.load.bus, status=1, type=0, p_specified=0, q_specified=0
        ),
    }
    model = PowerGridModel(data, system_frequency=net.f_hz)
    update = {"sym_load": {"p_specified": p_mw * 1e6, "q_specified": q_mvar * 1e6}}
    started = time.process_time()
    result = model.calculate_power_flow(
        update_data=update,
        calculation_method=CalculationMethod.iterative_current,
        error_tolerance=TOLERANCE_PU,
        threading=-1,
        output_component_types={"node": ["u_pu"]},
    )
    return time.process_time() - started, result["node"]["u_pu"]


def open_dss(net: pandapowerNet, p_kw: Floats, q_kvar: Floats) -> Outcome:
    """Yearly mode on the positive-sequence equivalent, with no monitors."""
    import opendssdirect as dss

    net, p_mw, q_mvar = _with_loads(net, p_kw, q_kvar)
    phase_kv, source = net.bus.vn_kv / math.sqrt(3), net.ext_grid.iloc[0]
    script = [
        "clear",
        f"set DefaultBaseFrequency={net.f_hz}",
        f"new circuit.feeder phases=1 bus1=b{source.bus} basekv={phase_kv[source.bus]} pu={source.vm_pu} "
        "r1=0 x1=1e-7 r0=0 x0=1e-7",
    ]
    for index, line in net.line.iterrows():
        script.append(
            f"new line.l{index} phases=1 bus1=b{line.from_bus} bus2=b{line.to_bus} length={line.length_km} "
            f"rmatrix=[{line.r_ohm_per_km}] xmatrix=[{line.x_ohm_per_km}] cmatrix=[{line.c_nf_per_km}]"
        )
    for index, unit in net.trafo.iterrows():
        core_percent, kva = unit.pfe_kw / 10 / unit.sn_mva, unit.sn_mva * 1000 / 3
        script.append(
            f"new transformer.t{index} phases=1 buses=[b{unit.hv_bus} b{unit.lv_bus}] kvas=[{kva} {kva}] "
            f"kvs=[{phase_kv[unit.hv_bus]} {phase_kv[unit.lv_bus]}] %loadloss={unit.vkr_percent} ppm=0 "
            f"xhl={math.sqrt(unit.vk_percent**2 - unit.vkr_percent**2)} %noloadloss={core_percent} "
            f"%imag={math.sqrt(unit.i0_percent**2 - core_percent**2)}"
        )
    dss.Text.Commands(script)
    for column, bus in enumerate(net.load.bus):
        dss.Text.Command(f"new loadshape.s{column} npts={len(p_mw)} interval=1 useactual=yes")
        dss.LoadShape.PMult(p_mw[:, column] * 1000 / 3)
        dss.LoadShape.QMult(q_mvar[:, column] * 1000 / 3)
        dss.Text.Command(
            f"new load.h{column} phases=1 bus1=b{bus} kv={phase_kv[bus]} kw=0.5 kvar=0 vminpu=0.5 vmaxpu=1.5 "
            f"yearly=s{column}"
        )
    dss.Text.Commands([f"set tolerance={TOLERANCE_PU} controlmode=off", "solve"])
    dss.Text.Command(f"set mode=yearly stepsize=1h number={len(p_mw)} controlmode=off")
    started = time.process_time()
    dss.Solution.Solve()
    seconds = time.process_time() - started
    volts = dict(zip(dss.Circuit.AllBusNames(), dss.Circuit.AllBusVMag(), strict=True))
    return seconds, np.array([[volts[f"b{bus}"] / 1000 / phase_kv[bus] for bus in net.bus.index]])
