"""What a demand-response programme pays for using less than a baseline.

The two programmes are PG&E's, as Mohan, Hooshmand, Pourmousavi and Sharma describe them in "BSS Sizing
and Economic Benefit Analysis in Grid-Scale Application", sections II-D, II-G and III.
"""

import datetime as dt
from collections import deque
from dataclasses import dataclass

import numpy as np

from cosim.core.arrays import Floats

# A plan aims at the least reduction exactly, and must not lose its reward to rounding.
_ROUNDING_KW = 1e-4


@dataclass(frozen=True)
class Programme:
    reward_per_kwh: float
    min_reduction_kw: float
    """The paper's Q: an hour with a smaller mean reduction earns nothing."""
    event_share: float
    """The paper's lambda: the share of all days that have an event."""
    blocks: tuple[range, ...] = ()
    """Hours of the day. A site takes one block, and must reduce in all of its hours. With no blocks,
    each hour counts by itself."""

    def paid_kwh(self, reduction_kw: Floats) -> Floats:
        """The part that is paid for of each hour's reduction in one event; NaN earns nothing."""
        enough = reduction_kw >= max(self.min_reduction_kw - _ROUNDING_KW, 0.0)
        return np.where(enough.all() if self.blocks else enough, reduction_kw, 0.0)


DBP = Programme(reward_per_kwh=0.5, min_reduction_kw=10.0, event_share=0.05)
"""The Demand Bidding Program."""
SLRP = Programme(0.1, 100.0, 0.13, blocks=(range(8, 12), range(12, 16), range(16, 20)))
"""The Scheduled Load Reduction Program."""
PROGRAMMES = {"dbp": DBP, "slrp": SLRP}


class Baselines:
    """The hourly imports of S meters, and their means over the latest like days that had no event.

    Working days are like working days, and weekends like weekends. What is metered includes the
    battery, so a battery that lowers every afternoon lowers its own baseline.
    """

    def __init__(self, days: int, meters: int) -> None:
        self.event_days: set[dt.date] = set()
        self.today_kw = np.full((24, meters), np.nan)
        """By the hour of the local clock; NaN where there is no reading."""
        self._like_days: list[deque[Floats]] = [deque(maxlen=days), deque(maxlen=days)]

    def record(self, hour: int, net_kw: Floats) -> None:
        """An hour's mean power, or NaN if the supply was off in it."""
        self.today_kw[hour] = np.maximum(net_kw, 0.0)

    def close(self, day: dt.date) -> None:
        if day not in self.event_days:
            self._like_days[day.weekday() >= 5].append(self.today_kw)
        self.today_kw = np.full_like(self.today_kw, np.nan)

    def of(self, day: dt.date) -> Floats:
        """[24, S], from the days closed so far; NaN where they have no reading."""
        days_kw = np.reshape(self._like_days[day.weekday() >= 5], (-1, *self.today_kw.shape))
        readings = np.isfinite(days_kw).sum(axis=0)
        return np.nansum(days_kw, axis=0) / np.where(readings, readings, np.nan)
