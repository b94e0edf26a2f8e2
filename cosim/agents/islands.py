"""An outage: each battery, with the generation beside it, carries what is behind it."""

from collections.abc import Sequence

import numpy as np

from cosim.agents.batteries import Batteries
from cosim.agents.fleet import HIGH_PRIORITY, LOW_PRIORITY, NOT_BACKED_UP
from cosim.agents.world import World
from cosim.core.arrays import Floats, Ints


def balance_island(
    high_kw: Floats, low_kw: Floats, generation_kw: Floats, charge_kw: Floats, discharge_kw: Floats
) -> tuple[Floats, Floats, Floats]:
    """High- and low-priority load served, and battery power, given the batteries' limits.

    Generation is used first, its surplus charges, and what is then left is curtailed.
    """
    high_kw = np.minimum(high_kw, generation_kw + discharge_kw)
    low_kw = np.minimum(low_kw, generation_kw + discharge_kw - high_kw)
    return high_kw, low_kw, np.minimum(generation_kw - high_kw - low_kw, charge_kw)


def _ratio(part: Floats, whole: Floats) -> Floats:
    return np.divide(part, whole, out=np.zeros_like(part), where=whole > 0)


def _totals(island: Ints, values: Floats, islands: int) -> Floats:
    return np.asarray(np.bincount(island, values, islands), dtype=np.float64)


class Islands:
    """Homes with a battery look after themselves first; a battery further up then serves the rest.

    Panels with no battery above them shut down, as grid-following inverters do.
    """

    def __init__(self, world: World) -> None:
        self._world = world
        groups = [fleet for fleet in world.fleets if isinstance(fleet, Batteries) and fleet.names]
        self._in_homes = [group for group in groups if group.places.home_meter is not None]
        self._shared = [group for group in groups if group.places.home_meter is None]
        self._island_of_bus: Ints | None = None
        self._wanting = world.phase("island_demand")
        self._served = world.phase("island_served")

    def _shared_islands(self) -> Ints:
        """By bus: the outermost battery bus that it lies behind, or else itself."""
        if self._island_of_bus is None:
            feeder = self._world.feeder
            zones = {bus: feeder.behind(bus) for group in self._shared for bus in group.places.bus.tolist()}
            self._island_of_bus = np.arange(feeder.buses.size)
            for bus in sorted(zones, key=lambda bus: zones[bus].size):
                self._island_of_bus[zones[bus]] = bus
        return self._island_of_bus

    def step(self, row: int) -> None:
        """Rewrite the meters' row from what was wanted to what flowed."""
        availability, meters = self._world.availability, self._world.meters
        availability.refresh_meters()
        supplied = meters.supplied
        wanted_kw = np.zeros((NOT_BACKED_UP + 1, meters.bus.size))
        wanted_kw[LOW_PRIORITY] = meters.load_kw[row]
        for amend in self._wanting:
            amend(row, wanted_kw)
        wanted_kw = np.maximum(wanted_kw, 0.0)
        unserved_kw, spare_kw = wanted_kw.copy(), meters.generation_kw[row].copy()
        zones = self._shared_islands() + availability.section * availability.section.size
        shared = np.unique(zones[meters.bus], return_inverse=True)[1]
        self._carry(row, self._in_homes, np.arange(meters.bus.size), unserved_kw, spare_kw)
        self._carry(row, self._shared, shared, unserved_kw, spare_kw)
        served_kw = wanted_kw - unserved_kw
        for tell in self._served:
            tell(row, _ratio(served_kw, wanted_kw))
        meters.load_kw[row] = supplied * meters.load_kw[row] + (1 - supplied) * served_kw.sum(axis=0)
        meters.load_kvar[row] *= supplied
        meters.generation_kw[row] -= (1 - supplied) * spare_kw
        meters.unserved_kw[row] = (1 - supplied) * unserved_kw.sum(axis=0)

    def _carry(
        self, row: int, groups: Sequence[Batteries], island: Ints, unserved_kw: Floats, spare_kw: Floats
    ) -> None:
        """Serve from `groups`, lowering `unserved_kw` and `spare_kw`. `island` is given by meter."""
        if not groups:
            return
        homes = np.concatenate([island[group.meters] for group in groups])
        charge_kw, discharge_kw = np.concatenate([group.island_limits_kw() for group in groups], axis=1)
        islands = island.max() + 1
        formed = np.bincount(homes, minlength=islands) > 0
        high_kw, low_kw, generation_kw = (
            _totals(island, by_meter, islands) * formed
            for by_meter in (unserved_kw[HIGH_PRIORITY], unserved_kw[LOW_PRIORITY], spare_kw)
        )
        can_charge_kw, can_discharge_kw = (
            _totals(homes, each, islands) for each in (charge_kw, discharge_kw)
        )
        high_served_kw, low_served_kw, battery_kw = balance_island(
            high_kw, low_kw, generation_kw, can_charge_kw, can_discharge_kw
        )
        unserved_kw[HIGH_PRIORITY] *= 1 - _ratio(high_served_kw, high_kw)[island]
        unserved_kw[LOW_PRIORITY] *= 1 - _ratio(low_served_kw, low_kw)[island]
        spare_kw *= (
            1 - np.clip(_ratio(high_served_kw + low_served_kw + battery_kw, generation_kw), 0, 1)[island]
        )
        power_kw = np.where(
            battery_kw[homes] > 0,
            charge_kw * _ratio(battery_kw, can_charge_kw)[homes],
            discharge_kw * _ratio(battery_kw, can_discharge_kw)[homes],
        )
        ends = np.cumsum([len(group.names) for group in groups])
        for group, part_kw in zip(groups, np.split(power_kw, ends[:-1]), strict=True):
            group.carry_island(row, part_kw)
