"""`cosim run`."""

import sys

import cosim
from cosim.cli.options import Days, Json, Out, ScenarioName, Seed, Set, changes_from, default_out


def command(
    scenario: ScenarioName,
    out: Out = None,
    days: Days = None,
    seed: Seed = None,
    changes: Set = None,
    as_json: Json = False,
) -> None:
    """Simulate a scenario, print its summary and write its files."""
    from cosim.core.files import to_json
    from cosim.core.jit import announce_compiling
    from cosim.results.figures import summary_lines

    out = out or default_out(scenario)
    with announce_compiling():
        result = cosim.run(
            scenario, out=out, days=days, seed=seed, changes=changes_from(changes), progress=True
        )
    if as_json:
        sys.stdout.write(to_json(result.summary))
        print(f"Files are in {out}", file=sys.stderr)
    else:
        print("\n".join([*summary_lines(result.summary), "", f"Files are in {out}"]))
