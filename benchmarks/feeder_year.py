"""The whole `suburb` year against pandapower's `run_timeseries` solving its power flow alone."""

import json
import resource
import subprocess
import sys
import tempfile
import time

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.control import ConstControl
from pandapower.timeseries import DFData, OutputWriter, run_timeseries

import cosim

PEER_STEPS = 1000


def whole_command() -> tuple[float, float, int]:
    """Seconds, peak megabytes and steps of `cosim run suburb` in a process of its own."""
    with tempfile.TemporaryDirectory() as out:
        started = time.perf_counter()
        command = [sys.executable, "-m", "cosim", "run", "suburb", "--json", "--out", out]
        summary = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    peak_mb = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
    return time.perf_counter() - started, peak_mb, summary["steps"]


def time_series_seconds_a_step(week: cosim.Result) -> float:
    net = pp.from_json(str(week.folder / "grid.json"))
    net.load = net.load.iloc[:0]
    loads = pp.create_loads(net, net.bus.index, 0.0)
    for variable, table in (("p_mw", week.bus_p_kw), ("q_mvar", week.bus_q_kvar)):
        values = DFData(pd.DataFrame(table.drop(columns="time").to_numpy() / 1000))
        ConstControl(net, "load", variable, loads, profile_name=list(range(len(loads))), data_source=values)
    for steps in (5, PEER_STEPS):  # The first pass compiles, and is not timed.
        writer = OutputWriter(net, log_variables=[("res_bus", "vm_pu")])
        started = time.perf_counter()
        run_timeseries(net, range(steps), verbose=False)
    seconds = (time.perf_counter() - started) / PEER_STEPS
    ours = week.bus_vm_pu.drop(columns="time").to_numpy()[:PEER_STEPS]
    np.testing.assert_allclose(writer.output["res_bus.vm_pu"].to_numpy(), ours, atol=1e-6)
    return seconds


def main() -> None:
    week = cosim.run("suburb", days=7, changes={"record.buses": True})
    seconds, peak_mb, steps = whole_command()
    peer_seconds = time_series_seconds_a_step(week) * steps
    print(f"cosim run suburb: {seconds:.1f} s, {peak_mb:.0f} MB")
    print(f"run_timeseries:   {peer_seconds:.0f} s, scaled from {PEER_STEPS} steps")
    print(f"ratio:            {peer_seconds / seconds:.0f}")


if __name__ == "__main__":
    main()
