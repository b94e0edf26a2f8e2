"""A departure from the network as saved: branches taken out, switches thrown and taps moved."""

from typing import NamedTuple

from pandapower.auxiliary import pandapowerNet

from cosim.core.arrays import Bools
from cosim.grid.feeder import Feeder
from cosim.grid.tables import in_service, numbers
from cosim.grid.topology import Topology

Taps = tuple[tuple[int, float], ...]
"""Rows of `Feeder.transformers`, each with its tap position."""
SUBSTATION = -1
"""In place of a row: a tap changer behind the external grids, which scales their voltage."""
SUBSTATION_STEP_PERCENT = 0.625


def transformer_cell(feeder: Feeder, row: int) -> tuple[str, int]:
    """The pandapower table and index of a row of `Feeder.transformers`."""
    table = "trafo" if row < len(in_service(feeder.net, "trafo")) else "trafo3w"
    return table, int(feeder.transformers.index[row])


def move_taps(feeder: Feeder, net: pandapowerNet, taps: Taps) -> None:
    """Change `net`, a copy of the feeder's network. Taps that are not listed return to their saved places."""
    for table in ("trafo", "trafo3w"):
        net[table]["tap_pos"] = numbers(feeder.net[table], "tap_pos")
    raised = 1 + dict(taps).get(SUBSTATION, 0) * SUBSTATION_STEP_PERCENT / 100
    net.ext_grid["vm_pu"] = numbers(feeder.net.ext_grid, "vm_pu") * raised
    for row, position in taps:
        if row != SUBSTATION:
            table, index = transformer_cell(feeder, row)
            net[table].loc[index, "tap_pos"] = position


class Switching(NamedTuple):
    """All empty is the normal network."""

    open_lines: frozenset[int] = frozenset()
    """Rows of `Feeder.lines`."""
    open_transformers: frozenset[int] = frozenset()
    """Rows of `Feeder.transformers`."""
    switches: frozenset[tuple[int, bool]] = frozenset()
    """pandapower's indices, each with whether it is closed."""

    def apply(self, feeder: Feeder, net: pandapowerNet) -> Bools:
        """Change `net`, a copy of the feeder's network; returns which bus positions are then supplied."""
        if not any(self):
            return feeder.supplied
        net.line.loc[feeder.lines.index[sorted(self.open_lines)], "in_service"] = False
        for row in self.open_transformers:
            table, index = transformer_cell(feeder, row)
            net[table].loc[index, "in_service"] = False
        for switch, closed in self.switches:
            net.switch.loc[switch, "closed"] = closed
        return Topology(net).supplied


NORMAL = Switching()
