"""A departure from the network as saved: branches taken out, and switches thrown."""

from typing import NamedTuple

from pandapower.auxiliary import pandapowerNet

from cosim.core.arrays import Bools
from cosim.grid.feeder import Feeder
from cosim.grid.tables import in_service
from cosim.grid.topology import Topology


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
        two_winding = len(in_service(feeder.net, "trafo"))
        net.line.loc[feeder.lines.index[sorted(self.open_lines)], "in_service"] = False
        for row in self.open_transformers:
            table = net.trafo if row < two_winding else net.trafo3w
            table.loc[feeder.transformers.index[row], "in_service"] = False
        for switch, closed in self.switches:
            net.switch.loc[switch, "closed"] = closed
        return Topology(net).supplied


NORMAL = Switching()
