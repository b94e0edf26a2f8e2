"""Values that were logged whenever they changed, as by a home automation system, as equal intervals."""

import numpy as np

from cosim.core.arrays import Floats, Ints
from cosim.inputs.series.clock import DAY, usual_step
from cosim.inputs.series.limits import check_cells

_DEFAULT_STEP_SECONDS = 900
# With no more different distances than this, the odd times in a meter's file are likelier mistakes.
_FEW_DISTANCES = 8


def is_uneven(instants: Ints, tolerate_strays: bool) -> bool:
    """Whether sorted times keep to no step."""
    steps = np.diff(instants)
    if len(steps) < 2 or not (steps % 60).any():
        return False
    usual = usual_step(instants)
    if not (steps % usual).any() and np.mean(steps == usual) > 0.5:
        return False
    return tolerate_strays or len(np.unique(steps)) > _FEW_DISTANCES


def held_seconds(starts: Ints) -> Ints:
    """How long each value holds: until the next, but no longer than the usual step, or else a day."""
    steps, usual = np.diff(starts), _kept_step(starts)
    return np.append(steps.clip(max=usual or DAY), usual)


def _kept_step(starts: Ints) -> int:
    """The step in whole minutes that most rows keep, or 0."""
    usual = usual_step(starts)
    return usual if usual % 60 == 0 and np.mean(np.diff(starts) == usual) > 0.5 else 0


def even_step(starts: Ints, step_minutes: float | None) -> int:
    return max(round(step_minutes * 60), 1) if step_minutes else _kept_step(starts) or _DEFAULT_STEP_SECONDS


def even_means(starts: Ints, lengths: Ints, values: Floats, step: int, conserve: bool) -> tuple[Ints, Floats]:
    """The starts of equal intervals, and the mean over the time in each that has a value.

    To `conserve` a total, the rest of an interval counts as zero.
    """
    first, end = starts[0] // step * step, starts[-1] + lengths[-1]
    check_cells(int(end - first) // step)
    edges = np.arange(first, end + step, step)
    corners = np.column_stack([starts, starts + lengths]).ravel()

    def integrals(heights: Floats) -> Floats:
        areas = np.column_stack([np.zeros(len(starts)), heights * lengths]).cumsum()
        return np.diff(np.interp(edges, corners, areas))

    covered = integrals(1.0 - np.isnan(values))
    return edges[:-1], integrals(np.nan_to_num(values)) / np.where(
        covered > 0, step if conserve else covered, np.nan
    )
