"""The network's own loads, generators and storage, where no agent has taken their place."""

from typing import Any

import numpy as np

from cosim.agents.fleet import Fleet
from cosim.agents.world import World
from cosim.core.arrays import Floats


class FixedElements(Fleet):
    exogenous = True

    @classmethod
    def rank(cls, settings: Any) -> int:
        return 40

    def __init__(self, world: World, name: str, settings: Any) -> None:
        super().__init__(world, name, settings)
        feeder, homes = world.feeder, world.homes
        kept = (
            (feeder.loads, ~homes.replaced_loads, 1.0),
            (feeder.generators, ~homes.replaced_generators, -1.0),
            (feeder.storage, slice(None), 1.0),
        )
        self._net_kw = np.concatenate([sign * table.p_kw[rows] for table, rows, sign in kept])
        self._kvar = np.concatenate([sign * table.q_kvar[rows] for table, rows, sign in kept])
        self.meters = world.meters.add(np.concatenate([table.bus[rows] for table, rows, _ in kept]))
        self.load_names = [feeder.loads.names[row] for row in np.flatnonzero(~homes.replaced_loads)]
        self.load_meters = self.meters[: len(self.load_names)]

    def begin_block(self, first: int, count: int) -> None:
        self._end_uses_kw = self.world.meters.add_net(self.meters, self._net_kw, self._kvar, "fixed")

    def end_uses_kw(self) -> dict[str, Floats]:
        return self._end_uses_kw if self.meters.size else {}
