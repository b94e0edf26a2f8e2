"""Which phase each meter is on."""

from typing import Any

import numpy as np

from cosim.agents.fixed import FixedElements
from cosim.agents.fleet import Columns, Fleet
from cosim.core.arrays import Floats
from cosim.grid.phases import ALL_PHASES, BALANCED, CONNECTIONS, stated_wiring
from cosim.grid.three_phase import ThreePhaseFlow

_LOADS = ("load", "asymmetric_load")
_WHOLLY = np.eye(len(CONNECTIONS))


class Phases(Fleet):
    """Wires the meters of a run with `grid.phases = 3`. All that shares a home's meter shares its phase."""

    @classmethod
    def rank(cls, settings: Any) -> int:
        return 48

    def start(self) -> None:
        meters, power_flow = self.world.meters, self.world.grid.power_flow
        assert isinstance(power_flow, ThreePhaseFlow)
        self._wire_homes()
        self._wire_fixed_elements()
        phase = power_flow.bus_phase[meters.bus]
        meters.shares[:, phase != ALL_PHASES] = _WHOLLY[phase[phase != ALL_PHASES]]

    def _wire_homes(self) -> None:
        world = self.world
        stated = stated_wiring(world.feeder, *_LOADS)[0][world.homes.loads]
        drawn = _WHOLLY[(3 * world.streams.uniforms(world.homes.names, "phase")).astype(int)]
        world.meters.shares[:, world.homes.meters] = np.where(
            stated.any(axis=1, keepdims=True), stated, drawn
        )

    def _wire_fixed_elements(self) -> None:
        world, meters = self.world, self.world.meters
        kept = (
            (_LOADS, ~world.homes.replaced_loads, 1.0),
            (("sgen", "asymmetric_sgen"), ~world.homes.replaced_generators, -1.0),
            (("storage",), slice(None), 1.0),
        )
        stated, powers = [], []
        for tables, rows, sign in kept:
            share, power = stated_wiring(world.feeder, *tables)
            stated.append(np.where(share.any(axis=1, keepdims=True), share, BALANCED)[rows])
            powers.append(sign * power[:, rows])
        power = np.concatenate(powers, axis=1)
        total = power.sum(axis=2, keepdims=True)
        columns = next(fleet for fleet in world.fleets if isinstance(fleet, FixedElements)).meters
        cancels = np.abs(total) < 1e-9
        meters.shares[:, columns] = np.where(cancels, np.concatenate(stated), power / (total + cancels))
        meters.circulating[:, columns] = power * cancels

    def tables(self) -> dict[str, Columns]:
        homes = self.world.homes
        phases = [_name(share) for share in self.world.meters.shares[0, homes.meters]]
        return {"home_phases": {"household": np.array(homes.names, str), "phase": np.array(phases, str)}}


def _name(share: Floats) -> str:
    return "+".join(CONNECTIONS[each] for each in np.flatnonzero(share))
