"""The optimizer that states each problem in Pyomo and hands it to an LP or MILP solver."""

from importlib import import_module
from typing import Any

from pydantic import Field

from cosim.core.errors import InputError
from cosim.core.settings import Settings
from cosim.optimizers.base import Optimizer, Plan
from cosim.optimizers.market import MarketProblem
from cosim.optimizers.solvers import Solver

# Each module has `solve(problem, solver) -> Plan`. They are imported late: Pyomo is slow to load.
_STATEMENTS: dict[type, str] = {MarketProblem: "cosim.optimizers.market_model"}


class PyomoSettings(Settings):
    """The keys that `optimizer = "pyomo"` adds to a battery table."""

    solver: str = Field("highs", min_length=1)
    """The solver: "highs", "glpk" (with the [glpk] extra) or any other that Pyomo knows."""
    time_limit_seconds: float = Field(60.0, gt=0, le=1e6)
    """The longest that one call of the solver may take; the run fails if it is not enough."""


class Pyomo(Optimizer):
    """The readable statement of each problem, and the oracle of the fast optimizers."""

    Settings = PyomoSettings
    problems = tuple(_STATEMENTS)

    def __init__(self, settings: PyomoSettings | None = None) -> None:
        super().__init__(settings)
        self._solver = Solver(self.settings.solver, self.settings.time_limit_seconds)

    def solve(self, problem: Any) -> Plan:
        for kind, module in _STATEMENTS.items():
            if isinstance(problem, kind):
                return import_module(module).solve(problem, self._solver)
        known = ", ".join(kind.__name__ for kind in _STATEMENTS)
        raise InputError(f"The pyomo optimizer cannot solve a {type(problem).__name__}. It solves: {known}.")
