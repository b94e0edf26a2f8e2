"""Which transformer and which battery to buy (Xi and Sioshansi, section 5.2)."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from cosim.agents.overload_cost import LISTED_KVA, listed_cost
from cosim.core.settings import Settings, Share
from cosim.results.result import Result
from cosim.scenario.scenario import Scenario

MOST_SIZES = 30


class InvestSettings(Settings):
    """The designs that `cosim invest` compares, and their costs. The defaults are Xi and Sioshansi's."""

    group: str | None = None
    """The `[batteries.NAME]` to size, where there are several."""
    transformer_kva: list[Annotated[float, Field(ge=1, le=100_000)]] = Field(
        list(LISTED_KVA), min_length=1, max_length=MOST_SIZES
    )
    """The ratings to try, each given to every service transformer."""
    transformer_costs: list[Annotated[float, Field(ge=0, le=1e9)]] | None = None
    """The price of each, in $. Left out, they follow the paper's prices by size."""
    battery_kwh: list[Annotated[float, Field(ge=0, le=1e9)]] = Field(
        [5.0, 10.0, 15.0, 20.0, 30.0], min_length=1, max_length=MOST_SIZES
    )
    """The capacities to try, beside no battery. Power keeps the group's ratio to energy."""
    battery_cost_per_kwh: float = Field(200, ge=0, le=1e6)
    """In $; the higher of the paper's two cases."""
    failure_share: float = Field(0.75, ge=0, lt=1)
    """A battery fails when it has faded to this share of its capacity when new."""
    upkeep_share: Share = 0.05
    """Yearly upkeep, as a share of the capital cost."""
    discount_rate: float = Field(0.07, ge=0, le=1)
    """A year."""
    years: int = Field(20, ge=1, le=100)
    """The span over which designs are compared."""

    @model_validator(mode="after")
    def _matching_lists(self) -> Self:
        for key in ("transformer_kva", "battery_kwh"):
            if len(set(getattr(self, key))) < len(getattr(self, key)):
                raise ValueError(f"{key} has a size twice. Remove one.")
        costs, sizes = self.transformer_costs, self.transformer_kva
        if costs is not None and len(costs) != len(sizes):
            raise ValueError(
                f"transformer_costs has {len(costs)} prices and transformer_kva {len(sizes)} sizes. "
                "Give one price for each size."
            )
        return self

    def prices(self) -> dict[float, float]:
        """The price of each rating, smallest first."""
        costs = self.transformer_costs or map(listed_cost, self.transformer_kva)
        return dict(sorted(zip(map(float, self.transformer_kva), costs, strict=True)))


def invest(
    scenario: str | Path | Scenario,
    *,
    runs: int = 3,
    workers: int | None = None,
    scheduler: str | None = None,
    out: str | Path | None = None,
    days: int | None = None,
    seed: int | None = None,
    changes: Mapping[str, Any] | None = None,
    progress: bool = False,
) -> Result:
    """Rank every pair of transformer and battery sizes in the scenario's `[invest]` by net present value.

    Each design is simulated `runs` times with common random numbers, and the simulated span is scaled to a
    typical year. One worker runs in this process; `scheduler` is a Dask address.
    """
    # Every scenario with an [invest] table loads this module, and needs none of that one.
    from cosim.studies.invest_designs import compare

    scenario = Scenario.load(scenario, changes, days=days, seed=seed)
    return compare(scenario, runs, out, workers=workers, scheduler=scheduler, progress=progress)
