"""From occupants' activities to a home's demand by end use.

Hunter-Rinderle, Fong, Yang, Xian and Sioshansi, "Using In-Home Energy Storage to Improve the
Resilience of Residential Electricity Supply", section III-B and Table I.
"""

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from cosim.agents.occupants import ACTIVITIES
from cosim.core.arrays import Bools, Ints, Keys
from cosim.core.jit import kernel
from cosim.core.random import uniform
from cosim.core.settings import Settings, Share

APPLIANCE_USES = ("cleaning", "laundry", "cooking", "dishwashing", "leisure", "cold", "standby", "lighting")

_SLEEPING, _CLEANING, _LAUNDRY, _COOKING, _DISHWASHING, _LEISURE, _AWAY = (
    ACTIVITIES.index(name)
    for name in ("sleeping", "cleaning", "laundry", "cooking", "dishwashing", "leisure", "away")
)
# Run-on cycles of Table I, in ten-minute slots.
_WASHER_SLOTS, _DRYER_SLOTS, _DISHWASHER_SLOTS = 3, 6, 9


class ApplianceSettings(Settings):
    """Appliance powers. The first six are from Table I of the paper; the rest are assumptions."""

    cleaning_kw: float = Field(1.25, ge=0, le=100)
    """For each occupant who is cleaning."""
    washer_kw: float = Field(0.425, ge=0, le=100)
    """For the first 30 minutes of a laundry cycle."""
    dryer_kw: float = Field(3.4, ge=0, le=100)
    """For its remaining 60 minutes."""
    cooking_kw: float = Field(1.225, ge=0, le=100)
    """For each occupant who is cooking."""
    dishwasher_kw: float = Field(1.8, ge=0, le=100)
    """For 90 minutes from when someone starts on the dishes."""
    leisure_kw: float = Field(0.2, ge=0, le=100)
    """For each occupant at a television or computer."""
    cold_kw: float = Field(0.725, ge=0, le=100)
    """Refrigerators and freezers, while they run."""
    cold_duty: Share = 0.27
    """The chance that they run in any ten minutes."""
    standby_kw: float = Field(0.23, ge=0, le=100)
    """Always on."""
    day_lighting_kw: float = Field(0.125, ge=0, le=100)
    """While someone is awake at home and the sun is up."""
    night_lighting_kw: float = Field(0.33, ge=0, le=100)
    """While someone is awake at home and the sun is down."""

    def powers(self) -> tuple[float, ...]:
        """The fields in order, for the kernels."""
        return tuple(float(getattr(self, name)) for name in ApplianceSettings.model_fields)


@kernel
def appliance_demand(
    activities: NDArray[np.int8],
    dark: Bools,
    first_occupant: Ints,
    cold_keys: Keys,
    first_slot: int,
    powers: tuple[float, ...],
    previous: NDArray[np.int8],
    cycles: Ints,
) -> NDArray[np.float32]:
    """Demand in kW as [slots, homes, uses], given `activities` as [slots, occupants].

    `previous` (each occupant's last activity) and `cycles` (each home's slots of laundry and of
    dishwashing still to run) carry over between calls. A home has one of each machine, so a start
    during its cycle adds nothing.
    """
    cleaning, washer, dryer, cooking, dishwasher, leisure, cold, duty, standby, by_day, by_night = powers
    use_kw = np.empty((activities.shape[0], cold_keys.size, len(APPLIANCE_USES)), dtype=np.float32)
    for slot in range(activities.shape[0]):
        lighting = by_night if dark[slot] else by_day
        for home in range(cold_keys.size):
            # A byte of `doing` counts the occupants at each activity; a bit of `began` marks a start.
            doing, began = np.int64(0), np.int64(0)
            for occupant in range(first_occupant[home], first_occupant[home + 1]):
                activity = np.int64(activities[slot, occupant])
                doing += 1 << (8 * activity)
                began |= np.int64(activity != previous[occupant]) << activity
                previous[occupant] = activity
            laundry, dishes = cycles[home, 0], cycles[home, 1]
            if laundry == 0 and began >> _LAUNDRY & 1:
                laundry = _WASHER_SLOTS + _DRYER_SLOTS
            if dishes == 0 and began >> _DISHWASHING & 1:
                dishes = _DISHWASHER_SLOTS
            cycles[home, 0], cycles[home, 1] = max(laundry - 1, 0), max(dishes - 1, 0)
            unlit = (doing >> 8 * _SLEEPING & 255) + (doing >> 8 * _AWAY & 255)
            use_kw[slot, home, 0] = cleaning * (doing >> 8 * _CLEANING & 255)
            use_kw[slot, home, 1] = (washer if laundry > _DRYER_SLOTS else dryer) * (laundry > 0)
            use_kw[slot, home, 2] = cooking * (doing >> 8 * _COOKING & 255)
            use_kw[slot, home, 3] = dishwasher * (dishes > 0)
            use_kw[slot, home, 4] = leisure * (doing >> 8 * _LEISURE & 255)
            use_kw[slot, home, 5] = cold * (uniform(cold_keys[home], first_slot + slot) < duty)
            use_kw[slot, home, 6] = standby
            use_kw[slot, home, 7] = lighting * (unlit < first_occupant[home + 1] - first_occupant[home])
    return use_kw
