"""Buying and selling energy with batteries that sit behind transformers.

After Arghandeh, Woyak, Onen, Jung and Broadwater's scheduling of community energy storage.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from cosim.core.arrays import Floats
from cosim.core.errors import InputError
from cosim.core.jit import kernel
from cosim.optimizers.base import Plan

# Room for a solver's own tolerances: this share of a limit, plus as many kW or kWh.
TOLERANCE = 1e-6

_NOT_FINITE, _TOO_MUCH_POWER, _TOO_EMPTY, _TOO_FULL = range(1, 5)
_PER_BATTERY = (
    "initial_kwh",
    "min_kwh",
    "max_kwh",
    "power_kw",
    "charge_efficiency",
    "discharge_efficiency",
    "terminal_value_per_kwh",
)


@dataclass(frozen=True)
class MarketProblem:
    """B independent batteries over T periods. Arrays are float64; positive power is charging.

    Minimise energy cost + cycle cost + overload cost - terminal value. In a period a battery
    charges or discharges, never both, and its stored energy moves by
    (charge_efficiency * charge - discharge / discharge_efficiency) * hours. A battery that starts
    outside its energy bounds may stay there but go no further, so doing nothing is always feasible.
    """

    solved_by: ClassVar[dict[str, str]] = {
        "piecewise": "cosim.optimizers.market_piecewise",
        "pyomo": "cosim.optimizers.market_model",
    }

    hours: Floats
    """[T], the length of each period."""
    price_per_kwh: Floats
    """[T], paid for charging and earned by discharging. It may be negative."""
    initial_kwh: Floats
    """[B], like the six fields that follow."""
    min_kwh: Floats
    max_kwh: Floats
    power_kw: Floats
    """The limit in both directions, at the AC terminals."""
    charge_efficiency: Floats
    discharge_efficiency: Floats
    terminal_value_per_kwh: Floats
    """The worth of each kWh stored at the horizon."""
    import_limit_kw: Floats
    """[B, T]. Power above it is overload. It may be inf, or negative to ask for discharge."""
    export_limit_kw: Floats
    """[B, T]. Power below its negative is overload. Always -export_limit_kw <= import_limit_kw."""
    overload_cost_per_kwh: float
    """Zero or more."""
    cycle_cost_per_kwh: float
    """Per kWh discharged, at the AC terminals."""

    def __post_init__(self) -> None:
        # Kernels do not check their indices, so a wrong shape must not reach one.
        batteries, periods = len(self.initial_kwh), len(self.hours)
        for names, shape in (
            (("hours", "price_per_kwh"), (periods,)),
            (_PER_BATTERY, (batteries,)),
            (("import_limit_kw", "export_limit_kw"), (batteries, periods)),
        ):
            for name in names:
                if getattr(self, name).shape != shape:
                    raise InputError(
                        f"MarketProblem.{name} has shape {getattr(self, name).shape}. "
                        f"With {batteries} batteries and {periods} periods it must be {shape}."
                    )

    @property
    def shape(self) -> tuple[int, ...]:
        """(B, T)."""
        return self.import_limit_kw.shape

    def cost(self, power_kw: Floats) -> Floats:
        """The objective [B] of a schedule [B, T], feasible or not."""
        power_kw = np.asarray(power_kw, dtype=np.float64)
        if power_kw.shape != self.shape:
            raise InputError(
                f"power_kw has shape {power_kw.shape}. Give (batteries, periods) = {self.shape}."
            )
        return schedule_cost(
            power_kw,
            self.hours,
            self.price_per_kwh,
            self.initial_kwh,
            self.charge_efficiency,
            self.discharge_efficiency,
            self.terminal_value_per_kwh,
            self.import_limit_kw,
            self.export_limit_kw,
            float(self.overload_cost_per_kwh),
            float(self.cycle_cost_per_kwh),
        )

    def violation(self, plan: Plan) -> tuple[int, str] | None:
        """The first battery that cannot follow `plan` and what is wrong, or None if all can."""
        try:
            power_kw = np.asarray(plan.power_kw, dtype=np.float64)
        except (TypeError, ValueError):
            return 0, "power_kw is not an array of numbers"
        if power_kw.shape != self.shape:
            return 0, f"power_kw has shape {power_kw.shape}, not (batteries, periods) = {self.shape}"
        fault, row, period, value, limit = _first_fault(
            power_kw,
            self.hours,
            self.initial_kwh,
            self.min_kwh,
            self.max_kwh,
            self.power_kw,
            self.charge_efficiency,
            self.discharge_efficiency,
        )
        if not fault:
            return None
        return row, {
            _NOT_FINITE: f"power in period {period} is {value}, which is not finite",
            _TOO_MUCH_POWER: f"power in period {period} is {value:.7g} kW, beyond the limit {limit:.7g} kW",
            _TOO_EMPTY: f"energy after period {period} is {value:.7g} kWh, below the minimum {limit:.7g} kWh",
            _TOO_FULL: f"energy after period {period} is {value:.7g} kWh, above the maximum {limit:.7g} kWh",
        }[fault]


@kernel
def energy_bounds_kwh(initial_kwh: float, min_kwh: float, max_kwh: float) -> tuple[float, float]:
    """A battery's bounds, stretched to hold the energy it starts with."""
    return min(min_kwh, initial_kwh), max(max_kwh, initial_kwh)


