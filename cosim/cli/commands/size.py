"""`cosim size`."""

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
    """Find the battery that is best to buy for a site's load and tariff, and what it returns."""
    out = out or default_out(scenario, "-size")
    result = cosim.size(scenario, out=out, days=days, seed=seed, changes=changes_from(changes), progress=True)
    show_analysis(result, as_json)
