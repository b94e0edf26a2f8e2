"""What every optimizer takes and returns."""

from dataclasses import dataclass
from typing import Any, ClassVar

from cosim.core import settings as core
from cosim.core.arrays import Floats


@dataclass(frozen=True)
class Plan:
    """A schedule for B batteries over T periods."""

    power_kw: Floats
    """[B, T], at the AC terminals. Positive is charging."""
    cost: Floats
    """[B], the problem's objective at this schedule."""


class NoSettings(core.Settings):
    """The settings of an optimizer that has none."""


class Optimizer:
    """Turns a problem into a plan. Subclass it, list the `problems` it solves and write `solve`."""

    Settings: ClassVar[type[core.Settings]] = NoSettings
    """The optimizer's own keys, which sit in the battery's scenario table."""
    problems: ClassVar[tuple[type, ...]] = ()
    """The problem classes that `solve` accepts."""

    def __init__(self, settings: Any = None) -> None:
        self.settings: Any = self.Settings() if settings is None else settings

    def solve(self, problem: Any) -> Plan:
        """The best plan found for `problem`, which must be left unchanged."""
        raise NotImplementedError(f"{type(self).__name__} must define solve(self, problem).")
