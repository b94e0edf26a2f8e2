"""The power flow of a running simulation, solved late: when something reads it or the block ends."""

import dataclasses
from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np

from cosim.agents.meters import Meters
from cosim.core.arrays import Bools, Floats
from cosim.core.errors import InputError, suggest
from cosim.grid.feeder import Feeder
from cosim.grid.powerflow import Flows, PowerFlow
from cosim.grid.switching import NORMAL, Switching

CACHED_BUSES = 30_000
"""Recent configurations are kept factorised, up to this many buses over them all."""


@dataclasses.dataclass(frozen=True)
class Solved:
    """Consecutive steps: what each bus drew, and what followed. With no supply all flows are 0."""

    p_kw: Floats
    q_kvar: Floats
    flows: Flows


class LiveGrid:
    """Voltages and flows as of the last finished step; before the first, those with no load."""

    def __init__(self, feeder: Feeder, meters: Meters) -> None:
        self._feeder = feeder
        self._meters = meters
        self.listeners: list[Callable[[int, Flows], None]] = []
        """Told the first step and the flows of each batch that is solved."""
        self.dead_buses: dict[int, Bools] = {}
        """By row of the block, the buses that have no supply for the whole step."""
        self.finished_rows = 0
        self._solved_rows = 0
        self._first = 0
        self._supplied = np.empty(0)
        self._parts: list[Solved] = []
        self._latest: Flows | None = None
        self._switching = NORMAL
        room = min(max(CACHED_BUSES // feeder.buses.size, 4), 128)
        self._power_flow_of = lru_cache(room)(partial(PowerFlow, feeder))

    @property
    def power_flow(self) -> PowerFlow:
        """The solver of the network as it is now switched."""
        return self._power_flow_of(self._switching)

    def reconfigure(
        self,
        open_lines: frozenset[int],
        open_transformers: frozenset[int],
        switches: frozenset[tuple[int, bool]],
    ) -> None:
        """Switch the network, from the step under way or else the next. See `Switching`."""
        switching = Switching(open_lines, open_transformers, switches)
        if switching != self._switching:
            self.settle()
            self._switching = switching

    def begin_block(self, first: int, supplied: Floats) -> None:
        self._first, self._supplied = first, supplied
        self.finished_rows = self._solved_rows = 0
        self._parts = []
        self.dead_buses = {}

    def settle(self) -> None:
        """Solve every finished step that is still pending."""
        if self._solved_rows == self.finished_rows:
            return
        rows = slice(self._solved_rows, self.finished_rows)
        self._solved_rows = self.finished_rows
        p_kw, q_kvar = self._meters.by_bus(rows, self._feeder.buses.size)
        flows = self._latest = self.power_flow.solve(p_kw, q_kvar)
        dead = self._supplied[rows] == 0
        if dead.any():
            for field in dataclasses.fields(flows):
                getattr(flows, field.name)[dead] = 0
        for row in self.dead_buses.keys() & range(rows.start, rows.stop):
            flows.vm_pu[row - rows.start, self.dead_buses[row]] = 0.0
        self._parts.append(Solved(p_kw, q_kvar, flows))
        for listener in self.listeners:
            listener(self._first + rows.start, flows)

    def whole_block(self) -> Solved:
        self.settle()
        if len(self._parts) == 1:
            return self._parts[0]
        flows = {
            field.name: np.concatenate([getattr(part.flows, field.name) for part in self._parts])
            for field in dataclasses.fields(Flows)
        }
        return Solved(
            np.concatenate([part.p_kw for part in self._parts]),
            np.concatenate([part.q_kvar for part in self._parts]),
            Flows(**flows),
        )

    def _flows(self) -> Flows:
        self.settle()
        if self._latest is None:
            no_load = np.zeros((1, self._feeder.buses.size))
            self._latest = self.power_flow.solve(no_load, no_load)
        return self._latest

    @property
    def head_kw(self) -> float:
        """Net import at the head of the feeder."""
        return float(self._flows().head_p_kw[-1])

    @property
    def loss_kw(self) -> float:
        return float(self._flows().loss_kw[-1])

    def voltage_pu(self, bus: int | str) -> float:
        """The voltage at a bus, given by its pandapower index or name."""
        return float(self._flows().vm_pu[-1, bus_position(self._feeder, bus, "bus")])

    def line_loading_percent(self, line: int | str) -> float:
        """The loading of a line, given by its pandapower index or name."""
        lines = self._feeder.lines
        known = list(lines.names if isinstance(line, str) else lines.index)
        if line not in known:
            raise InputError(f"The network has no line {line!r}. {suggest(str(line), map(str, known))}")
        return float(self._flows().line_loading_percent[-1, known.index(line)])

    def transformer_loading_percent(self, row: int) -> float:
        return float(self._flows().transformer_loading_percent[-1, row])


def bus_position(feeder: Feeder, bus: int | str, key: str) -> int:
    """The position of a bus that a user named under `key`."""
    try:
        return feeder.position(bus)
    except ValueError as error:
        raise InputError(f"{key}: {error}") from None
