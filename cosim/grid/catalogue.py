"""The networks that a scenario can ask for by name."""

import inspect
from collections.abc import Callable
from typing import Any

from cosim.core.errors import suggest

BUILT_IN = ("suburb", "single_bus", "one_transformer", "rbts_bus2")
PREFIX = "pandapower:"


def _builds_a_network(name: str, function: Any) -> bool:
    # The package also re-exports file loaders and element creators, which a scenario must not call.
    if not inspect.isfunction(function) or not function.__module__.startswith("pandapower.networks"):
        return False
    try:
        inspect.signature(function).bind()
    except TypeError:
        return False
    return not name.startswith("_")


def pandapower_builder(name: str) -> Callable[[], Any]:
    """The function of `pandapower.networks` called `name`, or else `ValueError` with the nearest."""
    import pandapower.networks

    builders = {key: item for key, item in vars(pandapower.networks).items() if _builds_a_network(key, item)}
    if name not in builders:
        raise ValueError(f"pandapower.networks has no network called '{name}'. {suggest(name, builders)}")
    return builders[name]
