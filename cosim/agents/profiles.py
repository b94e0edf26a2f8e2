"""Metered load or generation, played back from a file."""

from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from cosim.agents.fleet import Fleet, Member
from cosim.agents.live_grid import bus_position
from cosim.agents.meters import kvar_per_kw
from cosim.agents.world import World
from cosim.core.arrays import Floats, Ints
from cosim.core.errors import InputError, warn
from cosim.inputs.series import SeriesSettings, on_calendar, read_series


class ProfileSettings(SeriesSettings):
    """A metered series, in place of the network's own loads or generators at its bus."""

    kind: Literal["load", "generation"] = "load"
    """Whether positive values are drawn from the network or fed into it."""
    bus: int | str | None = None
    """Its pandapower index or name; not needed on a single bus."""
    at: Literal["bus", "households"] = "bus"
    """With "households", each column of the file is one home, at the network's loads in order."""
    scale: float = Field(1, ge=0)
    """Multiplies every value."""
    power_factor: float = Field(1, ge=0.5, le=1)
    """Lagging, for the power drawn."""

    @model_validator(mode="after")
    def _has_a_file_and_one_place(self) -> Self:
        if self.file is None:
            raise ValueError('a profile needs a file. Add file = "meter.csv".')
        if self.at == "households" and (self.bus is not None or self.kind != "load"):
            raise ValueError('at = "households" places loads by itself. Remove `bus` and `kind`.')
        return self


class Profile(Fleet):
    Settings = ProfileSettings
    named = True
    exogenous = True

    @classmethod
    def rank(cls, settings: Any) -> int:
        return 10

    def __init__(self, world: World, name: str, settings: ProfileSettings) -> None:
        super().__init__(world, name, settings)
        homes, is_load = settings.at == "households", settings.kind == "load"
        try:
            series = read_series(settings, "power", world.calendar.zone, many=homes)
            values_kw = on_calendar(series, settings, world.calendar, keep_weekdays=is_load)
        except InputError as error:
            raise InputError(f"[profiles.{name}] {error}") from error
        if series.looks_like_generation and not homes and "kind" not in settings.model_fields_set:
            warn(
                f"[profiles.{name}] {series.source}: '{series.columns[0]}' looks like generation, but is "
                'used as a load. Set kind = "generation", or kind = "load" to keep it so.'
            )
        self.reading_minutes = series.step_minutes
        self.net_kw = values_kw * (settings.scale if is_load else -settings.scale)
        world.known_steps = min(world.known_steps, len(values_kw))
        names, self.meters = self._place_homes(values_kw.shape[1]) if homes else self._place_at_bus()
        for row, site in enumerate(names):
            Site(self, row, site, world.meters.bus[self.meters[row]])

    def _place_homes(self, count: int) -> tuple[list[str], Ints]:
        homes = self.world.homes
        if homes.homes_at_load.size == 1:
            return homes.add(np.zeros(count, dtype=np.int64))
        free = np.flatnonzero(homes.homes_at_load == 0)
        if count > free.size:
            raise InputError(
                f"profiles.{self.name}: {self.settings.label} holds {count} meters, but the network has "
                f"{free.size} loads free. List the ones to use under `column`."
            )
        return homes.add(free[:count])

    def _place_at_bus(self) -> tuple[list[str], Ints]:
        feeder, homes = self.world.feeder, self.world.homes
        if self.settings.bus is not None:
            bus = bus_position(feeder, self.settings.bus, f"profiles.{self.name}.bus")
        elif feeder.buses.size == 1:
            bus = 0
        else:
            raise InputError(
                f"profiles.{self.name}: the network has {feeder.buses.size} buses. Add `bus` with an index "
                'or a name, or at = "households", or set grid.source = "single_bus".'
            )
        if self.settings.kind == "load":
            homes.replaced_loads |= feeder.loads.bus == bus
        else:
            homes.replaced_generators |= feeder.generators.bus == bus
        return [self.name], self.world.meters.add([bus])

    def begin_block(self, first: int, count: int) -> None:
        net_kw = self.net_kw[first : first + count]
        kvar = np.maximum(net_kw, 0) * kvar_per_kw(self.settings.power_factor)
        self._end_uses_kw = self.world.meters.add_net(self.meters, net_kw, kvar, "metered")

    def end_uses_kw(self) -> dict[str, Floats]:
        return self._end_uses_kw


class Site(Member[Profile]):
    """One meter of a profile."""

    @property
    def demand_kw(self) -> float:
        """Its net demand in the latest step."""
        return float(self.fleet.net_kw[max(self.fleet.world.steps - 1, 0), self.row])
