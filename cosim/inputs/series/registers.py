"""Tell a running register from energy per interval, and take its differences."""

import numpy as np

from cosim.core.arrays import Floats
from cosim.core.errors import InputError
from cosim.core.words import counted
from cosim.inputs.series import words
from cosim.inputs.series.findings import Findings
from cosim.inputs.series.regular import Intervals
from cosim.inputs.series.settings import option

_LONG_ROWS = 24


def is_register(name: str, readings: Floats) -> bool:
    """Whether energy values only ever rise. Raises if they might as well be a rising load."""
    known = readings[~np.isnan(readings)]
    rises = np.diff(known)
    if len(known) < 3 or not (rises > 0).any():
        return False
    falls = int(np.count_nonzero(rises < 0))
    resets = int(np.count_nonzero(known[1:] < known[:-1] / 2))
    rising = np.mean(rises > 0) > 0.2
    if words.REGISTER(name):
        if falls == 0 or (rising and falls == resets <= len(rises) / 20):
            return True
    elif falls > len(rises) / 100:
        return False
    # A register stands far above what one interval adds to it; a net meter's may also run backwards.
    far_above = np.median(known) > 50 * np.abs(rises).mean()
    if falls == 0 and far_above and len(known) >= _LONG_ROWS and np.ptp(rises) > 0 and rising:
        return True
    doubtful = falls <= len(rises) / 100 and rising and (len(known) > _LONG_ROWS or far_above)
    if doubtful or (words.REGISTER(name) and np.median(known) > 500 * np.abs(rises).mean()):
        raise InputError(
            f"the values of '{name}' look like the readings of a running register. If they are, set "
            "cumulative = true (--cumulative true); if each is the energy of its interval, set it to false."
        )
    return False


def differences(part: Intervals, readings: Floats, at_ends: bool, name: str, findings: Findings) -> Intervals:
    """The energy between each reading and the next, as intervals with one column."""
    known = np.flatnonzero(~np.isnan(readings))
    if len(known) < 2:
        raise InputError(f"'{name}' needs two readings to give any energy. Check {option('cumulative')}.")
    instants = (part.starts + part.lengths * at_ends)[known]
    readings = readings[known]
    # A missing reading loses no energy: the next one still counts it, and it is spread evenly between.
    lengths, energy = np.diff(instants), np.diff(readings)
    resets = (readings[1:] < readings[:-1] / 2) & (-energy > 5 * np.median(np.abs(energy)))
    energy[resets] = np.nan
    findings.note(f"'{name}' is a running register, so each interval is the difference of two readings.")
    if resets.any():
        findings.caution(
            f"'{name}' starts again {counted(int(resets.sum()), 'time')}, which leaves a gap each time."
        )
    if part.uneven:
        # Two readings in one second have no time between them, so the later one stands.
        last = np.append(lengths > 0, True)
        energy = np.add.reduceat(energy, np.flatnonzero(last)[:-1])
        starts = instants[last]
        return Intervals(starts[:-1], np.diff(starts), part.rows[known[last][1:]], energy[:, None], True)
    if spread := int(np.count_nonzero(lengths > part.lengths.max())):
        findings.caution(
            f"Spread the energy of '{name}' evenly over {counted(spread, 'gap')} in its readings."
        )
    step = int(np.gcd.reduce(np.append(lengths, part.lengths.min())))
    repeats = lengths // step
    starts = instants[0] + step * np.arange(repeats.sum())
    values = np.repeat(energy / repeats, repeats)[:, None]
    return Intervals(starts, np.full(len(starts), step), np.repeat(part.rows[known[1:]], repeats), values)