@kernel
def schedule_cost(
    power_kw: Floats,
    hours: Floats,
    price_per_kwh: Floats,
    initial_kwh: Floats,
    charge_efficiency: Floats,
    discharge_efficiency: Floats,
    terminal_value_per_kwh: Floats,
    import_limit_kw: Floats,
    export_limit_kw: Floats,
    overload_cost_per_kwh: float,
    cycle_cost_per_kwh: float,
) -> Floats:
    """`MarketProblem.cost`, for use inside other kernels."""
    cost = np.empty(len(power_kw))
    for row in range(len(power_kw)):
        paid = charged_kwh = discharged_kwh = overload_kwh = 0.0
        for t in range(len(hours)):
            power = power_kw[row, t]
            paid += price_per_kwh[t] * power * hours[t]
            charged_kwh += max(power, 0.0) * hours[t]
            discharged_kwh += max(-power, 0.0) * hours[t]
            overload_kw = max(power - import_limit_kw[row, t], -export_limit_kw[row, t] - power)
            overload_kwh += max(overload_kw, 0.0) * hours[t]
        stored_kwh = charged_kwh * charge_efficiency[row] - discharged_kwh / discharge_efficiency[row]
        cost[row] = (
            paid
            + cycle_cost_per_kwh * discharged_kwh
            + overload_cost_per_kwh * overload_kwh
            - terminal_value_per_kwh[row] * (initial_kwh[row] + stored_kwh)
        )
    return cost


@kernel
def _first_fault(
    power_kw: Floats,
    hours: Floats,
    initial_kwh: Floats,
    min_kwh: Floats,
    max_kwh: Floats,
    limit_kw: Floats,
    charge_efficiency: Floats,
    discharge_efficiency: Floats,
) -> tuple[int, int, int, float, float]:
    """The kind of fault (0 for none), its row and period, the value and the limit it breaks."""
    for row in range(len(power_kw)):
        energy_kwh = initial_kwh[row]
        low_kwh, high_kwh = energy_bounds_kwh(energy_kwh, min_kwh[row], max_kwh[row])
        slack_kwh = TOLERANCE * (1.0 + high_kwh)
        most_kw = limit_kw[row] + TOLERANCE * (1.0 + limit_kw[row])
        gain, drain = charge_efficiency[row], 1.0 / discharge_efficiency[row]
        for t in range(len(hours)):
            power = power_kw[row, t]
            if not abs(power) <= most_kw:
                return _TOO_MUCH_POWER if math.isfinite(power) else _NOT_FINITE, row, t, power, limit_kw[row]
            energy_kwh += power * hours[t] * (gain if power > 0.0 else drain)
            if energy_kwh < low_kwh - slack_kwh:
                return _TOO_EMPTY, row, t, energy_kwh, low_kwh
            if energy_kwh > high_kwh + slack_kwh:
                return _TOO_FULL, row, t, energy_kwh, high_kwh
    return 0, 0, 0, 0.0, 0.0
