"""`cosim invest`."""

from typing import Annotated

import typer

import cosim
from cosim.cli.options import Days, Json, Out, ScenarioName, Seed, Set, changes_from, default_out
from cosim.cli.output import show_analysis
from cosim.cli.study_options import Scheduler, Workers


def command(
    scenario: ScenarioName,
    runs: Annotated[int, typer.Option(metavar="N", help="Runs of each design.")] = 3,
    workers: Workers = None,
    scheduler: Scheduler = None,
    out: Out = None,
    days: Days = None,
    seed: Seed = None,
    changes: Set = None,
    as_json: Json = False,
) -> None:
    """Find the transformer and battery sizes with the highest net present value.

    Try it on six_homes. Sizes and costs are keys of the invest table, as in --set invest.years=25.
    """
    result = cosim.invest(
        scenario,
        runs=runs,
        workers=workers,
        scheduler=scheduler,
        out=out or default_out(scenario, "-invest"),
        days=days,
        seed=seed,
        changes=changes_from(changes),
        progress=True,
    )
    show_analysis(result, as_json)
