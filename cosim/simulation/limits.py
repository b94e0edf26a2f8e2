"""Each bus's, line's and transformer's extremes, and the steps in which it broke a limit."""

import numpy as np

from cosim.agents.fleet import Columns
from cosim.core.arrays import Bools, Floats, Ints
from cosim.core.jit import kernel
from cosim.grid.feeder import Feeder
from cosim.grid.powerflow import Flows
from cosim.grid.settings import GridSettings


@kernel
def _watch(
    values: Floats, steps: Bools, floor: float, low: float, high: float, seen: Floats, broken: Ints
) -> tuple[Floats, Floats]:
    """Follow the values above `floor` in the chosen steps; returns each step's least and greatest."""
    least, most = np.zeros(steps.size), np.zeros(steps.size)
    for step in range(steps.size):
        step_least, step_most = np.inf, -np.inf
        for column in range(values.shape[1] if steps[step] else 0):
            value = values[step, column]
            if value > floor:
                step_least, step_most = min(step_least, value), max(step_most, value)
                seen[0, column], seen[1, column] = min(seen[0, column], value), max(seen[1, column], value)
                broken[column] += (value < low) | (value > high)
        if step_most >= step_least:
            least[step], most[step] = step_least, step_most
    return least, most


class _Watch:
    def __init__(self, count: int, floor: float, low: float, high: float) -> None:
        self._bounds = (float(floor), float(low), float(high))
        self._seen = np.array([[np.inf] * count, [-np.inf] * count]).reshape(2, count)
        self.broken = np.zeros(count, dtype=np.int64)
        self.broken_steps = 0

    def add(self, values: Floats, steps: Bools) -> tuple[Floats, Floats]:
        least, most = _watch(values, steps, *self._bounds, self._seen, self.broken)
        self.broken_steps += int((steps & ((least < self._bounds[1]) | (most > self._bounds[2]))).sum())
        return least, most

    def by_element(self, which: int) -> Floats:
        """The least (0) or greatest (1) value of each element; 0 if it was never energised."""
        return np.where(np.isfinite(self._seen[which]), self._seen[which], 0.0)

    def overall(self, which: int) -> float | None:
        seen = self._seen[which][np.isfinite(self._seen[which])]
        return float(seen.max() if which else seen.min()) if seen.size else None


class Limits:
    def __init__(self, feeder: Feeder, settings: GridSettings) -> None:
        self._feeder = feeder
        self._voltage = _Watch(feeder.buses.size, 0, settings.min_voltage_pu, settings.max_voltage_pu)
        self._lines = _Watch(len(feeder.lines.names), -1, 0, settings.max_loading_percent)
        self._transformers = _Watch(len(feeder.transformers.names), -1, 0, settings.max_loading_percent)

    def add(self, flows: Flows, solved: Bools) -> Columns:
        """Take in a block; returns each step's extremes over the feeder, 0 where there are none."""
        least_pu, most_pu = self._voltage.add(flows.vm_pu, solved)
        # A step with no solution still has a lossless estimate of each transformer's loading.
        transformers = self._transformers.add(flows.transformer_loading_percent, np.ones_like(solved))
        return {
            "min_voltage_pu": least_pu,
            "max_voltage_pu": most_pu,
            "max_line_loading_percent": self._lines.add(flows.line_loading_percent, solved)[1],
            "max_transformer_loading_percent": transformers[1],
        }

    def summary(self) -> dict[str, float | None]:
        return {
            "min_voltage_pu": self._voltage.overall(0),
            "max_voltage_pu": self._voltage.overall(1),
            "max_line_loading_percent": self._lines.overall(1),
            "max_transformer_loading_percent": self._transformers.overall(1),
            "voltage_violation_steps": self._voltage.broken_steps,
            "line_overload_steps": self._lines.broken_steps,
            "transformer_overload_steps": self._transformers.broken_steps,
        }

    def tables(self) -> dict[str, Columns]:
        feeder = self._feeder
        return {
            "buses": {
                "bus": feeder.buses,
                "name": feeder.bus_names,
                "min_voltage_pu": self._voltage.by_element(0),
                "max_voltage_pu": self._voltage.by_element(1),
                "violation_steps": self._voltage.broken,
            },
            "lines": {"line": feeder.lines.index, "name": feeder.lines.names, **_loading(self._lines)},
            "transformers": _loading(self._transformers),
        }


def _loading(watch: _Watch) -> Columns:
    return {"max_loading_percent": watch.by_element(1), "overload_steps": watch.broken}
