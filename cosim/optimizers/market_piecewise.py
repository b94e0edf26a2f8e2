"""The market problem restated as pieces for the exact storage recursion."""

import numpy as np

from cosim.core.arrays import Floats
from cosim.core.jit import at, kernel, leaf_kernel
from cosim.optimizers.base import Plan
from cosim.optimizers.market import MarketProblem, energy_bounds_kwh, schedule_cost
from cosim.optimizers.nonconvex import solve_general
from cosim.optimizers.recursion import empty_stages, solve_convex

# Two limits cut the range of power twice, and the change from discharging to charging once more.
_PIECES_PER_PERIOD = 4


def solve(problem: MarketProblem) -> Plan:
    power_kw, cost = _solve_market(
        problem.hours,
        problem.price_per_kwh,
        problem.initial_kwh,
        problem.min_kwh,
        problem.max_kwh,
        problem.power_kw,
        problem.charge_efficiency,
        problem.discharge_efficiency,
        problem.terminal_value_per_kwh,
        problem.import_limit_kw,
        problem.export_limit_kw,
        float(problem.overload_cost_per_kwh),
        float(problem.cycle_cost_per_kwh),
    )
    return Plan(power_kw, cost)


@leaf_kernel
def _add_side(
    slopes: Floats,
    widths: Floats,
    count: int,
    price: float,
    penalty: float,
    relief_kw: float,
    room_kw: float,
    power_kw: float,
    ac_per_stored: float,
    kwh_per_kw: float,
) -> int:
    """Add one direction's pieces: those that relieve an overload, are free of one, and cause one."""
    if relief_kw <= 0.0 < power_kw <= room_kw:  # The usual case, for speed.
        slopes[at(count)], widths[at(count)] = price * ac_per_stored, power_kw * kwh_per_kw
        return count + 1
    free_from_kw = min(max(relief_kw, 0.0), power_kw)
    free_to_kw = min(max(room_kw, free_from_kw), power_kw)
    if free_from_kw > 0.0:
        slopes[at(count)], widths[at(count)] = (price - penalty) * ac_per_stored, free_from_kw * kwh_per_kw
        count += 1
    if free_to_kw > free_from_kw:
        slopes[at(count)], widths[at(count)] = price * ac_per_stored, (free_to_kw - free_from_kw) * kwh_per_kw
        count += 1
    if power_kw > free_to_kw:
        slopes[at(count)], widths[at(count)] = (
            (price + penalty) * ac_per_stored,
            (power_kw - free_to_kw) * kwh_per_kw,
        )
        count += 1
    return count


@kernel
def _solve_market(
    hours: Floats,
    price_per_kwh: Floats,
    initial_kwh: Floats,
    min_kwh: Floats,
    max_kwh: Floats,
    limit_kw: Floats,
    charge_efficiency: Floats,
    discharge_efficiency: Floats,
    terminal_value_per_kwh: Floats,
    import_limit_kw: Floats,
    export_limit_kw: Floats,
    overload_cost: float,
    cycle_cost: float,
) -> tuple[Floats, Floats]:
    batteries, periods = import_limit_kw.shape
    power_kw = np.empty((batteries, periods))
    change_kwh = np.empty(periods)
    per_hour = np.empty(periods)
    for t in range(periods):
        per_hour[t] = 1.0 / hours[t]
    stages = empty_stages(periods, _PIECES_PER_PERIOD * periods)
    work = np.empty((2, 2 * _PIECES_PER_PERIOD * periods + 1))
    starts, slopes, widths, _, low_kwh, high_kwh = stages
    for row in range(batteries):
        low_kwh[:], high_kwh[:] = energy_bounds_kwh(initial_kwh[row], min_kwh[row], max_kwh[row])
        most_kw, into, out = limit_kw[row], charge_efficiency[row], discharge_efficiency[row]
        per_into, per_out = 1.0 / into, 1.0 / out
        convex = True
        count = 0
        for t in range(periods):
            price, span = price_per_kwh[t], hours[t]
            up_kw, down_kw = import_limit_kw[row, t], export_limit_kw[row, t]
            first = count
            middle = _add_side(
                slopes, widths, first, price, overload_cost, -down_kw, up_kw, most_kw, per_into, span * into
            )
            price -= cycle_cost
            count = _add_side(
                slopes, widths, middle, price, -overload_cost, -up_kw, down_kw, most_kw, out, span * per_out
            )
            starts[2 * t + 1], starts[2 * t + 2] = middle, count
            if count > middle and slopes[at(first)] < slopes[at(middle)]:
                convex = False
        if convex:
            solve_convex(stages, initial_kwh[row], terminal_value_per_kwh[row], work, change_kwh)
        else:
            solve_general(stages, initial_kwh[row], terminal_value_per_kwh[row], change_kwh)
        for t in range(periods):
            power = change_kwh[t] * per_hour[t] * (per_into if change_kwh[t] > 0.0 else out)
            power_kw[row, t] = min(max(power, -most_kw), most_kw)
    cost = schedule_cost(
        power_kw,
        hours,
        price_per_kwh,
        initial_kwh,
        charge_efficiency,
        discharge_efficiency,
        terminal_value_per_kwh,
        import_limit_kw,
        export_limit_kw,
        overload_cost,
        cycle_cost,
    )
    return power_kw, cost
