"""A group of stationary batteries. Their policy proposes; they enforce their limits."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from cosim.agents.battery_settings import BatterySettings, battery_model
from cosim.agents.fade import Fade
from cosim.agents.fleet import Columns, Fleet, Member
from cosim.agents.sensors import Sensors
from cosim.agents.siting import choose_places
from cosim.agents.storage import feasible_kw, stored_kwh
from cosim.agents.world import World
from cosim.core.arrays import Floats, Ints
from cosim.core.errors import InputError, PluginError, blame
from cosim.core.jit import kernel
from cosim.policies.base import Observation
from cosim.policies.forecast import EXPORT_LIMIT, IMPORT_LIMIT, SITE, Forecast, PerfectForecast

# Rows of the array that holds the batteries' state and totals.
(
    _ENERGY_KWH,
    _CAPACITY_KWH,
    _POWER_KW,
    _REQUEST_KW,
    _SET_POINT_KW,
    _CHARGED_KWH,
    _DISCHARGED_KWH,
    _PROFIT,
    _FADED_KWH,
) = range(9)
Ratings = tuple[float, float, float, float, float]


@kernel
def _limit(state: Floats, battery: int, ratings: Ratings, request_kw: float, hours: float) -> float:
    rating_kw, charge_efficiency, discharge_efficiency, min_soc, max_soc = ratings
    capacity_kwh = state[_CAPACITY_KWH, battery]
    return feasible_kw(
        request_kw,
        hours,
        state[_ENERGY_KWH, battery],
        min_soc * capacity_kwh,
        max_soc * capacity_kwh,
        rating_kw,
        charge_efficiency,
        discharge_efficiency,
    )


@kernel
def _accept(
    state: Floats, ratings: Ratings, request_kw: Floats, hours: float, meters: Ints, promised_kw: Floats
) -> int:
    """Keep the requests, and tell later groups what will come of them. Returns a bad row, or -1."""
    for battery in range(meters.size):
        if not math.isfinite(request_kw[battery]):
            return battery
        set_point_kw = state[_SET_POINT_KW, battery]
        state[_REQUEST_KW, battery] = request_kw[battery] if math.isnan(set_point_kw) else set_point_kw
        promised_kw[meters[battery]] += _limit(state, battery, ratings, state[_REQUEST_KW, battery], hours)
    return -1


@kernel
def _exchange(
    state: Floats,
    ratings: Ratings,
    share: float,
    step_hours: float,
    price_per_mwh: float,
    meters: Ints,
    promised_kw: Floats,
    storage_kw: Floats,
    block: Floats,
    row: int,
    seen_kwh: Floats,
) -> None:
    """Carry out the requests for `share` of the step, as far as the limits allow."""
    hours = share * step_hours
    for battery in range(meters.size):
        power_kw = _limit(state, battery, ratings, state[_REQUEST_KW, battery], hours)
        state[_ENERGY_KWH, battery] += stored_kwh(power_kw, hours, ratings[1], ratings[2])
        state[_CHARGED_KWH if power_kw > 0 else _DISCHARGED_KWH, battery] += abs(power_kw) * hours
        state[_PROFIT, battery] -= power_kw * hours * price_per_mwh / 1000
        storage_kw[row, meters[battery]] += power_kw * share
        promised_kw[meters[battery]] = 0.0
        block[0, row, battery] += power_kw * share
        state[_POWER_KW, battery] = block[0, row, battery]
        block[1, row, battery] = seen_kwh[battery] = state[_ENERGY_KWH, battery]


class Batteries(Fleet):
    Settings = BatterySettings
    named = True

    @classmethod
    def settings_for(cls, table: dict[str, Any], folder: Path) -> tuple[Any, list[str]]:
        return battery_model(table, folder)

    @classmethod
    def rank(cls, settings: Any) -> int:
        # Home batteries decide first, so that those further up see them as part of the load.
        return {"households": 50, "transformers": 51}.get(str(settings.at), 52)

    @classmethod
    def lookahead_hours(cls, settings: Any) -> float:
        return getattr(settings, "horizon_hours", 0)

    def __init__(self, world: World, name: str, settings: BatterySettings) -> None:
        super().__init__(world, name, settings)
        self.places = choose_places(world, f"batteries.{name}", settings)
        count, in_homes = self.places.bus.size, self.places.home_meter
        self.meters = world.meters.add(self.places.bus) if in_homes is None else in_homes
        self.names = [f"{name}-{number + 1}" for number in range(count)]
        self.state = np.zeros((_FADED_KWH + 1, count))
        self.state[_CAPACITY_KWH] = settings.energy_kwh
        self.state[_ENERGY_KWH] = settings.energy_kwh * settings.initial_soc
        self.state[_SET_POINT_KW] = np.nan
        self._ratings: Ratings = (
            float(settings.power_kw),
            float(settings.charge_efficiency),
            float(settings.discharge_efficiency),
            float(settings.min_soc),
            float(settings.max_soc),
        )
        self._fade = (
            None if settings.fade == "none" else Fade(settings.fade, self.state[_CAPACITY_KWH].copy())
        )
        self._day_steps = 1440 // world.calendar.step_minutes
        self._day_parts: list[Floats] = []
        self.block = np.zeros((2, 1, count))
        """Power and closing energy, as [2, steps, batteries]."""
        self._sensors = self._sensors_in(world)
        self._seen = self._first_observation()
        self._culprit = f"Policy '{settings.policy.name}' of batteries.{name}"
        try:
            self.policy = settings.policy.cls(settings)
        except Exception as error:
            raise blame(self._culprit, "its creation", error) from error
        for row, battery in enumerate(self.names):
            Battery(self, row, battery, self.places.bus[row])

    def _sensors_in(self, world: World) -> Sensors:
        return Sensors(world.feeder, world.meters, self.places, self.settings.transformer_limit_percent)

    def _foresee(self) -> Callable[[], Floats]:
        ahead = self.world.run_ahead()
        sensors = self._sensors_in(ahead)

        def next_signals() -> Floats:
            ahead.step()
            return sensors.measure(ahead.last_row)

        return next_signals

    def _first_observation(self) -> Observation:
        world, signals = self.world, self._sensors.signals
        known = (world.calendar, world.prices, world.known_steps, signals)
        perfect = getattr(self.settings, "forecast", None) == "perfect"
        power_kw, charge_efficiency, discharge_efficiency, min_soc, max_soc = np.outer(
            self._ratings, np.ones(len(self.names))
        )
        return Observation(
            calendar=world.calendar,
            names=self.names,
            energy_kwh=self.state[_ENERGY_KWH].copy(),
            min_kwh=min_soc * self.state[_CAPACITY_KWH],
            max_kwh=max_soc * self.state[_CAPACITY_KWH],
            power_kw=power_kw,
            charge_efficiency=charge_efficiency,
            discharge_efficiency=discharge_efficiency,
            site_kw=signals[SITE],
            import_limit_kw=signals[IMPORT_LIMIT],
            export_limit_kw=signals[EXPORT_LIMIT],
            forecast=PerfectForecast(*known, self._foresee) if perfect else Forecast(*known),
        )

    def begin_block(self, first: int, count: int) -> None:
        if self._fade and first % self._day_steps:
            self._day_parts.append(self.block[:, -min(first % self._day_steps, self.block.shape[1]) :])
        self.block = np.zeros((2, count, len(self.names)))
        self._prices_per_mwh = self.world.prices.real_time_per_mwh[first : first + count].tolist()

    def policies(self, row: int) -> None:
        if not self.names:
            return
        world, seen = self.world, self._seen
        seen.step = step = world.block_first + row
        self._sensors.measure(row)
        seen.forecast.measure(step)
        try:
            request_kw = self.policy.request_kw(seen)
        except Exception as error:
            raise blame(self._culprit, world.calendar.label(step), error) from error
        if not (
            type(request_kw) is np.ndarray
            and request_kw.shape == self.meters.shape
            and request_kw.dtype == float
        ):
            request_kw = self._as_array(request_kw)
        bad = _accept(
            self.state,
            self._ratings,
            request_kw,
            world.calendar.step_hours,
            self.meters,
            world.meters.promised_kw,
        )
        if bad >= 0:
            raise PluginError(
                f"{self._culprit} asked {self.names[bad]} for {request_kw[bad]} kW at "
                f"{world.calendar.label(step)}. A request must be a finite number."
            )

    def _as_array(self, request_kw: Any) -> Floats:
        try:
            return np.full(self.meters.shape, request_kw, dtype=float)
        except (TypeError, ValueError):
            when = self.world.calendar.label(self._seen.step)
            raise PluginError(
                f"{self._culprit} returned {request_kw!r:.80} at {when}. "
                f"Return one number, or one for each of its {len(self.names)} batteries."
            ) from None

    def island_limits_kw(self, hours: float) -> tuple[Floats, Floats]:
        """How hard each can charge, and discharge, for `hours`."""
        limits_kw = [
            [_limit(self.state, row, self._ratings, extreme, hours) for row in range(len(self.names))]
            for extreme in (np.inf, -np.inf)
        ]
        return np.array(limits_kw[0]), -np.array(limits_kw[1])

    def carry_island(self, row: int, power_kw: Floats) -> None:
        """Run at `power_kw` for the part of the step that has no supply, and so no market."""
        request_kw = self.state[_REQUEST_KW].copy()
        self.state[_REQUEST_KW] = power_kw
        self._exchange(row, 1 - self.world.supplied, 0.0)
        self.state[_REQUEST_KW] = request_kw

    def _exchange(self, row: int, share: float, price_per_mwh: float) -> None:
        world = self.world
        _exchange(
            self.state,
            self._ratings,
            share,
            world.calendar.step_hours,
            price_per_mwh,
            self.meters,
            world.meters.promised_kw,
            world.meters.storage_kw,
            self.block,
            row,
            self._seen.energy_kwh,
        )

    def devices(self, row: int) -> None:
        world = self.world
        if world.supplied > 0:
            self._exchange(row, world.supplied, self._prices_per_mwh[row])
        if self._fade and world.steps % self._day_steps == 0:
            self._age_a_day(self._fade, row)

    def _age_a_day(self, fade: Fade, row: int) -> None:
        world, state, settings = self.world, self.state, self.settings
        today = self.block[:, max(row + 1 - self._day_steps, 0) : row + 1]
        power_kw, energy_kwh = np.concatenate([*self._day_parts, today], axis=1)
        self._day_parts.clear()
        soc = energy_kwh / np.maximum(state[_CAPACITY_KWH], 1e-12)
        moved_kw, net_kw = np.abs(power_kw).sum(axis=0), power_kw.sum(axis=0)
        state[_CAPACITY_KWH] = settings.energy_kwh * fade.advance(
            days=1.0,
            charged_kwh=(moved_kw + net_kw) / 2 * world.calendar.step_hours,
            discharged_kwh=(moved_kw - net_kw) / 2 * world.calendar.step_hours,
            mean_soc=soc.mean(axis=0),
            depth=np.ptp(soc, axis=0),
            c_rate=np.square(power_kw).sum(axis=0) / np.maximum(moved_kw, 1e-12) / settings.energy_kwh,
            temperature_c=settings.cell_temperature_c,
        )
        seen = self._seen
        seen.min_kwh, seen.max_kwh = np.outer(self._ratings[3:], state[_CAPACITY_KWH])
        # Energy held in capacity that has just faded is lost, and is booked as such.
        lost_kwh = np.maximum(state[_ENERGY_KWH] - seen.max_kwh, 0.0)
        state[_FADED_KWH] += lost_kwh
        state[_ENERGY_KWH] -= lost_kwh
        self.block[1, row] = seen.energy_kwh[:] = state[_ENERGY_KWH]

    def series(self) -> dict[str, tuple[list[str], dict[str, Floats]]]:
        return {"batteries": (self.names, {"power_kw": self.block[0], "energy_kwh": self.block[1]})}

    def _loss_kwh(self) -> Floats:
        state, settings = self.state, self.settings
        charging_kwh = state[_CHARGED_KWH] * (1 - settings.charge_efficiency)
        return (
            charging_kwh
            + state[_DISCHARGED_KWH] * (1 / settings.discharge_efficiency - 1)
            + state[_FADED_KWH]
        )

    def summary(self) -> dict[str, float]:
        initial_kwh = self.settings.energy_kwh * self.settings.initial_soc
        return {
            "battery_profit": self.state[_PROFIT].sum(),
            "battery_loss_kwh": self._loss_kwh().sum(),
            "battery_stored_kwh": (self.state[_ENERGY_KWH] - initial_kwh).sum(),
        }

    def tables(self) -> dict[str, Columns]:
        state = self.state
        return {
            "battery_totals": {
                "battery": self.names,
                "group": [self.name] * len(self.names),
                "bus": self.world.feeder.buses[self.places.bus],
                "charged_kwh": state[_CHARGED_KWH],
                "discharged_kwh": state[_DISCHARGED_KWH],
                "loss_kwh": self._loss_kwh(),
                "profit": state[_PROFIT],
                "final_kwh": state[_ENERGY_KWH],
                "capacity_kwh": state[_CAPACITY_KWH],
            }
        }


class Battery(Member[Batteries]):
    """One battery."""

    @property
    def energy_kwh(self) -> float:
        return float(self.fleet.state[_ENERGY_KWH, self.row])

    @property
    def capacity_kwh(self) -> float:
        return float(self.fleet.state[_CAPACITY_KWH, self.row])

    @property
    def power_kw(self) -> float:
        """In the last finished step; positive is charging."""
        return float(self.fleet.state[_POWER_KW, self.row])

    @property
    def set_point_kw(self) -> float | None:
        """Assign a power to overrule the policy until you assign None. Its limits still hold."""
        value = float(self.fleet.state[_SET_POINT_KW, self.row])
        return None if math.isnan(value) else value

    @set_point_kw.setter
    def set_point_kw(self, value: float | None) -> None:
        if value is not None and not math.isfinite(value):
            raise InputError(f"{self.name}: set_point_kw is {value}. Give a finite power, or None.")
        self.fleet.state[_SET_POINT_KW, self.row] = np.nan if value is None else value
