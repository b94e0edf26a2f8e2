"""The functions that scripts call."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cosim.core.errors import InputError
from cosim.results.folder import RUN_RECORD
from cosim.results.result import Result
from cosim.scenario.scenario import Scenario
from cosim.simulation.simulation import Simulation


def _changed(
    scenario: str | Path | Scenario, days: int | None, seed: int | None, changes: Mapping[str, Any] | None
) -> Scenario:
    given = {key: value for key, value in (("time.days", days), ("seed", seed)) if value is not None}
    return Scenario.load(scenario, {**(changes or {}), **given})


def run(
    scenario: str | Path | Scenario,
    *,
    out: str | Path | None = None,
    days: int | None = None,
    seed: int | None = None,
    changes: Mapping[str, Any] | None = None,
    progress: bool = False,
) -> Result:
    """Simulate a built-in scenario, a TOML file or a `Scenario`.

    `changes` sets dotted keys, as in {"pevs.share": 0.5}. The files are written to `out`; without
    it they are temporary, and last as long as the result.
    """
    return Simulation(_changed(scenario, days, seed, changes), out=out).run(progress=progress)


def load(folder: str | Path) -> Result:
    """Open a saved run."""
    if not (Path(folder) / RUN_RECORD).is_file():
        raise InputError(f"{folder} holds no finished run. Name the folder that was given as --out.")
    return Result(folder)
