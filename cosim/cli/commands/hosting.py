"""`cosim hosting`."""

from typing import Annotated

import typer

import cosim
from cosim.cli.options import Days, Json, Out, ScenarioName, Seed, Set, changes_from, default_out
from cosim.cli.output import show_analysis
from cosim.cli.study_options import Scheduler, Workers, fail_if_runs_did, resumable


def command(
    scenario: ScenarioName,
    of: Annotated[str, typer.Option(metavar="pevs|pv", help="What the homes take up.")] = "pevs",
    probability: Annotated[
        float, typer.Option(metavar="P", help="The chance allowed that a run breaks a limit.")
    ] = 0.1,
    runs: Annotated[int, typer.Option(metavar="N", help="Each is searched for its own first break.")] = 40,
    limits: Annotated[
        str, typer.Option(metavar="A,B", help="Those that count. The first two are set in [grid].")
    ] = "voltage,loading,ageing",
    max_ageing: Annotated[
        float, typer.Option(metavar="X", help="A transformer's mean rate of ageing, over the normal one.")
    ] = 1.0,
    step: Annotated[float, typer.Option(metavar="SHARE", help="Between the shares that are tried.")] = 0.05,
    workers: Workers = None,
    scheduler: Scheduler = None,
    out: Out = None,
    days: Days = None,
    seed: Seed = None,
    changes: Set = None,
    as_json: Json = False,
) -> None:
    """Find the largest share of homes with a PEV, or PV, that the feeder takes."""
    with resumable():
        result = cosim.hosting(
            scenario,
            of=of,
            probability=probability,
            runs=runs,
            limits=[limit.strip() for limit in limits.split(",")],
            max_ageing=max_ageing,
            step=step,
            workers=workers,
            scheduler=scheduler,
            out=out or default_out(scenario, f"-hosting-{of}"),
            days=days,
            seed=seed,
            changes=changes_from(changes),
            progress=True,
        )
    show_analysis(result, as_json)
    fail_if_runs_did(result)
