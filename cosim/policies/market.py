"""Arbitrage within the transformer's limit.

After Arghandeh, Woyak, Onen, Jung and Broadwater, "Economic optimal operation of Community Energy
Storage systems in competitive energy markets", equations (1) and (5) to (7).
"""

from typing import Any

import numpy as np
from pydantic import Field

from cosim.core.arrays import Floats, Ints
from cosim.core.jit import kernel
from cosim.optimizers.market import MarketProblem
from cosim.policies.base import Observation
from cosim.policies.planning import Planner, PlanningSettings, period_edges


class MarketSettings(PlanningSettings):
    terminal_value: float | None = None
    """$ per kWh left at the horizon. Left out, it is the mean price expected over the horizon."""
    cycle_cost_per_kwh: float = Field(0, ge=0)
    """Wear, in $ per kWh discharged, that a trade must cover."""
    overload_cost_per_kwh: float = Field(10, ge=0)
    """What a plan pays, in $, for each kWh past the transformer's limit (assumption)."""


@kernel
def _within_limits(
    plan_kw: Floats, period: int, import_limit_kw: Floats, export_limit_kw: Floats, request_kw: Floats
) -> None:
    for battery in range(request_kw.size):
        wanted_kw = max(plan_kw[battery, period], -export_limit_kw[battery])
        request_kw[battery] = min(wanted_kw, import_limit_kw[battery])


class Market(Planner):
    """Plans on the forecast, period by period, and then holds each step to the measured limit."""

    Settings = MarketSettings
    problem = MarketProblem

    def __init__(self, settings: Any) -> None:
        super().__init__(settings)
        self._plan_kw = np.empty((0, 0))
        self._request_kw = np.empty(0)
        self._first_period = 0
        self._shape = (-1, -1)
        self._edges: Ints = np.empty(0, dtype=np.int64)
        self._hours = np.empty(0)
        self._no_limit_kw: Floats | None = None

    def request_kw(self, seen: Observation) -> Floats:
        period = seen.step // seen.forecast.price_period_steps
        if self.plan_is_due(seen):
            plan = self.solve(self._problem(seen), seen)
            self._plan_kw = np.ascontiguousarray(plan.power_kw, dtype=np.float64)
            self._first_period = period
        _within_limits(
            self._plan_kw,
            period - self._first_period,
            seen.import_limit_kw,
            seen.export_limit_kw,
            self._request_kw,
        )
        return self._request_kw

    def _cut_horizon(self, seen: Observation) -> None:
        period_steps = seen.forecast.price_period_steps
        shape = (seen.step % period_steps, self.horizon_steps(seen))
        if shape != self._shape:
            self._shape = shape
            self._edges = period_edges(seen.step, period_steps, shape[1])
            self._hours = np.diff(self._edges) * seen.calendar.step_hours
            self._request_kw = np.empty(len(seen.names))
            unlimited = np.isinf(seen.import_limit_kw).all()
            self._no_limit_kw = np.full((len(seen.names), self._hours.size), np.inf) if unlimited else None

    def _problem(self, seen: Observation) -> MarketProblem:
        self._cut_horizon(seen)
        forecast, edges, free_kw = seen.forecast, self._edges, self._no_limit_kw
        price_per_kwh = forecast.prices_per_mwh(edges) / 1000
        terminal_value = self.settings.terminal_value
        if terminal_value is None:
            mean_price = price_per_kwh.dot(self._hours) / (self._shape[1] * seen.calendar.step_hours)
            terminal_value = max(mean_price, 0.0)
        return MarketProblem(
            hours=self._hours,
            price_per_kwh=price_per_kwh,
            initial_kwh=seen.energy_kwh.copy(),
            min_kwh=seen.min_kwh,
            max_kwh=seen.max_kwh,
            power_kw=seen.power_kw,
            charge_efficiency=seen.charge_efficiency,
            discharge_efficiency=seen.discharge_efficiency,
            terminal_value_per_kwh=np.full(len(seen.names), float(terminal_value)),
            import_limit_kw=forecast.import_limit_kw(edges) if free_kw is None else free_kw,
            export_limit_kw=forecast.export_limit_kw(edges) if free_kw is None else free_kw,
            overload_cost_per_kwh=float(self.settings.overload_cost_per_kwh),
            cycle_cost_per_kwh=float(self.settings.cycle_cost_per_kwh),
        )
