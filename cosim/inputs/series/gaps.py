"""Fill the intervals that have no value."""

import numpy as np

from cosim.core.arrays import Floats
from cosim.inputs.series.clock import WEEK
from cosim.inputs.series.timeseries import missing_runs

SHORT_GAP_SECONDS = 3600


def filled(values: Floats, step_seconds: int, fill: str) -> Floats:
    """One column with its short gaps interpolated, and its long ones filled by `fill` or left as NaN."""
    missing = np.isnan(values)
    if not missing.any() or missing.all():
        return values
    _, lengths = missing_runs(values)
    holes, known = np.flatnonzero(missing), np.flatnonzero(~missing)
    result = values.copy()
    result[holes] = np.interp(holes, known, values[known])
    long = holes[np.repeat(lengths * step_seconds > SHORT_GAP_SECONDS, lengths)]
    if fill == "weekly":
        result[long] = _nearest_week(values, max(1, round(WEEK / step_seconds)))[long]
    elif fill != "linear":
        result[long] = 0.0 if fill == "zero" else np.nan
    return result


def _nearest_week(values: Floats, week: int) -> Floats:
    """Each value, or else that of the nearest week which has one at the same time; the earlier in a tie."""
    weeks = np.pad(values, (0, -len(values) % week), constant_values=np.nan).reshape(-1, week)
    count = len(weeks)
    number = np.arange(count)[:, None]
    before = np.maximum.accumulate(np.where(np.isnan(weeks), -2 * count, number), axis=0)
    after = np.minimum.accumulate(np.where(np.isnan(weeks), 3 * count, number)[::-1], axis=0)[::-1]
    nearest = np.where(number - before <= after - number, before, after).clip(0, count - 1)
    return np.take_along_axis(weeks, nearest, axis=0).ravel()[: len(values)]
