"""`cosim reliability`."""

import cosim
from cosim.cli.options import Days, Json, Out, ScenarioName, Seed, Set, changes_from, default_out
from cosim.cli.output import show_analysis


def command(
    scenario: ScenarioName,
    out: Out = None,
    days: Days = None,
    seed: Seed = None,
    changes: Set = None,
    as_json: Json = False,
) -> None:
    """Give a year's expected SAIFI, SAIDI, energy not served and outage cost."""
    result = cosim.reliability(
        scenario,
        out=out or default_out(scenario, "-reliability"),
        days=days,
        seed=seed,
        changes=changes_from(changes),
        progress=True,
    )
    show_analysis(result, as_json)
