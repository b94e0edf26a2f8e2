"""Tap changers as a network describes them, and the pandapower controllers that drive them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet
from pandapower.control import ContinuousTapControl, DiscreteTapControl

from cosim.grid.tables import in_service, numbers

# A subclass may behave in any way, so only these very classes are honoured.
_HONOURED = (DiscreteTapControl, ContinuousTapControl)
_FINEST_MOVE = 2.0**-12


@dataclass(frozen=True)
class TapRange:
    """Where a tap changer stands, and where it can go."""

    position: float
    least: float
    most: float
    rise_pu: float
    """What one position up does to the regulated voltage, roughly; it may be negative."""


@dataclass(frozen=True)
class TapTarget:
    """What a controller in the network asks of one transformer."""

    controller: int
    table: str
    index: int
    side: str
    low_pu: float
    high_pu: float
    continuous: bool
    bounded: bool


def tap_range(net: pandapowerNet, table: str, index: int, side: str) -> TapRange:
    """That of a transformer which regulates its winding `side`, or else `ValueError` with a remedy."""
    row = net[table].loc[[index]]
    columns = ("tap_neutral", "tap_min", "tap_max", "tap_step_percent", "tap_pos", "tap_step_degree")
    neutral, least, most, step_percent, position, degrees = (float(numbers(row, each)[0]) for each in columns)
    tap_side, kind = (
        str(row[each].iloc[0]) if each in row else "" for each in ("tap_side", "tap_changer_type")
    )
    if not (math.isfinite(neutral + least + most + step_percent) and least < most and step_percent):
        raise ValueError(
            "it has no tap changer. Give it tap_side, tap_neutral, tap_min, tap_max and tap_step_percent."
        )
    if tap_side not in ("hv", "mv", "lv") or kind not in ("Ratio", "Symmetrical", "Tabular"):
        raise ValueError(
            "its taps change no voltage. Set tap_changer_type to 'Ratio', and tap_side to 'hv' or 'lv'."
        )
    lowers = (tap_side == "hv") ^ (side == "hv") ^ (math.cos(math.radians(degrees)) < -1e-9)
    start = neutral if math.isnan(position) else position
    return TapRange(start, least, most, step_percent / (-100 if lowers else 100))


def finest_move(reach: TapRange, band_pu: float) -> float:
    """A continuous tap's grain: the largest power of two that moves the voltage by half its band or less."""
    return float(2.0 ** math.floor(math.log2(min(max(band_pu / 2 / abs(reach.rise_pu), _FINEST_MOVE), 1))))


def running_controllers(net: pandapowerNet) -> dict[int, Any]:
    """By index, those in service."""
    table = net.get("controller")
    if not isinstance(table, pd.DataFrame) or "object" not in table:
        return {}
    return dict(in_service(net, "controller")["object"].items())


def _targets(number: int, controller: Any) -> Iterator[TapTarget]:
    state = vars(controller)  # Older versions of pandapower saved other names.
    table = state.get("element", state.get("trafotable"))
    indices = np.atleast_1d(state.get("element_index", state.get("tid", np.nan)))
    continuous = isinstance(controller, ContinuousTapControl)
    if continuous:
        low_pu, high_pu = (np.asarray(state["vm_set_pu"]) / (1 + sign * state["tol"]) for sign in (1, -1))
    else:
        low_pu, high_pu = state["vm_lower_pu"], state["vm_upper_pu"]
    bounded = bool(state.get("check_tap_bounds", True))
    for index, side, low, high in np.broadcast(indices, state["side"], low_pu, high_pu):
        if table not in ("trafo", "trafo3w") or side not in ("hv", "mv", "lv") or not 0 < low <= high:
            raise ValueError(table)
        yield TapTarget(number, table, int(index), str(side), float(low), float(high), continuous, bounded)


def tap_targets(net: pandapowerNet) -> tuple[list[TapTarget], list[str]]:
    """What the network's tap controllers ask for, and the names of the controllers that will not be run."""
    targets, ignored = [], []
    for number, controller in running_controllers(net).items():
        name = f"controller {number} ({type(controller).__name__}"
        if type(controller) not in _HONOURED:
            ignored.append(f"{name})")
            continue
        try:
            targets += list(_targets(number, controller))
        except (KeyError, TypeError, ValueError):
            ignored.append(f"{name}, whose transformer or voltage band is not valid)")
    return targets, ignored
