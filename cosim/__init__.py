"""Co-simulation of a distribution feeder.

The names in `__all__` are the public interface. Each is imported on first use, so that the command
line starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cosim.api import load, run
    from cosim.core.errors import CosimError, CosimWarning, InputError, PluginError, RunError
    from cosim.core.settings import Settings
    from cosim.optimizers.base import Optimizer, Plan
    from cosim.optimizers.market import MarketProblem
    from cosim.policies.base import Observation, Policy
    from cosim.results.result import Result
    from cosim.scenario.scenario import Scenario
    from cosim.simulation.simulation import Simulation

__all__ = [
    "CosimError",
    "CosimWarning",
    "InputError",
    "MarketProblem",
    "Observation",
    "Optimizer",
    "Plan",
    "PluginError",
    "Policy",
    "Result",
    "RunError",
    "Scenario",
    "Settings",
    "Simulation",
    "load",
    "run",
]

_MODULES = {
    "api": ("load", "run"),
    "core.errors": ("CosimError", "CosimWarning", "InputError", "PluginError", "RunError"),
    "core.settings": ("Settings",),
    "optimizers.base": ("Optimizer", "Plan"),
    "optimizers.market": ("MarketProblem",),
    "policies.base": ("Observation", "Policy"),
    "report.page": ("figures", "write_report"),
    "results.result": ("Result",),
    "results.study": ("Study",),
    "scenario.scenario": ("Scenario",),
    "simulation.simulation": ("Simulation",),
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("feeder-cosim")
    if name in ("study", "hosting", "reliability", "size", "partition", "invest"):
        return importlib.import_module("cosim.api").analysis(name)
    for module, names in _MODULES.items():
        if name in names:
            return getattr(importlib.import_module(f"cosim.{module}"), name)
    raise AttributeError(f"module 'cosim' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
