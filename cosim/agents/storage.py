"""The one storage equation, for every battery and car.

Stored energy rises by efficiency x charge and falls by discharge / efficiency. Limits act on the
power, so the energy is never clamped and none appears or vanishes.
"""

from cosim.core.jit import kernel


@kernel
def feasible_kw(
    request_kw: float,
    hours: float,
    energy_kwh: float,
    min_kwh: float,
    max_kwh: float,
    rating_kw: float,
    charge_efficiency: float,
    discharge_efficiency: float,
) -> float:
    """The power nearest to `request_kw` that can be held for `hours`. Positive charges."""
    if request_kw > 0.0:
        return min(request_kw, rating_kw, max(max_kwh - energy_kwh, 0.0) / (charge_efficiency * hours))
    return max(request_kw, -rating_kw, min(min_kwh - energy_kwh, 0.0) * discharge_efficiency / hours) + 0.0


@kernel
def stored_kwh(power_kw: float, hours: float, charge_efficiency: float, discharge_efficiency: float) -> float:
    """The change in stored energy from holding `power_kw` at the terminals for `hours`."""
    return hours * (power_kw * charge_efficiency if power_kw > 0.0 else power_kw / discharge_efficiency)
