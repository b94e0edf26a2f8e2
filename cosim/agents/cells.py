"""The state of a group of batteries as one array, and the kernels that move it."""

import math
from typing import NamedTuple

import numpy as np

from cosim.agents.storage import feasible_kw, stored_kwh
from cosim.core.arrays import Floats, Ints
from cosim.core.jit import kernel, leaf_kernel

# Rows of the state.
(
    ENERGY_KWH,
    CAPACITY_KWH,
    POWER_KW,
    REQUEST_KW,
    SET_POINT_KW,
    CHARGED_KWH,
    DISCHARGED_KWH,
    LOSS_KWH,
    PROFIT,
) = range(9)
FIELDS = PROFIT + 1


class Ratings(NamedTuple):
    """Alike for the whole group. Kernels take it as a plain tuple, which Numba passes faster."""

    power_kw: float
    charge_efficiency: float
    discharge_efficiency: float
    min_soc: float
    max_soc: float
    reserve_soc: float


@leaf_kernel
def _limit(
    state: Floats, battery: int, ratings: tuple[float, ...], request_kw: float, hours: float, on_grid: bool
) -> float:
    rating_kw, charge_efficiency, discharge_efficiency, min_soc, max_soc, reserve_soc = ratings
    if hours <= 0.0:
        return 0.0
    capacity_kwh = state[CAPACITY_KWH, battery]
    return feasible_kw(
        request_kw,
        hours,
        state[ENERGY_KWH, battery],
        (min_soc + reserve_soc * on_grid) * capacity_kwh,
        max_soc * capacity_kwh,
        rating_kw,
        charge_efficiency,
        discharge_efficiency,
    )


@kernel
def island_limits_kw(state: Floats, ratings: tuple[float, ...], hours: Floats) -> Floats:
    """How hard each can charge, and discharge, for its `hours` off the grid, as [2, batteries]."""
    limits_kw = np.empty((2, hours.size))
    for battery in range(hours.size):
        limits_kw[0, battery] = _limit(state, battery, ratings, np.inf, hours[battery], False)
        limits_kw[1, battery] = -_limit(state, battery, ratings, -np.inf, hours[battery], False)
    return limits_kw


@kernel
def accept(
    state: Floats,
    ratings: tuple[float, ...],
    request_kw: Floats,
    hours: float,
    meters: Ints,
    promised_kw: Floats,
) -> int:
    """Keep the requests, and tell later groups what will come of them. Returns a bad row, or -1."""
    for battery in range(meters.size):
        wanted_kw = request_kw[battery]
        if not math.isfinite(wanted_kw):
            return battery
        if not math.isnan(state[SET_POINT_KW, battery]):
            wanted_kw = state[SET_POINT_KW, battery]
        state[REQUEST_KW, battery] = wanted_kw
        promised_kw[meters[battery]] += _limit(state, battery, ratings, wanted_kw, hours, True)
    return -1


@kernel
def exchange(
    state: Floats,
    ratings: tuple[float, ...],
    on_grid: bool,
    part: float,
    step_hours: float,
    price_per_mwh: float,
    meters: Ints,
    supplied: Floats,
    promised_kw: Floats,
    storage_kw: Floats,
    block: Floats,
    row: int,
    seen_kwh: Floats,
) -> None:
    """Carry out the requests, within the limits, for `part` of the step's time on or off the grid."""
    for battery in range(meters.size):
        meter = meters[battery]
        share = part * (supplied[meter] if on_grid else 1.0 - supplied[meter])
        hours = share * step_hours
        power_kw = _limit(state, battery, ratings, state[REQUEST_KW, battery], hours, on_grid)
        gained_kwh = stored_kwh(power_kw, hours, ratings[1], ratings[2])
        state[ENERGY_KWH, battery] += gained_kwh
        state[LOSS_KWH, battery] += power_kw * hours - gained_kwh
        state[CHARGED_KWH if power_kw > 0 else DISCHARGED_KWH, battery] += abs(power_kw) * hours
        state[PROFIT, battery] -= power_kw * hours * price_per_mwh / 1000
        storage_kw[row, meter] += power_kw * share
        promised_kw[meter] = 0.0
        block[0, row, battery] += power_kw * share
        state[POWER_KW, battery] = block[0, row, battery]
        block[1, row, battery] = seen_kwh[battery] = state[ENERGY_KWH, battery]
