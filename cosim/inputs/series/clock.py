"""A zone's offsets from UTC over a span, for whole arrays of seconds since 1970."""

import datetime as dt
from bisect import bisect_left
from dataclasses import dataclass

import numpy as np

from cosim.core.arrays import Bools, Ints
from cosim.inputs.series.timeseries import zone_info

DAY = 86_400
WEEK = 7 * DAY
PERIODS_A_DAY = (24, 48, 96, 144, 288, 1440)
_EPOCH = dt.datetime(1970, 1, 1, tzinfo=dt.UTC)


def local_time(instant: int, zone: dt.tzinfo) -> dt.datetime:
    return (_EPOCH + dt.timedelta(seconds=int(instant))).astimezone(zone)


def usual_step(instants: Ints) -> int:
    """The commonest distance between neighbouring times; the shortest in a tie, and 0 for a single time."""
    steps = np.diff(instants)
    if len(steps) and steps.min() < 0:
        steps = np.diff(np.sort(instants))
    if len(steps) and steps[0] and 2 * np.count_nonzero(steps == steps[0]) > len(steps):
        return int(steps[0])
    lengths, counts = np.unique(steps[steps > 0], return_counts=True)
    return int(lengths[counts.argmax()]) if len(lengths) else 0


@dataclass(frozen=True)
class Clock:
    """`offsets[i]` holds until the instant `changes[i]`."""

    changes: Ints
    offsets: Ints

    @classmethod
    def of(cls, zone: str, span: Ints) -> "Clock":
        """The clock of `zone` for the times in `span`, and half a year around them."""
        info = zone_info(zone)

        def offset(instant: int) -> int:
            return int((local_time(instant, info).utcoffset() or dt.timedelta()).total_seconds())

        weeks = range(int(span.min()) - 27 * WEEK, int(span.max()) + 28 * WEEK, WEEK)
        changes, offsets = [], [offset(weeks[0])]
        for week in weeks[1:]:
            if (new := offset(week)) != offsets[-1]:
                seconds = range(week - WEEK, week + 1)
                changes.append(seconds[bisect_left(seconds, True, key=lambda second: offset(second) == new)])
                offsets.append(new)
        return cls(np.array(changes, dtype=np.int64), np.array(offsets, dtype=np.int64))

    def standard(self) -> "Clock":
        """This clock without daylight saving."""
        return Clock(self.changes[:0], self.offsets[-3:].min(keepdims=True))

    def offsets_at(self, instants: Ints) -> Ints:
        return self.offsets[np.searchsorted(self.changes, instants, side="right")]

    def instants(self, wall: Ints) -> tuple[Ints, Ints]:
        """Wall times by the offset before a change, and by the one after.

        The first is the earlier in a repeated hour, and the later in a skipped one; elsewhere they are equal.
        """
        opens = self.changes + np.minimum(self.offsets[:-1], self.offsets[1:])
        closes = self.changes + np.maximum(self.offsets[:-1], self.offsets[1:])
        return (
            wall - self.offsets[np.searchsorted(closes, wall, side="right")],
            wall - self.offsets[np.searchsorted(opens, wall, side="right")],
        )

    def whole_days(self, span: Ints) -> tuple[dt.date, dt.date]:
        """The first day that a span covers from midnight, and the day after the last whole one."""
        first, end = (span + self.offsets_at(span)).tolist()
        return _EPOCH.date() + dt.timedelta(-(-first // DAY)), _EPOCH.date() + dt.timedelta(end // DAY)

    def near_change(self, wall: Ints, hours: int = 2) -> Bools:
        """The wall times within `hours` of a change."""
        moments = self.changes + self.offsets[:-1]
        windows = np.column_stack([moments - hours * 3600, moments + hours * 3600 + 1]).ravel()
        return np.searchsorted(windows, wall, side="right") & 1 == 1
