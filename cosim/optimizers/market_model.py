"""`MarketProblem` as a Pyomo model."""

import numpy as np
import pyomo.environ as pyo

from cosim.core.arrays import Floats
from cosim.optimizers.base import Plan
from cosim.optimizers.market import MarketProblem, energy_bounds_kwh
from cosim.optimizers.solvers import Solver

# A period overlaps when both its flows exceed this share of the power limit.
_OVERLAP = 1e-9


def build(problem: MarketProblem, row: int) -> pyo.ConcreteModel:
    """The linear program of one battery, which still lets it charge and discharge at once."""
    hours, price = problem.hours.tolist(), problem.price_per_kwh.tolist()
    import_limit_kw = problem.import_limit_kw[row].tolist()
    export_limit_kw = problem.export_limit_kw[row].tolist()
    initial_kwh, power_kw = float(problem.initial_kwh[row]), float(problem.power_kw[row])
    into, out = float(problem.charge_efficiency[row]), float(problem.discharge_efficiency[row])
    bounds_kwh = energy_bounds_kwh(initial_kwh, problem.min_kwh[row], problem.max_kwh[row])
    periods = range(len(hours))

    model = pyo.ConcreteModel()
    model.charge_kw = pyo.Var(periods, bounds=(0, power_kw))
    model.discharge_kw = pyo.Var(periods, bounds=(0, power_kw))
    model.overload_kw = pyo.Var(periods, within=pyo.NonNegativeReals)
    model.energy_kwh = pyo.Var(periods, bounds=bounds_kwh)
    model.storage = pyo.ConstraintList()
    model.transformer = pyo.ConstraintList()

    energy_kwh, cost = initial_kwh, 0.0
    for t in periods:
        charge_kw, discharge_kw, overload_kw = model.charge_kw[t], model.discharge_kw[t], model.overload_kw[t]
        model.storage.add(
            model.energy_kwh[t] == energy_kwh + (into * charge_kw - discharge_kw / out) * hours[t]
        )
        if import_limit_kw[t] < power_kw:
            model.transformer.add(charge_kw - discharge_kw <= import_limit_kw[t] + overload_kw)
        if export_limit_kw[t] < power_kw:
            model.transformer.add(discharge_kw - charge_kw <= export_limit_kw[t] + overload_kw)
        cost += hours[t] * (
            price[t] * (charge_kw - discharge_kw)
            + problem.cycle_cost_per_kwh * discharge_kw
            + problem.overload_cost_per_kwh * overload_kw
        )
        energy_kwh = model.energy_kwh[t]
    model.cost = pyo.Objective(expr=cost - float(problem.terminal_value_per_kwh[row]) * energy_kwh)
    return model


def solve_without_overlap(model: pyo.ConcreteModel, power_kw: float, solver: Solver) -> Floats:
    """Net power from a model with `charge_kw` and `discharge_kw`, only one of them used in a period.

    A period gets a binary only once a solution overlaps there. Every model on the way is a
    relaxation of the full MILP, so the first solution without overlap is that MILP's optimum.
    """
    model.charging = pyo.Var(pyo.Any, within=pyo.Binary, dense=False)
    model.one_way = pyo.ConstraintList()
    while True:
        solver.solve(model)
        charge_kw = np.array([flow.value for flow in model.charge_kw.values()], dtype=np.float64)
        discharge_kw = np.array([flow.value for flow in model.discharge_kw.values()], dtype=np.float64)
        overlaps = np.flatnonzero(np.minimum(charge_kw, discharge_kw) > _OVERLAP * power_kw).tolist()
        periods = [t for t in overlaps if t not in model.charging]
        if not periods:
            return np.clip(charge_kw - discharge_kw, -power_kw, power_kw)
        for t in periods:
            model.one_way.add(model.charge_kw[t] <= power_kw * model.charging[t])
            model.one_way.add(model.discharge_kw[t] <= power_kw * (1 - model.charging[t]))


def solve(problem: MarketProblem, solver: Solver) -> Plan:
    """Solve battery by battery: in one model, branching would multiply their choices."""
    power_kw, cost = np.empty(problem.shape), np.empty(len(problem.initial_kwh))
    for row in range(len(cost)):
        model = build(problem, row)
        power_kw[row] = solve_without_overlap(model, float(problem.power_kw[row]), solver)
        cost[row] = pyo.value(model.cost)
    return Plan(power_kw, cost)
