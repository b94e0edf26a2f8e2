"""What a group of batteries measures: the load behind each, the room on its transformer, and the feeder."""

import math
from dataclasses import dataclass

import numpy as np

from cosim.agents.meters import Meters
from cosim.core.arrays import Floats, Ints
from cosim.core.jit import Direct, at, leaf_kernel, summing_kernel
from cosim.grid.feeder import Feeder
from cosim.policies.forecast import DEMAND, EXPORT_LIMIT, FEEDER, IMPORT_LIMIT, SITE, remember

# The feeder as a whole: its load without batteries, the batteries that have decided, and its peak so far.
LOAD_KW, BATTERIES_KW, PEAK_KW = range(3)

Memory = tuple[Floats, Ints, Ints]
_NO_MEMORY: Memory = (np.empty((0, 0)), np.empty(0, dtype=np.int64), np.empty(0, dtype=np.int64))


@dataclass(frozen=True)
class Places:
    """Where each battery of a group stands."""

    bus: Ints
    home_meter: Ints | None
    """For batteries in homes, which see and carry their own home alone."""


@summing_kernel
def _measure_feeder(
    load_kw: Floats, generation_kw: Floats, promised_kw: Floats, supplied: Floats, row: int, feeder: Floats
) -> None:
    gross_kw = net_kw = batteries_kw = 0.0
    for meter in range(supplied.size):
        gross_kw += load_kw[row, meter]
        net_kw += supplied[meter] * (load_kw[row, meter] - generation_kw[row, meter])
        batteries_kw += supplied[meter] * promised_kw[meter]
    feeder[LOAD_KW], feeder[BATTERIES_KW] = net_kw, batteries_kw
    if gross_kw > 0.0:
        feeder[PEAK_KW] = max(feeder[PEAK_KW], net_kw, 0.0)


@leaf_kernel
def _measure(
    load_kw: Floats,
    load_kvar: Floats,
    generation_kw: Floats,
    promised_kw: Floats,
    supplied: Floats,
    row: int,
    first_of_zone: Ints,
    zone_meters: Ints,
    zones: Ints,
    weights: Floats,
    sums: Floats,
    signals: Floats,
    feeder: Floats,
    ring: Floats,
    days_seen: Ints,
    slot_of: Ints,
    step: int,
) -> None:
    _measure_feeder(load_kw, generation_kw, promised_kw, supplied, at(row), feeder)  # type: ignore[arg-type]
    for zone in range(sums.shape[0]):
        p_kw = q_kvar = demand_kw = 0.0
        for entry in range(at(first_of_zone[zone]), at(first_of_zone[zone + 1])):
            meter = at(zone_meters[entry])
            net_kw = load_kw[at(row), meter] - generation_kw[at(row), meter]
            demand_kw += net_kw
            p_kw += net_kw + promised_kw[meter]
            q_kvar += load_kvar[at(row), meter]
        sums[zone, 0], sums[zone, 1], sums[zone, 2] = p_kw, q_kvar, demand_kw
    for battery in range(zones.shape[1]):
        site, transformer = zones[0, battery], zones[1, battery]
        site_share, transformer_share, limit_kva = (
            weights[0, battery],
            weights[1, battery],
            weights[2, battery],
        )
        signals[SITE, battery] = site_share * sums[site, 0]
        signals[DEMAND, battery] = site_share * max(sums[site, 2], 0.0)
        signals[FEEDER, battery] = feeder[LOAD_KW]
        if transformer >= 0:
            limit_kw = math.sqrt(max(limit_kva**2 - sums[transformer, 1] ** 2, 0.0))
            signals[IMPORT_LIMIT, battery] = transformer_share * (limit_kw - sums[transformer, 0])
            signals[EXPORT_LIMIT, battery] = transformer_share * (limit_kw + sums[transformer, 0])
    if days_seen.size:
        remember(ring, days_seen, slot_of[step % slot_of.size], signals)


def _equal_shares(groups: Ints) -> Floats:
    _, group, sizes = np.unique(groups, return_inverse=True, return_counts=True)
    return 1.0 / sizes[group]


class Sensors:
    """Batteries of one group that share a site or a transformer take equal shares of it."""

    def __init__(self, feeder: Feeder, meters: Meters, places: Places, limit_percent: float | None) -> None:
        self._feeder = feeder
        self._meters = meters
        self._places = places
        transformer = feeder.transformer_of[places.bus]
        self._transformer = transformer if limit_percent else np.full_like(transformer, -1)
        limit_kva = np.append(feeder.transformers.rating_kva, 0.0) * (limit_percent or 0) / 100
        site = places.bus if places.home_meter is None else places.home_meter
        self._weights = np.array(
            [_equal_shares(site), _equal_shares(self._transformer), limit_kva[self._transformer]]
        )
        self.signals = np.zeros((DEMAND + 1, places.bus.size))
        self.signals[[IMPORT_LIMIT, EXPORT_LIMIT]] = np.inf
        self.feeder = np.array([0.0, 0.0, -np.inf])
        """Its peak stays at -inf until there has been a load."""
        self._meters_wired = -1
        self._measure = Direct(_measure)

    def _wire(self) -> None:
        """List the meters of each distinct zone; done again whenever a meter is added."""
        feeder, meters, places = self._feeder, self._meters, self._places
        members: list[Ints] = []
        zone_of_bus: dict[int, int] = {}

        def zone_behind(bus: int) -> int:
            if bus not in zone_of_bus:
                inside = np.zeros(feeder.buses.size, dtype=bool)
                inside[feeder.behind(bus)] = True
                zone_of_bus[bus] = len(members)
                members.append(np.flatnonzero(inside[meters.bus]))
            return zone_of_bus[bus]

        if places.home_meter is None:
            sites = [zone_behind(bus) for bus in places.bus.tolist()]
        else:
            sites = list(range(places.bus.size))
            members += list(places.home_meter[:, None])
        lv_bus = feeder.transformers.lv_bus
        transformers = [zone_behind(int(lv_bus[row])) if row >= 0 else -1 for row in self._transformer]
        self._zones = np.array([sites, transformers], dtype=np.int64)
        self._first_of_zone = np.cumsum([0] + [zone.size for zone in members])
        self._zone_meters = np.concatenate([np.empty(0, dtype=np.int64), *members])
        self._sums = np.empty((len(members), 3))
        self._meters_wired = meters.bus.size

    def measure(self, row: int, memory: Memory = _NO_MEMORY, step: int = 0) -> Floats:
        """Refresh `signals` and return them. Filling a forecast's `memory` here saves a call a step."""
        meters = self._meters
        if self._meters_wired != meters.bus.size:
            self._wire()
        self._measure.call(
            meters.load_kw,
            meters.load_kvar,
            meters.generation_kw,
            meters.promised_kw,
            meters.supplied,
            row,
            self._first_of_zone,
            self._zone_meters,
            self._zones,
            self._weights,
            self._sums,
            self.signals,
            self.feeder,
            *memory,
            step,
        )
        return self.signals
